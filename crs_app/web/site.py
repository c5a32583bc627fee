"""What every page needs: the store, the settings and Prefect."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from fastapi import Depends, Request
from fastapi.responses import HTMLResponse

from crs_app.web.checks import Checks
from crs_app.web.command_lines import command_line
from crs_app.web.prefect_link import PrefectLink
from crs_app.web.templating import TEMPLATES
from crs_core.basics.errors import CrsError
from crs_core.pipeline.checked_settings import load_settings
from crs_core.settings.schema import Settings
from crs_core.store import catalog
from crs_core.store.files import Files
from crs_core.store.reader import Store
from crs_core.upkeep.health import Health, Problem, assess


@dataclass(frozen=True)
class Site:
    files: Files
    config: str | None
    prefect: PrefectLink
    needs_prefect: bool = False

    def __post_init__(self) -> None:
        # Compiling these takes longer than all else that the first visitor waits for.
        for name in ("shell.html", "base.html", "parts.html", "timeline.html", "overview.html"):
            TEMPLATES.get_template(name)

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
        return HTMLResponse(TEMPLATES.get_template(template).render(shared | context), status)


def _site_of(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


CurrentSite = Annotated[Site, Depends(_site_of)]
