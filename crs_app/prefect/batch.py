"""Take a batch of tapes through Prefect, and tell the user how each fares."""

import importlib
from collections.abc import Sequence

from crs_app import terminal
from crs_app.prefect import hosting
from crs_app.prefect.loading import lasting_objects
from crs_core.basics.errors import CrsError
from crs_core.basics.text import counted
from crs_core.pipeline.intake import Outcome, Request
from crs_core.store.catalog import TapeRecord


def run_batch(
    requests: Sequence[Request], jobs: int | None = None, dask: str | None = None, earlier: Sequence[TapeRecord] = ()
) -> int:
    """Returns the number of tapes that failed. `earlier` holds the records of the runs that these resume."""
    outcomes: list[Outcome] = []
    with hosting.connect(meanwhile=_load_flows) as temporary:
        _load_flows()
        from flows import batch, client, cluster

        if problem := client.server_problem():
            raise CrsError(problem)
        client.close_interrupted(earlier)
        with terminal.progress(f"Reducing {counted(len(requests), 'tape')}", len(requests)) as advance:
            for outcome in cluster.run_tapes(requests, dask, jobs) if dask else batch.run_tapes(requests, jobs or 1):
                outcomes.append(outcome)
                advance()
                terminal.warn(outcome.warnings())
                count = f"[{len(outcomes)}/{len(requests)}] " if len(requests) > 1 else ""
                (terminal.error if outcome.error else terminal.say)(count + outcome.line())
        if temporary:
            client.wait_until_recorded(outcomes)
    failed = sum(outcome.error is not None for outcome in outcomes)
    if len(requests) > 1:
        terminal.say(f"{len(outcomes) - failed} done, {failed} failed")
    return failed


def _load_flows() -> None:
    with lasting_objects():
        importlib.import_module("flows.batch")
