"""Merging into a large store, querying one, and starting the command."""

import logging
import os
import shutil
import statistics
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb
import fsspec
import numpy as np
from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import make_server

from benchmarks.measure import MEGABYTE, Figure, medians, seconds
from benchmarks.workbench import SMALL_TAPES, Workbench, before_merge, crs, ingest, stored_megabytes
from crs_app.prefect.hosting import LOOPBACK
from crs_core import analysis, open_store
from crs_core.pipeline import against_store
from crs_core.store.files import Files
from crs_core.store.outputs import folder_of, read_manifest
from crs_core.upkeep import history

_DAILY_RATE = """
    SELECT sum(counts) / sum(seconds) FROM read_parquet(?)
    WHERE name = 'IAS' AND nominal AND NOT calibration GROUP BY volume // 96 ORDER BY volume // 96
"""
_EVENT_COLUMNS = """
    SELECT sum(hash(volume, chapter, data_type, quality, tag, pha1, pha2, pha3, calibration, left_out)) FROM read_parquet(?)
"""


def merging(bench: Workbench) -> Iterator[Figure]:
    """The last tape is withdrawn and merged again, in turns with the last of a store of five."""
    with TemporaryDirectory(dir=bench.folder) as folder:
        shutil.copytree(bench.many_tapes, f"{folder}/large", copy_function=os.link)
        for number in range(5):
            ingest(bench.small(number), f"{folder}/small")
        stores = {f"{folder}/large": SMALL_TAPES, f"{folder}/small": 5}
        late, early = _last_merges(stores, lambda count: bench.small(count - 1))
        yield Figure("Merging the 500th tape, which adjoins", late, "the 5th", early, 1.5)
        late, early = _requests_on_s3(bench, stores)
        yield Figure("Its S3 requests", late, "the 5th's", early, 1, "requests")
        late, early = _last_merges(stores, lambda count: bench.small(count, early_ms=3_600_000))
        yield Figure("Merging one that overlaps by an hour", late, "the same after 5 tapes", early, 1.5)


def copies(bench: Workbench) -> Iterator[Figure]:
    """The second copy has other frames spoiled than the first, so that they mend one another."""
    for spacecraft in ("isee3", "voyager1"):
        tapes, rounds = [bench.spoiled_week(spacecraft, number) for number in (1, 2)], []
        for _ in range(5):
            with TemporaryDirectory(dir=bench.folder) as store:
                rounds.append([seconds(partial(ingest, tape, store)) for tape in tapes])
        first, second = map(statistics.median, zip(*rounds, strict=True))
        yield Figure(f"A second copy of a week, {spacecraft}", second, "the first", first, 2)


def query(bench: Workbench) -> Iterator[Figure]:
    def ours() -> Any:
        return analysis.time_history(open_store(bench.year), "isee3", "IAS", every="1d")["IAS"].value

    files, connection = open_store(bench.year).files("isee3", "rates"), duckdb.connect()

    def theirs() -> Any:
        return connection.execute(_DAILY_RATE, [files]).fetchall()

    np.testing.assert_allclose(ours(), np.ravel(theirs()))
    own, baseline = medians(ours, theirs, rounds=15)
    yield Figure("One rate over a year, daily", own, "DuckDB", baseline, 0.5)


def spectra(bench: Workbench) -> Iterator[Figure]:
    store, connection = open_store(bench.year), duckdb.connect()
    own, baseline = medians(
        partial(analysis.spectrum, store, "isee3", ["H", "He"], combine=True),
        lambda: connection.execute(_EVENT_COLUMNS, [store.files("isee3", "events")]).fetchall(),
        rounds=1,
    )
    yield Figure("H and He spectra over a year", own, "DuckDB reading their columns", baseline, 1)
    start, stop = store.span("isee3", "ency") or (0, 0)
    command = [sys.executable, "-m", "benchmarks.one_spectrum", bench.year]
    year, quarter = (int(subprocess.check_output([*command, str(each)])) for each in (stop, (3 * start + stop) // 4))
    yield Figure("Their peak memory", year / MEGABYTE, "over three months", quarter / MEGABYTE, 1.1, "MB")


def space(bench: Workbench) -> Iterator[Figure]:
    tapes = [bench.week(number) for number in range(8)]
    with TemporaryDirectory(dir=bench.folder) as store:
        for tape in tapes:
            ingest(tape, store)
        crs("gc", "--keep", 1, "--min-age", "0s", "--store", store)
        kept = stored_megabytes(store)
    size = sum(tape.stat().st_size for tape in tapes)
    yield Figure("A store of eight weeks, after `gc`", kept, "its tapes", size / MEGABYTE, 1.2, "MB")


def starting(bench: Workbench) -> Iterator[Figure]:
    importing = partial(subprocess.run, [sys.executable, "-c", "import pyarrow.parquet"], check=True)
    commands = {"`crs --help`": ["--help"], "`crs status`, 500 tapes": ["status", "--store", bench.many_tapes]}
    for name, arguments in commands.items():
        own, baseline = medians(partial(crs, *arguments), importing)
        yield Figure(name, own, "importing pyarrow.parquet", baseline, 2)


def _last_merges(stores: dict[str, int], tape_of: Callable[[int], Path]) -> list[float]:
    rounds = [[seconds(_last_merge(tape_of(count), store)) for store, count in stores.items()] for _ in range(21)]
    return [statistics.median(each) for each in zip(*rounds, strict=True)]


def _last_merge(tape: Path, store: str) -> Callable[[], object]:
    for record in (each for each in open_store(store).tapes() if each.name == tape.name):
        history.withdraw(Files(store), record)
    job = before_merge(tape, store)
    return lambda: against_store.merge(job)


def _requests_on_s3(bench: Workbench, stores: dict[str, int]) -> list[float]:
    """On moto's server. Of the data files, only the last tapes' are copied there: a merge that wanted more would fail."""
    requests, moto, counts = [], create_backend_app("s3"), []

    def answer(environ: Any, start_response: Any) -> Any:
        requests.append(environ["PATH_INFO"])
        return moto(environ, start_response)

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server(LOOPBACK, 0, answer, threaded=True)
    os.environ.update(AWS_ENDPOINT_URL=f"http://{LOOPBACK}:{server.port}", AWS_DEFAULT_REGION="us-east-1")
    threading.Thread(target=server.serve_forever, daemon=True).start()
    for store, count in stores.items():
        s3, bucket, snapshot = fsspec.filesystem("s3"), f"tapes-{count}", open_store(store).snapshot
        s3.mkdir(bucket)
        last = sorted(snapshot.members(), key=lambda each: each.start)[-5:]
        folders = {
            "snapshots",
            *(each.work for each in last),
            *(stage for each in last for stage in read_manifest(Files(store), each.work).recipe.inputs),
            *(folder_of(path) for each in last for part in each.parts for path in part.files),
        }
        paths = [
            "store.json",
            f"catalog/{last[-1].sha256}.json",
            *(path for each in folders for path in Files(store).list(each)),
        ]
        s3.pipe({f"{bucket}/{path}": Files(store).read(path) for path in paths})
        merge = _last_merge(bench.small(count - 1), f"s3://{bucket}")
        requests.clear()
        merge()
        counts.append(float(len(requests)))
    server.shutdown()
    return counts
