"""WORK as the store keeps it: in parts, so that a merge rewrites little.

Tapes that follow one another alter each other's first and last hours. Those are therefore parts of
their own, and the body between them goes into the encyclopedia as it is.
"""

from itertools import pairwise

import msgspec
import numpy as np
import pyarrow as pa

from crs_core.basics import tables
from crs_core.basics.arrays import Columns
from crs_core.reduction.format import Facts, Product
from crs_core.reduction.long_tables import LongTables, as_held, cut_at_volumes
from crs_core.reduction.record_tables import time_span
from crs_core.reduction.verses import RATE_SUMMARY
from crs_core.store.catalog import TapeRecord
from crs_core.store.files import Files
from crs_core.store.outputs import Manifest, read_table, table_path
from crs_core.store.snapshots import Member, Part

ENCY = "ency"
_COVERAGE = "coverage"
_END_MS = 5 * 3_600_000  # the reach of the reduction at the usual bit rates, and an hour of overlap


def in_parts(work: Product, collection: str, reduction: Facts | None = None) -> Product:
    """`reduction` tells how blocks were reduced, so that a merge can unite them with others."""
    stored, layout = _volumes_in_parts(work) if "volumes" in work.tables else _rows_in_one_part(work, collection)
    layout |= {"reduction": reduction} if reduction else {}
    return Product(LongTables(stored), work.facts | {"layout": msgspec.to_builtins(layout)}, work.findings)


def _rows_in_one_part(work: Product, collection: str) -> tuple[dict[str, pa.Table], Facts]:
    start, last = time_span(work.tables)
    layout = {"collection": collection, "volume_seconds": None, "parts": [Part(start, last + 1, list(work.tables))]}
    return {f"0/{name}": table for name, table in work.tables.items()}, layout


def _coverage(chapters: pa.Table) -> pa.Table:
    """A chapter that lacks its rate summary scores nothing, so a selection never displaces a whole tape."""
    types, starts = tables.flatten(chapters["data_types"], 0)
    summed = np.diff(np.append(0, np.cumsum(types == RATE_SUMMARY))[starts]) > 0
    score = tables.from_numpy(tables.to_numpy(chapters["dqsum"]) * summed)
    return chapters.select(["volume", "start", "stop"]).append_column("dqsum", score)


def _volumes_in_parts(work: Product) -> tuple[dict[str, pa.Table], Facts]:
    volumes = tables.unpack(work.tables["volumes"].select(["volume", "start", "stop"]))
    count = len(volumes["volume"])
    head, tail = np.searchsorted(volumes["start"], [volumes["start"][0] + _END_MS, volumes["stop"][-1] - _END_MS])
    cuts = [0, int(head), int(tail), count] if head < tail else [0, count]
    bounds = np.append(volumes["volume"], volumes["volume"][-1] + 1)[cuts]
    stored = {_COVERAGE: _coverage(work.tables["chapters"])}
    parts = [Part(int(volumes["start"][a]), int(volumes["stop"][b - 1]), []) for a, b in pairwise(cuts)]
    for name, table in as_held(work.tables).items():
        for index, rows in enumerate(cut_at_volumes(table, bounds)):
            if len(rows):
                stored[f"{index}/{name}"] = rows
                parts[index].tables.append(name)
    seconds = int(volumes["stop"][0] - volumes["start"][0]) // 1000
    return stored, {"collection": ENCY, "volume_seconds": seconds, "parts": parts}


def as_member(work: Manifest, tape: TapeRecord) -> Member:
    layout = work.facts["layout"]
    parts = msgspec.convert(layout["parts"], list[Part])
    return Member(
        sha256=tape.key,
        name=tape.name,
        spacecraft=tape.spacecraft or "",
        simulated=tape.simulated,
        collection=layout["collection"],
        volume_seconds=layout["volume_seconds"],
        work=work.recipe.folder,
        start=parts[0].start,
        stop=parts[-1].stop,
        parts=parts,
    )


def own_files(member: Member, index: int) -> list[str]:
    return [table_path(member.work, f"{index}/{name}") for name in member.parts[index].tables]


def read_part(files: Files, member: Member, index: int) -> dict[str, pa.Table]:
    paths = zip(member.parts[index].tables, own_files(member, index), strict=True)
    return {name: read_table(files, path) for name, path in paths}


def read_coverage(files: Files, member: Member) -> Columns:
    """Each chapter's volume, start, stop and quality sum."""
    return tables.unpack(read_table(files, table_path(member.work, _COVERAGE)))
