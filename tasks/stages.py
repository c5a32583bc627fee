"""The seven tasks. Each takes a small Job, calls the core, and passes the Job on."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from prefect import State, Task, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.runtime import task_run

from crs_core.basics.errors import PassingFault
from crs_core.pipeline import against_store
from crs_core.pipeline.against_store import Job
from crs_core.settings.schema import Retries
from crs_core.store.catalog import STAGE_TITLES
from crs_core.store.report import Report

P = ParamSpec("P")
R = TypeVar("R")


def can_pass(_task: Any, _run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, PassingFault)


def _stage(name: str) -> Callable[[Callable[[Job], Any]], Task[[Job], Any]]:
    # Prefect's cache key covers only a task's own source. The store's fingerprints cover what matters.
    title = STAGE_TITLES[name]
    return task(
        name=title,
        task_run_name=title,
        cache_policy=NO_CACHE,
        persist_result=False,
        retry_condition_fn=can_pass,
    )


@_stage("verify")
def verify_header(job: Job) -> Job:
    return against_store.verify(job, task_run.run_count)


@_stage("extract")
def extract_frames(job: Job) -> Job:
    return against_store.run_stage(job, "extract", task_run.run_count)


@_stage("monitor")
def monitor(job: Job) -> Job:
    return against_store.run_stage(job, "monitor", task_run.run_count)


@_stage("analyze")
def analyze(job: Job) -> Job:
    return against_store.run_stage(job, "analyze", task_run.run_count)


@_stage("work")
def write_work(job: Job) -> Job:
    return against_store.run_stage(job, "work", task_run.run_count)


@_stage("merge")
def merge_ency(job: Job) -> Job:
    return against_store.merge(job, task_run.run_count)


@_stage("catalog")
def update_catalog(job: Job) -> Report:
    report = against_store.update_catalog(job, task_run.run_count)
    try:
        create_markdown_artifact(report.markdown(), f"quality-{report.sha256[:16]}", "Data quality report")
    except Exception as error:
        # The tape is in, and its report is in the store: a missing copy of it must not fail the run.
        get_run_logger().warning("The report could not be shown as an artifact: %s", error)
    return report


TASKS: dict[str, Task[[Job], Any]] = dict(
    zip(
        STAGE_TITLES,
        (verify_header, extract_frames, monitor, analyze, write_work, merge_ency, update_catalog),
        strict=True,
    )
)


def with_retries(stage: str, retries: Retries) -> Task[[Job], Any]:
    return retrying(TASKS[stage], retries)


def retrying(work: Task[P, R], retries: Retries) -> Task[P, R]:
    """The task, tried again only after a `PassingFault`, with a delay that doubles each time."""
    delays = [retries.first_delay_seconds * 2**attempt for attempt in range(retries.count)]
    return work.with_options(retries=retries.count, retry_delay_seconds=delays or 0)
