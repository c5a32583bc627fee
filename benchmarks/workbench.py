"""The simulated tapes and stores that the benchmarks share. Each is made when it is first needed."""

from functools import cached_property
from pathlib import Path

from crs_core.basics.user_times import MS_PER_DAY
from crs_core.missions.simulators import simulate
from crs_core.pipeline import against_store, intake
from crs_core.settings.schema import Settings
from crs_core.settings.tape_options import TapeOptions
from crs_core.simulation.scenario import Scenario

WEEK_MS = 7 * MS_PER_DAY
SMALL_TAPES = 500
_SMALL_MS = 8 * 3_600_000
_START = Scenario.start + 320_000  # inside a volume, so that neighbouring tapes share one


def before_merge(tape: Path, store: str) -> against_store.Job:
    job = against_store.verify(intake.new_job(str(tape), store, Settings(), TapeOptions()))
    for stage in against_store.reduction_stages(job):
        against_store.run_stage(job, stage)
    return job


def ingest(tape: Path, store: str) -> None:
    against_store.update_catalog(against_store.merge(before_merge(tape, store)))


class Workbench:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def week(self, number: int = 0, spacecraft: str = "isee3", weeks: int = 1) -> Path:
        """A week is 18,900 ISEE-3 blocks. Nine event slots in ten are full."""
        start = _START + number * WEEK_MS
        scenario = Scenario(start, weeks * WEEK_MS, number + 1, event_fill=0.9)
        return self._tape(f"{spacecraft}-{weeks}w-{number:02}.tap", spacecraft, scenario)

    def small(self, number: int) -> Path:
        return self._tape(
            f"small-{number:03}.tap", "isee3", Scenario(_START + number * _SMALL_MS, _SMALL_MS, number + 1)
        )

    @cached_property
    def many_tapes(self) -> str:
        return self._store("many", [self.small(n) for n in range(SMALL_TAPES)])

    @cached_property
    def year(self) -> str:
        return self._store("year", [self.week(n) for n in range(52)])

    def _tape(self, name: str, spacecraft: str, scenario: Scenario) -> Path:
        if not (path := self.folder / name).exists():
            path.write_bytes(simulate(spacecraft, scenario))
        return path

    def _store(self, name: str, tapes: list[Path]) -> str:
        if not (path := self.folder / name).exists():
            for tape in tapes:
                ingest(tape, str(path))
        return str(path)
