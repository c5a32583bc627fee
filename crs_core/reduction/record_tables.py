"""WORK for formats that have nothing to reduce: their records, as tables in time order."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from crs_core.basics import tables
from crs_core.basics.arrays import Array, Columns
from crs_core.basics.errors import TapeError
from crs_core.basics.user_times import iso
from crs_core.reduction.format import Facts, Product
from crs_core.reduction.timeline import origins
from crs_core.tapes.findings import Findings
from crs_core.tapes.image import TapeImage


def trusted(image: TapeImage, trust_flagged: bool) -> TapeImage:
    """These tables have no quality to lower, so a record that the drive flagged is left out."""
    findings, flagged = Findings(), image.records["flagged"]
    for index in np.flatnonzero(flagged).tolist():
        if trust_flagged:
            findings.warn(f"{image.place(index)} was read with an error; trusted, as the settings ask")
        else:
            findings.lose(f"{image.place(index)} was read with an error", image.records["length"][index])
    return image.with_records(image.records[trust_flagged | ~flagged], findings)


def plain_work(found: Mapping[str, pa.Table], findings: Findings, facts: Facts | None = None) -> Product:
    """Each table has a `time`, and key columns. Of rows that repeat a key, the first is kept."""
    work = {name: _distinct(name, table, findings) for name, table in found.items() if len(table)}
    if not work:
        raise TapeError(findings.explaining("holds no readable record"))
    start, stop = time_span(work)
    rows = {name: len(table) for name, table in work.items()}
    return Product(work, {"start": iso(start), "stop": iso(stop), "rows": rows} | (facts or {}), findings)


def list_records(image: TapeImage, time: Array, more: Columns | None = None) -> pa.Table:
    return pa.table(origins(image, np.arange(len(time))) | {"time": pa.array(time, tables.TIME)} | (more or {}))


def time_span(work: Mapping[str, pa.Table]) -> tuple[int, int]:
    ends = [pc.min_max(table["time"].cast(pa.int64())).as_py() for table in work.values()]
    return min(each["min"] for each in ends), max(each["max"] for each in ends)


def _distinct(name: str, table: pa.Table, findings: Findings) -> pa.Table:
    keys = tables.key_names(table.schema)
    numbered = tables.numbered_keys(table)
    first = np.sort(tables.to_numpy(numbered.group_by(keys).aggregate([("row", "min")])["row_min"]))
    if repeats := len(table) - len(first):
        findings.warn(
            f"{repeats:,} of the rows of {name} repeat an earlier row's {' and '.join(keys)}; the first is kept"
        )
    return table.take(first[np.argsort(tables.to_numpy(table["time"])[first], kind="stable")])
