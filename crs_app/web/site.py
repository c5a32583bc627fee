"""What every page needs: the store, the settings, Prefect, and the templates."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any
from urllib.parse import urlencode

import jinja2
from fastapi import Depends, Request
from fastapi.responses import HTMLResponse

from crs_app.web.checks import Checks
from crs_app.web.command_lines import command_line
from crs_app.web.kinds import kinds_of
from crs_app.web.prefect_link import PrefectLink
from crs_core.basics.errors import CrsError
from crs_core.basics.text import counted, printable
from crs_core.basics.user_times import When, iso, to_ms
from crs_core.missions.registry import MISSIONS
from crs_core.pipeline.checked_settings import load_settings
from crs_core.settings.schema import Settings
from crs_core.settings.toml_file import as_assignments
from crs_core.store import catalog
from crs_core.store.files import Files
from crs_core.store.reader import Store
from crs_core.upkeep.health import Health, Problem, assess


def clock(when: When | None, seconds: bool = False) -> str:
    return iso(to_ms(when))[: 19 if seconds else 16].replace("T", " ") if when else "–"


def duration(ms: int) -> str:
    unit, size = ("days", 86_400_000) if ms >= 172_800_000 else ("h", 3_600_000) if ms >= 7_200_000 else ("min", 60_000)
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


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("crs_app.web"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: printable(value) if type(value) is str else value,
)
_TEMPLATES.filters |= {"clock": clock, "duration": duration, "iso": iso, "counted": counted, "zip": _pairs}
_TEMPLATES.filters["assignments"] = as_assignments
_TEMPLATES.globals |= {"link": link, "browse_link": browse_link, "missions": MISSIONS, "kinds_of": kinds_of}


@dataclass(frozen=True)
class Site:
    files: Files
    config: str | None
    prefect: PrefectLink
    needs_prefect: bool = False

    def __post_init__(self) -> None:
        # Compiling these takes longer than all else that the first visitor waits for.
        for name in ("base.html", "parts.html", "timeline.html", "overview.html"):
            _TEMPLATES.get_template(name)

    @property
    def has_prefect(self) -> bool:
        """Whether one was asked for, or answers all the same."""
        return self.needs_prefect or self.prefect.news.up

    @cached_property
    def checks(self) -> Checks:
        return Checks(self.files)

    def command(self, *words: object) -> str:
        """On this store and with these settings."""
        return command_line(words, self.files.url, self.config)

    def settings(self) -> Settings:
        return load_settings(self.config)

    def store(self) -> Store | None:
        """The latest snapshot, or None before the first tape."""
        return Store(self.files.url) if self.files.exists() else None

    def tapes(self) -> list[catalog.TapeRecord]:
        return catalog.load_all(self.files) if self.files.exists() else []

    def health(self) -> Health:
        try:
            found = assess(self.files, self.settings())
        except CrsError as error:
            found = assess(self.files, Settings())
            found.problems.append(Problem("settings", str(error)))
        if self.needs_prefect and not self.prefect.news.up:
            found.problems.append(Problem("prefect", "Prefect is down or still starting"))
        return found

    def page(self, template: str, status: int = 200, **context: Any) -> HTMLResponse:
        prefect_ui = self.prefect.ui_url if self.has_prefect else ""
        shared = {
            "news": self.prefect.news,
            "prefect_ui": prefect_ui,
            "store_url": self.files.url,
            "command": self.command,
        }
        return HTMLResponse(_TEMPLATES.get_template(template).render(shared | context), status)


def _site_of(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


CurrentSite = Annotated[Site, Depends(_site_of)]
