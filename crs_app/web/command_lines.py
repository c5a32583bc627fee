"""The `crs` commands that the pages show."""

import shlex
from collections.abc import Iterable

from crs_core.basics.text import printable


def command_line(words: Iterable[object], store: str, config: str | None, output: str | None = None) -> str:
    """As a POSIX shell takes it."""
    options = {"--store": store, "--config": config, "-o": output}
    given = [word for flag, value in options.items() if value for word in (flag, value)]
    return printable(shlex.join(["crs", *map(str, words), *given]))
