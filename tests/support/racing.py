from crs_core.pipeline import against_store, intake
from crs_core.settings.schema import Settings
from crs_core.settings.tape_options import TapeOptions
from tests.support.stores import run_to_work


def merge_together(store, tapes, barrier):
    """Bring each tape as far as WORK, then merge it at the same moment as the other processes."""
    for tape in tapes:
        job = run_to_work(intake.new_job(str(tape), store, Settings(), TapeOptions()))
        barrier.wait(100)
        against_store.update_catalog(against_store.merge(job))
