"""Run many tapes, each in a flow run of its own. One that fails does not stop the rest."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

from prefect import Flow, get_client
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker

from crs_core.errors import explain
from crs_core.intake import Outcome, Request
from flows.tape import reduce_tape

_LONGEST_WAIT_SECONDS = 15


def server_problem() -> str | None:
    with get_client(sync_client=True) as client:
        error = client.api_healthcheck()
        return f"the Prefect server at {client.api_url} does not answer: {error}" if error else None


def run_tapes(requests: Sequence[Request]) -> Iterator[Outcome]:
    yield from map(run_one, requests)


def run_one(request: Request, flow: Flow[..., Any] = reduce_tape) -> Outcome:
    try:
        state = flow(**request.parameters(), return_state=True)
    except Exception as error:
        return Outcome(request.name, error=f"Prefect could not run it: {explain(error)}", error_can_pass=True)
    outcome = getattr(state.data, "result", state.data)
    return outcome if isinstance(outcome, Outcome) else Outcome(request.name, error=state.message, error_can_pass=True)


def wait_until_recorded(outcomes: Sequence[Outcome]) -> None:
    """Task states reach the server after their flow ends. A temporary server must not stop before then."""
    for worker in (EventsWorker, APILogWorker):
        worker.drain_all(timeout=_LONGEST_WAIT_SECONDS)
    recent = [outcome for outcome in outcomes if outcome.flow_run_id][-50:]
    finished = {
        "flow_runs": {"id": {"any_": [outcome.flow_run_id for outcome in recent]}},
        "task_runs": {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}},
    }
    deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
    with get_client(sync_client=True) as client:
        while recent and time.monotonic() < deadline:
            if client.request("POST", "/task_runs/count", json=finished).json() >= sum(o.tasks_run for o in recent):
                return
            time.sleep(0.1)
