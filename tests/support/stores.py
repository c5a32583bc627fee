"""The stages against a store without Prefect, for tests that need many runs."""

from pathlib import Path

from crs_core import intake, open_store, pipeline
from crs_core.formats import TABLES
from crs_core.options import TapeOptions
from crs_core.settings import Retries, Settings

NO_RETRIES = Settings(retries=Retries(count=0))


def run_job(job):
    pipeline.verify(job)
    for stage in pipeline.reduction_stages(job):
        pipeline.run_stage(job, stage)
    return pipeline.update_catalog(pipeline.merge(job))


def ingest(store, source, settings=NO_RETRIES, **options):
    return run_job(intake.new_job(str(source), str(store), settings, TapeOptions(**options)))


def save(name, data):
    path = Path(name).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path


def contents(url, as_of=None):
    """Every table of the encyclopedia that has rows."""
    store = open_store(url, as_of)
    tables = {(craft, name): store.table(craft, name) for craft in store.spacecraft() for name in TABLES[craft]}
    return {key: table for key, table in tables.items() if len(table)}


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    assert [key for key in expected if not found[key].equals(expected[key])] == []
