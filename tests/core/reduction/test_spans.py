"""What is worked out in spans or pieces is what a plain loop, or the whole at once, gives."""

import math
from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from crs_core.basics import parquet
from crs_core.basics.arrays import count_in_row
from crs_core.missions.simulators import simulate
from crs_core.pipeline.in_memory import reduce_tape
from crs_core.reduction import long_tables, readouts, trend
from crs_core.reduction.reach import STATE_REACH, TREND_REACH, nearest_near
from crs_core.settings.schema import Trend
from crs_core.simulation.scenario import Scenario
from tests.support.handmade import store_of

seeds = pytest.mark.parametrize("seed", range(4))


@seeds
def test_the_trend_check_looks_across_its_spans(seed, monkeypatch):
    chance, settings, shape = np.random.default_rng(seed), Trend(), (900, 3)
    monkeypatch.setattr(trend, "SPAN_READOUTS", int(chance.integers(1, 600)))
    counts = chance.choice([0, 20, 25, 900], shape).astype(np.uint32)
    # Rare series have neighbours on either side of the reach.
    series = chance.choice([0, 1, 2, 3, 257], shape, p=[0.2, 0.7, 0.09, 0.005, 0.005]).astype(np.uint16)
    stretch = np.cumsum(chance.random(len(counts)) < 0.004)
    expected, last = np.zeros(shape, np.uint8), {}
    for here in (each for each in np.ndindex(shape) if series[each]):
        before, last[series[here]] = last.get(series[here]), here
        if before and here[0] - before[0] <= TREND_REACH and stretch[here[0]] == stretch[before[0]]:
            low, high = sorted([int(counts[before]), int(counts[here])])
            failed = high > settings.factor * low and high - low > settings.sigmas * math.sqrt(low + high + 1)
            expected[before] |= trend.COMPARED_NEXT | failed * trend.FAILED_NEXT
            expected[here] |= trend.COMPARED_PREVIOUS | failed * trend.FAILED_PREVIOUS
    assert (trend.check_trend(counts, series, stretch, settings) == expected).all()


@seeds
def test_readouts_are_summed_by_chapter_and_slot(seed, monkeypatch):
    chance, shape, chapters = np.random.default_rng(seed), (200, 4), 30
    monkeypatch.setattr(readouts, "SPAN_CHAPTERS", seed * 4 + 1)
    chapter, acceptable = chance.integers(-1, chapters - 5, shape[0]), chance.random(shape) < 0.8
    slot, counts = chance.choice([1, 2, 255], shape).astype(np.uint8), chance.integers(1 << 24, size=shape)
    seconds, passed = chance.integers(1, 99, shape) / 4, acceptable & (chance.random(shape) < 0.8)
    expected = defaultdict(lambda: np.zeros(4))
    for at in (each for each in np.ndindex(shape) if acceptable[each] and chapter[each[0]] >= 0):
        expected[chapter[at[0]], slot[at]] += counts[at] * passed[at], seconds[at] * passed[at], counts[at], seconds[at]
    sums = readouts.summarise([readouts.Readouts(slot, counts, seconds, acceptable, passed)], chapter, chapters)
    names = ("chapter_index", "slot", "counts", "seconds", "raw_counts", "raw_seconds")
    found = np.column_stack([sums[name] for name in names]).tolist()
    assert found == [[*key, *expected[key]] for key in sorted(expected)]


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 1])
@pytest.mark.parametrize("breaks", [0, 0.02])
def test_the_nearest_reading_is_the_last_within_reach_or_else_the_next(share, breaks):
    chance = np.random.default_rng(1)
    known, group = chance.random(1000) < share, np.cumsum(chance.random(1000) < breaks)

    def nearest(row):
        near = [*range(row, row - STATE_REACH - 1, -1), *range(row, row + STATE_REACH + 1)]
        return next((n for n in near if 0 <= n < len(known) and known[n] and group[n] == group[row]), -1)

    assert nearest_near(known, group if breaks else None).tolist() == [nearest(row) for row in range(len(known))]


@pytest.mark.parametrize("width", [1, 255, 256, 1000])
def test_a_full_row_is_counted_whatever_its_width(width):
    assert count_in_row(np.array([[True] * width, [False] * width])).tolist() == [width, 0]


@pytest.mark.parametrize("spacecraft", ["isee3", "voyager1"])
def test_tables_stored_in_pieces_are_those_built_whole(spacecraft, tmp_path, monkeypatch):
    monkeypatch.setattr(long_tables, "PIECE_ROWS", 3000)
    faults = ("poor-frames", "spike", "gap", "repeat", "backwards", "status-change")
    tape = simulate(spacecraft, Scenario(Scenario.start + 320_000, 12 * 3_600_000, 3, faults=faults))
    store_of(tmp_path, tape)
    whole = reduce_tape(tape, "tape").tables
    for name in ("events", "raw_rates"):
        parts = sorted(tmp_path.glob(f"**/work/*/*/{name}.parquet"))
        assert len(parts) == 3
        assert pq.ParquetFile(parts[0]).num_row_groups > 1
        assert pa.concat_tables(parquet.read(str(each)) for each in parts).equals(whole[name])
