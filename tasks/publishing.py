"""The task that publishes one spacecraft."""

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from crs_core.output import publishing
from crs_core.pipeline.checked_settings import load_settings
from crs_core.store.reader import Store
from tasks.stages import can_pass


@task(
    name="Publish",
    task_run_name="Publish {spacecraft}",
    cache_policy=NO_CACHE,
    persist_result=False,
    retry_condition_fn=can_pass,
)
def publish_spacecraft(store: str, spacecraft: str, output: str, config: str | None) -> str | None:
    """What was done, in a line. None if neither the store nor the archive has anything of the spacecraft."""
    done = publishing.publish(Store(store), spacecraft, output, settings=load_settings(config))
    for note in done.notes:
        get_run_logger().warning("%s", note)
    return done.summary() if done.data_sets else None
