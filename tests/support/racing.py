from crs_core import intake, pipeline
from crs_core.options import TapeOptions
from crs_core.settings import Settings
from tests.support.stores import run_to_work


def merge_together(store, tapes, barrier):
    """Bring each tape as far as WORK, then merge it at the same moment as the other processes."""
    for tape in tapes:
        job = run_to_work(intake.new_job(str(tape), store, Settings(), TapeOptions()))
        barrier.wait(100)
        pipeline.update_catalog(pipeline.merge(job))
