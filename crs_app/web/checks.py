"""What `crs check` finds on a stored tape. It reads the whole tape, so a thread does it and the page catches up."""

import threading
from concurrent.futures import Future, wait
from dataclasses import dataclass

from crs_core.basics.errors import TapeError, explain
from crs_core.pipeline.assumptions import Check, check_tape
from crs_core.settings.schema import Settings
from crs_core.store import catalog, originals
from crs_core.store.files import Files

_PATIENCE_SECONDS = 0.25


@dataclass(frozen=True)
class Checked:
    found: Check | None = None
    error: str = ""
    lasting: bool = True
    """Whether another try would end the same way."""


class Checks:
    """Remembers the last check of each tape, for as long as its options and the settings stay the same."""

    def __init__(self, files: Files) -> None:
        self._files, self._one_at_a_time = files, threading.Lock()
        self._runs: dict[str, tuple[object, Future[Checked]]] = {}

    def of(self, tape: catalog.TapeRecord, settings: Settings) -> Checked | None:
        """None while it is under way."""
        asked, run = self._runs.get(tape.key, (None, Future()))
        if asked != (tape.options, settings):
            self._runs[tape.key] = (tape.options, settings), (run := Future())
            threading.Thread(target=lambda: run.set_result(self._check(tape, settings)), daemon=True).start()
            wait([run], _PATIENCE_SECONDS)
        if not run.done():
            return None
        if not run.result().lasting:
            self._runs.pop(tape.key, None)
        return run.result()

    def _check(self, tape: catalog.TapeRecord, settings: Settings) -> Checked:
        try:
            with self._one_at_a_time:
                return Checked(check_tape(originals.stored_bytes(self._files, tape.key), settings, tape.options))
        except TapeError as error:
            return Checked(error=f"{tape.name} {error}")
        except Exception as error:  # or the page would wait for ever
            return Checked(error=explain(error), lasting=False)
