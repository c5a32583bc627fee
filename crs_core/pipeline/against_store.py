"""A tape's stages against a store. Each reads what the earlier ones stored, and skips work already done."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import msgspec

from crs_core.basics.errors import CrsError, PassingFault, TapeError, explain
from crs_core.basics.user_times import now
from crs_core.missions.registry import FORMATS
from crs_core.pipeline import steps
from crs_core.pipeline.opening import open_tape
from crs_core.pipeline.sources import read_tape
from crs_core.reduction.format import Facts, Format, Inputs, Product
from crs_core.settings.schema import Settings
from crs_core.store import catalog, outputs, turns, work
from crs_core.store.catalog import StageRecord, TapeRecord
from crs_core.store.files import Files, prepare_once
from crs_core.store.merge import Merger
from crs_core.store.outputs import Manifest, Recipe
from crs_core.store.report import Report, compile_report
from crs_core.tapes.findings import Findings


class Job(msgspec.Struct):
    """The small reference that passes from stage to stage."""

    store: str
    settings: Settings
    tape: TapeRecord
    force: bool = False
    """Redo every stage, though its output exists."""
    merged: Facts = {}

    @property
    def files(self) -> Files:
        return Files(self.store)

    @property
    def sha256(self) -> str:
        assert self.tape.sha256, "verify comes first"
        return self.tape.sha256


def recipes(tape: TapeRecord, settings: Settings) -> dict[str, Recipe]:
    """What each stage would make of the tape now. Before the format is known, only verify can be told."""
    plan = {"verify": Recipe("verify", steps.VERIFY_VERSION, [tape.sha256 or ""], msgspec.to_builtins(tape.options))}
    for name, stage in FORMATS[tape.format].stages.items() if tape.format else ():
        named = {"tape_name": tape.name} if name == "work" else {}
        earlier = [recipe.folder for recipe in plan.values()]
        plan[name] = Recipe(name, stage.version, earlier, settings.values(stage.uses) | named)
    return plan


def stale_stages(tape: TapeRecord, settings: Settings) -> list[str]:
    done = {name: stage.output for name, stage in tape.stages.items()}
    return [name for name, recipe in recipes(tape, settings).items() if done.get(name) != recipe.folder]


def verify(job: Job, attempt: int = 1) -> Job:
    """Keep the tape's bytes, tell its format and check its headers."""
    job.tape.stages = {}
    with _tracked(job, "verify", attempt) as stage:
        data = catalog.stored_bytes(job.files, job.sha256) if job.tape.sha256 else _take_in(job)
        recipe = recipes(job.tape, job.settings)["verify"]
        manifest = _reuse(job, stage, recipe)
        if manifest is None:
            product = steps.admit(data, job.settings.limits, job.tape.options)[2]
            manifest = outputs.write_output(job.files, recipe, product, job.tape.flow_run_id)
        job.tape.format, job.tape.spacecraft = manifest.facts["format"], manifest.facts["spacecraft"]
        job.tape.simulated = bool(manifest.facts.get("simulated"))
        if job.tape.spacecraft is None:
            choices = " or ".join(FORMATS[manifest.facts["format"]].spacecraft)
            raise TapeError(f"does not say which spacecraft it is from; run it with --spacecraft {choices}")
    return job


def reduction_stages(job: Job) -> list[str]:
    """Those of extract, monitor, analyze and work that the verified tape needs."""
    return list(recipes(job.tape, job.settings))[1:]


def run_stage(job: Job, name: str, attempt: int = 1) -> Job:
    plan = recipes(job.tape, job.settings)
    with _tracked(job, name, attempt, plan[name].folder) as stage:
        if _reuse(job, stage, plan[name]) is None:
            outputs.write_output(job.files, plan[name], _compute(job, name, plan), job.tape.flow_run_id)
    return job


def merge(job: Job, attempt: int = 1) -> Job:
    with _tracked(job, "merge", attempt):
        manifest = outputs.read_manifest(job.files, recipes(job.tape, job.settings)["work"].folder)
        member = work.as_member(manifest, job.tape)
        job.merged = Merger(job.files, job.tape.flow_run_id, job.force).add(member)
        job.tape.snapshot = job.merged["snapshot"]
    return job


