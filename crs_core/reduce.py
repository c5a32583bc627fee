"""Look at a tape, or run its stages one after another in memory, with no store and no Prefect."""

import hashlib
from dataclasses import dataclass

import pyarrow as pa

from crs_core.errors import TapeError
from crs_core.findings import Findings, combined
from crs_core.formats import identify, open_tape
from crs_core.options import TapeOptions
from crs_core.report import Report, compile_report
from crs_core.settings import Limits, Settings
from crs_core.stage import Facts, Format, Inputs, Product
from crs_core.tapes.blocking import describe_blocking
from crs_core.tapes.image import TapeImage

VERIFY_VERSION = 1


@dataclass(frozen=True)
class Reduction:
    tables: dict[str, pa.Table]
    report: Report


def verify(image: TapeImage, tape_format: Format, options: TapeOptions) -> Product:
    checked = tape_format.verify(image, options)
    stated = checked.facts["spacecraft"]
    if stated and options.spacecraft not in (None, stated):
        checked.findings.warn(f"the tape says that it is {stated}'s, so --spacecraft {options.spacecraft} is ignored")
    if not stated and options.spacecraft not in (None, *tape_format.spacecraft):
        raise TapeError(f"is a {tape_format.description}, which cannot be {options.spacecraft}'s")
    facts = _describe(image, tape_format) | checked.facts | {"spacecraft": stated or options.spacecraft}
    return Product(checked.tables, facts, checked.findings)


def reduce_tape(
    data: bytes, name: str, settings: Settings | None = None, options: TapeOptions | None = None
) -> Reduction:
    settings, options = settings or Settings(), options or TapeOptions()
    image, tape_format = open_tape(data, settings.limits)
    products = {"verify": verify(image, tape_format, options)}
    for stage_name, stage in tape_format.stages.items():
        inputs = Inputs(name, options, settings.only(stage.uses), lambda: image, products.__getitem__)
        products[stage_name] = stage.run(inputs)
    found = {stage: (product.facts, product.findings) for stage, product in products.items()}
    return Reduction(dict(products["work"].tables), compile_report(name, hashlib.sha256(data).hexdigest(), found))


def inspect_tape(data: bytes, limits: Limits) -> tuple[Facts, Findings]:
    """A container of records that crs does not know is no error here."""
    image, tape_format = identify(data, limits)
    identity = {"size": len(data), "sha256": hashlib.sha256(data).hexdigest()}
    if tape_format is None:
        return _describe(image, None) | describe_blocking(image) | identity, image.findings
    product = verify(image, tape_format, TapeOptions())
    _, damage = tape_format.records(image, TapeOptions())
    return {"description": tape_format.description} | product.facts | identity, combined([damage, product.findings])


def _describe(image: TapeImage, tape_format: Format | None) -> Facts:
    return {
        "format": tape_format.name if tape_format else None,
        "container": image.container,
        "compression": list(image.compression),
        "blocks": image.blocks,
        "tape_marks": image.tape_marks,
        "flagged_blocks": int(image.records["flagged"].sum()),
        "labels": list(image.labels),
    }
