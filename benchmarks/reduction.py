"""From a tape's bytes to Parquet."""

import hashlib
import io
import logging
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measure import MEGABYTE, Figure, medians
from benchmarks.workbench import Workbench
from crs_core.missions.isee3 import edr, telemetry
from crs_core.output import table_files
from crs_core.pipeline.in_memory import reduce_tape
from crs_core.reading.opening import open_tape
from crs_core.settings.schema import Limits
from crs_core.settings.tape_options import TapeOptions


def extraction(bench: Workbench) -> Iterator[Figure]:
    """Both read every counter and pulse height. ccsdspy gets each block's words gathered into a packet."""
    import ccsdspy  # here, because it announces itself

    logging.getLogger("ccsdspy").setLevel(logging.ERROR)
    raw, _, _ = edr.read_blocks(open_tape(bench.week().read_bytes(), Limits())[0], TapeOptions())
    words = raw["words_5_to_11"]
    body = np.hstack([words[:, :, columns].reshape(len(raw), -1) for columns in ([3], [2], [4, 5, 6], [0, 1])])
    head = np.zeros((len(raw), 3), ">u2")
    head[:, 1], head[:, 2] = 0xC000 | np.arange(len(raw)) % 0x4000, body.shape[1] - 1
    packets = np.hstack([head.view(np.uint8), body]).tobytes()
    widths = [22] * 16 + [20] * 8 + [24, 8] * 16 + [12] * 4 * 32 + [11, 11, 10] * 32
    packet = ccsdspy.FixedLength([ccsdspy.PacketField(f"f{n}", "uint", width) for n, width in enumerate(widths)])

    ours, theirs = telemetry.science_fields(words), packet.load(io.BytesIO(packets))
    assert (ours["counts"][:, 0] == theirs["f0"]).all()
    assert (ours["pha3"][:, -1] == theirs[f"f{len(widths) - 1}"]).all()
    own, baseline = medians(partial(telemetry.science_fields, words), lambda: packet.load(io.BytesIO(packets)))
    yield Figure("Extracting a week's rate and PHA fields", own, "ccsdspy", baseline, 1)


def reduction(bench: Workbench) -> Iterator[Figure]:
    for spacecraft in ("isee3", "voyager1"):
        tape = bench.week(spacecraft=spacecraft)
        tables = reduce_tape(tape.read_bytes(), tape.name).tables
        with TemporaryDirectory() as folder:
            own, baseline = medians(partial(_reduce, tape, folder), partial(_hash_and_write, tape, tables, folder))
        yield Figure(f"Reducing a week to Parquet, {spacecraft}", own, "hash, and pyarrow's writing", baseline, 1.25)


def scaling(bench: Workbench) -> Iterator[Figure]:
    """Each in a process of its own, through a store."""
    runs = [[_in_own_process(bench.week(weeks=weeks)) for weeks in (1, 10)] for _ in range(3)]
    (week, _), (ten_weeks, peak) = np.median(runs, axis=0).tolist()
    yield Figure("A tape of ten weeks, into a store", ten_weeks, "one week", week, 11)
    yield Figure("Its peak memory", peak / MEGABYTE, "limit", 800, 1, "MB")


def _reduce(tape: Path, folder: str) -> None:
    for name, table in reduce_tape(tape.read_bytes(), tape.name).tables.items():
        table_files.write_table(f"{folder}/{name}.parquet", table.schema, [table])


def _hash_and_write(tape: Path, tables: dict[str, pa.Table], folder: str) -> None:
    hashlib.sha256(tape.read_bytes()).digest()
    for name, table in tables.items():
        pq.write_table(table, f"{folder}/{name}.parquet", compression="zstd")


def _in_own_process(tape: Path) -> tuple[float, int]:
    """Seconds without the imports, and the most bytes resident."""
    with subprocess.Popen(
        [sys.executable, "-m", "benchmarks.one_tape", tape], stdout=subprocess.PIPE, text=True
    ) as process:
        took, peak = process.communicate()[0].split()
    return float(took), int(peak)
