"""The little that crs asks of the Prefect API directly."""

import time
from collections.abc import Sequence
from contextlib import suppress
from uuid import UUID

from prefect import get_client
from prefect.events.worker import EventsWorker
from prefect.exceptions import ObjectNotFound
from prefect.logging.handlers import APILogWorker
from prefect.states import Crashed

from crs_core.pipeline.intake import Outcome
from crs_core.store.catalog import INTERRUPTED, TapeRecord

_LONGEST_WAIT_SECONDS = 15


def server_problem() -> str | None:
    """Why the Prefect server does not answer, or None if it does."""
    with get_client(sync_client=True) as client:
        error = client.api_healthcheck()
        return f"the Prefect server at {client.api_url} does not answer: {error}" if error else None


def close_interrupted(tapes: Sequence[TapeRecord]) -> None:
    """A flow run whose process was killed would stay Running for ever."""
    with get_client(sync_client=True) as client:
        for run in (UUID(tape.flow_run_id) for tape in tapes if tape.error == INTERRUPTED and tape.flow_run_id):
            with suppress(ObjectNotFound):
                if (state := client.read_flow_run(run).state) and not state.is_final():
                    client.set_flow_run_state(run, Crashed(message="Its process was killed."), force=True)


def wait_until_recorded(outcomes: Sequence[Outcome]) -> None:
    """Task states reach the server after their flow ends. A temporary server must not stop before then."""
    for worker in (EventsWorker, APILogWorker):
        worker.drain_all(timeout=_LONGEST_WAIT_SECONDS)
    recent = [outcome for outcome in outcomes if outcome.flow_run_id][-50:]
    finished = {
        "flow_runs": {"id": {"any_": [outcome.flow_run_id for outcome in recent]}},
        "task_runs": {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}},
    }
    expected, deadline = sum(outcome.tasks_run for outcome in recent), time.monotonic() + _LONGEST_WAIT_SECONDS
    with get_client(sync_client=True) as client:
        while recent and time.monotonic() < deadline:
            if client.request("POST", "/task_runs/count", json=finished).json() >= expected:
                return
            time.sleep(0.1)
