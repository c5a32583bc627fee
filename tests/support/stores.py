"""The stages against a store without Prefect, for tests that need many runs."""

from pathlib import Path

from crs_core import open_store
from crs_core.missions.registry import TABLES
from crs_core.pipeline import against_store, intake
from crs_core.settings.schema import Inbox as InboxSettings
from crs_core.settings.schema import Retries, Settings
from crs_core.settings.tape_options import TapeOptions
from crs_core.store.files import Files
from crs_core.upkeep import reruns
from crs_core.upkeep.check import StoreCheck
from crs_core.upkeep.inbox import Inbox
from tests.support.data import simulated

NO_RETRIES = Settings(retries=Retries(count=0))


def run_to_work(job):
    against_store.verify(job)
    for stage in against_store.reduction_stages(job):
        against_store.run_stage(job, stage)
    return job


def run_job(job):
    return against_store.update_catalog(against_store.merge(run_to_work(job)))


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


def rerun(store, *names, settings=NO_RETRIES, stale=False, force=False):
    """What `crs rerun` does. Returns the names of the tapes that it ran."""
    files = Files(store)
    requests = reruns.prepare(files, reruns.choose(files, settings, names, False, stale), settings, None, force)
    for request in requests:
        run_job(intake.new_job(request.tape, request.store, settings, request.options, request.sha256, force=force))
    return [request.name for request in requests]


def sweep(url="inbox", settle_seconds=0, settles=True):
    """The names that a sweep of the inbox takes."""
    box = Inbox(url, Files("store").prepare(), Settings(inbox=InboxSettings(settle_seconds=settle_seconds)))
    taken = [arrival for arrival in box.look()[0] if box.take(arrival)]
    for arrival in taken if settles else ():
        box.settle(arrival)
    return [arrival.url.rpartition("/")[2] for arrival in taken]


def states(store):
    return {tape.name: tape.state for tape in open_store(store).tapes()}


def assert_sound(store):
    assert StoreCheck(Files(store)).run() == []


def overlapping_tapes(count, folder="tapes"):
    """Each shares a volume with the next, and every other one overlaps it."""
    starts = [f"1978-09-22T{n * 28 // 60:02}:{n * 28 % 60:02}" for n in range(count)]
    return [save(f"{folder}/t{n}.tap", simulated(start, f"{27 + n % 2 * 10}min", n)) for n, start in enumerate(starts)]


def clean_run(tapes, store="clean"):
    for tape in tapes:
        ingest(store, tape)
    return contents(store)