def update_catalog(job: Job, attempt: int = 1) -> Report:
    """Store the tape's quality report, and record it as done."""
    tape = job.tape
    with _tracked(job, "catalog", attempt):
        plan = recipes(tape, job.settings)
        manifests = {name: outputs.read_manifest(job.files, recipe.folder) for name, recipe in plan.items()}
        stages = {name: (each.facts, each.findings) for name, each in manifests.items()}
        merged = dict(job.merged)
        report = compile_report(
            tape.name, job.sha256, stages | {"merge": (merged, Findings(merged.pop("warnings", [])))}
        )
        job.files.write_json(catalog.report_path(job.sha256), report)
        tape.start, tape.stop, tape.warnings = report.fact("start"), report.fact("stop"), report.findings.count
        tape.state, tape.process = "done", None
    return report


def record_failure(job: Job, stage: str, error: BaseException) -> None:
    """As well as the store allows: it may be the store that failed."""
    tape = job.tape
    tape.state, tape.stage, tape.error, tape.process = "failed", stage, explain(error), None
    tape.error_can_pass = isinstance(error, PassingFault)
    if stage in tape.stages:
        tape.stages[stage].state = "failed"
    with suppress(CrsError, PassingFault):
        prepare_once(job.files)
        _save(job)


@contextmanager
def _tracked(job: Job, name: str, attempt: int, output: str | None = None) -> Iterator[StageRecord]:
    """Keep the catalog told of the stage that runs. Its end is saved as the next one starts."""
    began = time.perf_counter()
    stage = job.tape.stages[name] = StageRecord("running", now(), attempt, output=output)
    job.tape.state, job.tape.stage, job.tape.error = "running", name, None
    try:
        if name == "verify":
            prepare_once(job.files)
        _save(job)
        yield stage
        stage.seconds = round(time.perf_counter() - began, 3)
        stage.state = "done" if stage.state == "running" else stage.state
        if name == "catalog":
            _save(job)
    except Exception as error:
        if not (isinstance(error, PassingFault) and attempt <= job.settings.retries.count):
            record_failure(job, name, error)
        raise


def _save(job: Job) -> None:
    job.tape.updated = now()
    catalog.save(job.files, job.tape)


def _take_in(job: Job) -> bytes:
    """Copy the source into the store. The same bytes are the same tape, and it keeps its first name."""
    pending, files = job.tape, job.files
    data = read_tape(pending.source, job.settings.limits)
    sha256 = hashlib.sha256(data).hexdigest()
    if job.force or files.size(catalog.tape_path(sha256)) != len(data):
        files.write(catalog.tape_path(sha256), data)
    tape = msgspec.structs.replace(pending, sha256=sha256, size=len(data))
    if known := catalog.load(files, sha256):
        tape.name, tape.options = known.name, pending.options.over(known.options)
        tape.snapshot, tape.start, tape.stop = known.snapshot, known.start, known.stop
        tape.other_names = sorted({*known.other_names, pending.name} - {known.name})
    catalog.save(files, tape)
    catalog.forget(files, pending)
    job.tape = tape
    return data


def _reuse(job: Job, stage: StageRecord, recipe: Recipe) -> Manifest | None:
    stage.output = recipe.folder
    turns.wait_for_gc(job.files)
    manifest = None if job.force else outputs.finished_output(job.files, recipe.folder)
    stage.state = "reused" if manifest else "running"
    return manifest


def _compute(job: Job, name: str, plan: dict[str, Recipe]) -> Product:
    tape_format = FORMATS[job.tape.format or ""]
    stage = tape_format.stages[name]
    inputs = Inputs(
        name=job.tape.name,
        options=job.tape.options,
        settings=job.settings.only(stage.uses),
        image=lambda: open_tape(catalog.stored_bytes(job.files, job.sha256), job.settings.limits, job.tape.options)[0],
        product=lambda earlier: outputs.read_product(job.files, plan[earlier].folder),
    )
    product = steps.run_stage(tape_format, name, inputs)
    if name != "work":
        return product
    return work.in_parts(product, tape_format.collection or tape_format.name, _reduction(tape_format, job.settings))


def _reduction(tape_format: Format, settings: Settings) -> Facts | None:
    """Formats of one spacecraft extract their blocks differently, and reduce them alike."""
    if "monitor" not in (stages := tape_format.stages):
        return None
    uses = sorted({key for stage in stages.values() for key in stage.uses})
    return {
        "settings": settings.values(uses),
        "versions": [s.version for name, s in stages.items() if name != "extract"],
    }
