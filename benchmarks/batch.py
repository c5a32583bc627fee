"""A batch of 50 tapes through `crs run`, on one Prefect server."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import Figure, seconds
from benchmarks.workbench import Workbench, crs, ingest
from crs_app.prefect import hosting

TAPES = 50


def batch(bench: Workbench) -> Iterator[Figure]:
    tapes = [bench.week(n) for n in range(TAPES)]
    with hosting.own_server(hosting.free_port(), temporary=True):
        empty_flow = _empty_flow()
        empty_flow()
        with TemporaryDirectory(dir=bench.folder) as folder:
            baseline = sum(seconds(partial(ingest, tape, f"{folder}/store")) + seconds(empty_flow) for tape in tapes)
        alone, in_pairs = (_run(tapes, jobs, bench.folder) for jobs in (1, 2))
    yield Figure("A tape in a `crs run` of 50", alone / TAPES, "its stages, and an empty flow", baseline / TAPES, 1.5)
    yield Figure("That batch with `--jobs 2`", in_pairs, "`--jobs 1`", alone, 0.62)


def _run(tapes: list[Path], jobs: int, parent: Path) -> float:
    with TemporaryDirectory(dir=parent) as folder:
        return seconds(partial(crs, "run", *tapes, "--jobs", jobs, "--store", f"{folder}/store", cwd=folder))


def _empty_flow() -> Callable[[], object]:
    # Prefect reads its server's address as it is imported.
    from prefect import flow, task
    from prefect.cache_policies import NO_CACHE

    @task(cache_policy=NO_CACHE)
    def nothing() -> None:
        pass

    @flow
    def seven_tasks() -> None:
        for _ in range(7):
            nothing()

    return seven_tasks
