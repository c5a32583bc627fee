from crs_core import intake, pipeline
from crs_core.options import TapeOptions
from crs_core.settings import Settings


def merge_together(store, tapes, barrier):
    """Bring each tape as far as WORK, then merge it at the same moment as the other processes."""
    for tape in tapes:
        job = pipeline.verify(intake.new_job(str(tape), store, Settings(), TapeOptions()))
        for stage in pipeline.reduction_stages(job):
            pipeline.run_stage(job, stage)
        barrier.wait(100)
        pipeline.update_catalog(pipeline.merge(job))
