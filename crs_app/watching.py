"""The watch that `crs serve` keeps on its store. It needs no Prefect, so it still tells when that is down."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from crs_app import terminal
from crs_app.arguments import Setup
from crs_core.basics.errors import CrsError, explain
from crs_core.pipeline.checked_settings import load_settings
from crs_core.upkeep.health import Problem, assess
from crs_core.upkeep.notices import Messenger


class Watch:
    def __init__(self, setup: Setup) -> None:
        self._files, self._config, self.settings = setup.files(), setup.config, setup.settings
        self._messenger = Messenger(self._files)
        self._logged: dict[str, str] = {}

    def look(self) -> None:
        """Log each problem as it begins and as it ends, and send the notices."""
        faults = []
        try:
            self.settings = load_settings(self._config)
        except CrsError as error:  # the last sound settings still say whom to tell
            faults.append(Problem("settings", str(error)))
        health = assess(self._files, self.settings)
        health.problems += faults
        self._messenger.tell(health, self.settings.notices)
        current = {each.key: each.text for each in health.problems}
        for key in current.keys() - self._logged.keys():
            terminal.error(current[key])
        for key in self._logged.keys() - current.keys():
            terminal.note(f"no longer so: {self._logged[key]}")
        self._logged = current


@contextmanager
def watching(setup: Setup) -> Iterator[None]:
    watch, stopped = Watch(setup), threading.Event()

    def keep_watch() -> None:
        while not stopped.wait(watch.settings.notices.check_seconds):
            try:
                watch.look()
            except Exception as error:  # nobody watches the watch, so it must not end
                terminal.error(f"the store's health was not checked: {explain(error)}")

    threading.Thread(target=keep_watch, daemon=True).start()
    try:
        yield
    finally:
        stopped.set()
