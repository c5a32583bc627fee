"""A year of all three spacecraft, in overlapping tapes, through `crs run` and `crs publish`."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.measure import MEGABYTE, Figure, seconds
from benchmarks.workbench import WEEK_MS, Workbench, crs, stored_megabytes
from crs_core import open_store
from crs_core.basics.user_times import MS_PER_DAY, to_ms
from crs_core.missions.simulators import simulate
from crs_core.pipeline.in_memory import reduce_tape
from crs_core.reading.opening import open_tape
from crs_core.settings.schema import Limits
from crs_core.simulation.scenario import Scenario
from crs_core.tapes import simh

# By spacecraft, the records at the head of each file that every piece of it needs.
_HEADERS = {"isee3": 1, "voyager1": 0, "voyager2": 0}
_START = to_ms("1979-01-01T00:05:20")
_WEEKS, _MONTHS = 4, 13  # a longer simulation would take too much memory
_OVERLAP_MS = MS_PER_DAY // 4
_FAULTS = frozenset({"poor-frames", "spike", "gap"})


def mission(bench: Workbench) -> Iterator[Figure]:
    tapes = [tape for spacecraft in _HEADERS for month in range(_MONTHS) for tape in _weeks(bench, spacecraft, month)]
    size = sum(tape.stat().st_size for tape in tapes) / MEGABYTE
    with TemporaryDirectory(dir=bench.folder) as folder:
        store = f"{folder}/store"
        took = seconds(partial(crs, "run", *tapes, "--jobs", 2, "--store", store))
        stages = [each for tape in open_store(store).tapes() for each in tape.stages.items()]
        working = sum(stage.seconds or 0 for _, stage in stages)
        merging = sum(stage.seconds or 0 for name, stage in stages if name == "merge")
        yield Figure(f"A year of three spacecraft, {len(tapes)} tapes, `--jobs 2`", took, "their stages", working, None)
        yield Figure("Their merges", merging, "all their stages", working, None)

        crs("gc", "--keep", 1, "--min-age", "0s", "--store", store)
        yield Figure("Their store, after `gc`", stored_megabytes(store), "the tapes", size, 1.2, "MB")
        for spacecraft in _HEADERS:
            _check_first_month(store, spacecraft)

        def publish(spacecraft: str) -> None:
            crs("publish", spacecraft, "-o", f"{folder}/archive", "--store", store)

        with ThreadPoolExecutor(len(_HEADERS)) as pool:
            first, again = (seconds(lambda: list(pool.map(publish, _HEADERS))) for _ in range(2))
        days = list(Path(folder, "archive").rglob("*.cdf"))
        yield Figure(f"Publishing them side by side, {len(days):,} CDFs", first, "reducing them", took, None)
        yield Figure("Publishing again, with nothing new", again, "the first time", first, None)
        yield Figure("The archive", stored_megabytes(f"{folder}/archive"), "the tapes", size, None, "MB")


def _month(spacecraft: str, number: int) -> bytes:
    """The natural sky, with one solar event and a few faults."""
    start, seed = _START + number * _WEEKS * WEEK_MS, _MONTHS * list(_HEADERS).index(spacecraft) + number
    return simulate(spacecraft, Scenario(start, _WEEKS * WEEK_MS, seed, start + 11 * MS_PER_DAY, _FAULTS))


def _weeks(bench: Workbench, spacecraft: str, month: int) -> list[Path]:
    """The month's records, cut into weeks that each run six hours into the next."""
    paths = [bench.folder / f"1979-{spacecraft}-{month * _WEEKS + week:02}.tap" for week in range(_WEEKS)]
    if not all(path.exists() for path in paths):
        data = _month(spacecraft, month)
        records = open_tape(data, Limits())[0].records
        is_header, place = records["number"] <= _HEADERS[spacecraft], np.linspace(0, _WEEKS, len(records), False)
        for week, path in enumerate(paths):
            inside = (place >= week) & (place < week + 1 + _OVERLAP_MS / WEEK_MS) & ~is_header
            files = (records[(records["file"] == n) & (inside | is_header)] for n in np.unique(records["file"][inside]))
            cut = ([data[at : at + length] for at, length in each[["offset", "length"]].tolist()] for each in files)
            path.write_bytes(b"".join(simh.frame(cut)))
    return paths


def _check_first_month(store: str, spacecraft: str) -> None:
    """Four merged tapes must give what the uncut one does, up to the day on which the next month joins."""
    whole, stop = reduce_tape(_month(spacecraft, 0), "uncut.tap").tables, _START + _WEEKS * WEEK_MS - MS_PER_DAY
    last = pc.max(open_store(store).table(spacecraft, "volumes", stop=stop)["volume"])
    for name in ("rates", "events"):
        merged = open_store(store).table(spacecraft, name, stop=stop)
        uncut = whole[name].filter(pc.field("volume") <= last)
        if not _plain(merged).equals(_plain(uncut)):
            raise AssertionError(f"the merged {name} of {spacecraft} differ from those of the uncut tape")


def _plain(table: pa.Table) -> pa.Table:
    """Without dictionaries, whose order depends on the files."""
    types = [getattr(each.type, "value_type", each.type) for each in table.schema]
    return table.cast(pa.schema(zip(table.column_names, types, strict=True)))
