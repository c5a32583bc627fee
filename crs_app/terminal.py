"""Results go to standard output; progress, warnings and errors go to standard error."""

import io
import json
import os
import shlex
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from crs_core.basics.text import printable

MOST_WARNINGS_SHOWN = 20


def prepare() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")


def program() -> str:
    """How to type this command again: by its path, if that is the only way."""
    found = shutil.which("crs")
    same = not sys.argv[0].endswith("crs") or (found and os.path.samefile(found, sys.argv[0]))
    return "crs" if same else shlex.quote(min(sys.argv[0], os.path.relpath(sys.argv[0]), key=len))


def say(text: str) -> None:
    print(printable(text), flush=True)


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def error(text: str) -> None:
    note(f"error: {text}")


def warn(lines: Sequence[str]) -> None:
    for line in lines[:MOST_WARNINGS_SHOWN]:
        note(f"warning: {line}")
    if len(lines) > MOST_WARNINGS_SHOWN:
        note("warning: the tape's quality report lists the rest")


def show_json(value: object) -> None:
    print(json.dumps(value, indent=1))


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers stand to the right, and a dash stands for no data."""
    values = list(rows)
    cells = [[_cell(value) for value in row] for row in [headings, *values]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    numeric = [any(type(row[n]) in (int, float) for row in values) for n in range(len(headings))]
    for row in cells:
        aligned = zip(row, widths, numeric, strict=True)
        print("  ".join(cell.rjust(width) if right else cell.ljust(width) for cell, width, right in aligned).rstrip())


def _cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """A live bar on a terminal, and one line in a log. Call the result after each step."""
    if not sys.stderr.isatty():
        note(f"{description} ...")
        yield lambda: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = [
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.TimeElapsedColumn(),
    ]
    columns += [bars.BarColumn(), bars.MofNCompleteColumn()] if total and total > 1 else []
    console = Console(stderr=True, soft_wrap=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as display:
        task = display.add_task(printable(description), total=total)
        yield lambda: display.advance(task)
