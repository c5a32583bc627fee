"""The templates, and the filters and links that they use."""

from collections.abc import Iterable
from typing import Any
from urllib.parse import urlencode

import jinja2

from crs_app.web.kinds import kinds_of
from crs_core.basics.text import counted, printable
from crs_core.basics.user_times import MS_PER_DAY, When, iso, to_ms
from crs_core.missions.registry import MISSIONS
from crs_core.settings.toml_file import as_assignments


def clock(when: When | None, seconds: bool = False) -> str:
    return iso(to_ms(when))[: 19 if seconds else 16].replace("T", " ") if when else "–"


def duration(ms: int) -> str:
    unit, size = (
        ("days", MS_PER_DAY) if ms >= 2 * MS_PER_DAY else ("h", 3_600_000) if ms >= 7_200_000 else ("min", 60_000)
    )
    return f"{ms / size:,.1f}".removesuffix(".0") + f" {unit}"


def link(path: str, **query: Any) -> str:
    given = urlencode({name: value for name, value in query.items() if value not in (None, "")}, doseq=True, safe=":")
    return f"{path}?{given}" if given else path


def browse_link(spacecraft: str, start: When, stop: When) -> str:
    """To the whole minutes that hold the period."""
    first, last = to_ms(start) // 60_000 * 60_000, -(-to_ms(stop) // 60_000) * 60_000
    return link("/browse/rates", spacecraft=spacecraft, start=iso(first), stop=iso(max(last, first + 60_000)))


def _pairs(values: Iterable[str], labels: Iterable[str]) -> list[tuple[str, str]]:
    return list(zip(values, labels, strict=True))


TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("crs_app.web"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: printable(value) if type(value) is str else value,
)
TEMPLATES.filters |= {"clock": clock, "duration": duration, "iso": iso, "counted": counted, "zip": _pairs}
TEMPLATES.filters["assignments"] = as_assignments
TEMPLATES.globals |= {"link": link, "browse_link": browse_link, "missions": MISSIONS, "kinds_of": kinds_of}
