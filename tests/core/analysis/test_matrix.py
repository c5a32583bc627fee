from collections import Counter

import pytest

from crs_core import open_store
from crs_core.analysis import matrix
from crs_core.basics.errors import UsageError
from tests.support.data import NEW_YEAR, read_csv
from tests.support.handmade import HELIUM_50_MEV, MIDDLE, PROTON_20_MEV, store_of, store_of_events

# Four times as much in A1 as in A2, which is as thick.
INCONSISTENT = (41, 11, 58)


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    return store_of(tmp_path_factory.mktemp("sample"), NEW_YEAR.read_bytes())


@pytest.fixture(scope="module")
def handmade(tmp_path_factory):
    overflow = (31, 31, 0)
    events = [PROTON_20_MEV, PROTON_20_MEV, HELIUM_50_MEV, INCONSISTENT, overflow]
    return store_of_events(tmp_path_factory.mktemp("events"), events)


def cells(rows):
    return {(int(row["x_channel"]), int(row["y_channel"])): int(row["counts"]) for row in rows}


def rows_of(store, **options):
    return matrix(store, "isee3", "IA3", **MIDDLE, **options).table().to_pylist()


@pytest.mark.parametrize("compression", [1, 7, 256])
@pytest.mark.parametrize(("gain", "rate"), [("high", "IAS"), ("low", "IASZ3")])
def test_cells_are_a_plain_count_of_the_events(crs, sample, gain, rate, compression):
    expected = Counter(
        (row["pha3"] // compression * compression, row["pha1"] // compression * compression)
        for row in open_store(sample).table("isee3", "events").to_pylist()
        if row["rate"] == rate and row["quality"] >= 2 and not row["left_out"]
        if row["pha1"] and row["pha2"] and row["pha3"] > 1
    )
    options = "--mode", "IA3", "--gain", gain, "--compression", compression
    crs("matrix", "isee3", "--store", sample, *options, "-o", "out.csv")
    assert expected
    assert cells(read_csv("out.csv")) == expected


def test_literal_events_fall_in_their_cells_and_an_overflow_in_none(handmade):
    assert cells(rows_of(handmade)) == {(23, 17): 56, (230, 31): 28, (58, 41): 28}
    assert cells(rows_of(handmade, x="A2")) == {(17, 17): 56, (31, 31): 28, (11, 41): 28}


@pytest.mark.parametrize(("compression", "x", "y"), [(1, 23, 17), (4, 21.5, 17.5)])
def test_mev_is_that_of_the_cells_centre(handmade, compression, x, y):
    row = rows_of(handmade, compression=compression, in_mev=True)[0]
    assert [row["x_mev"], row["y_mev"]] == pytest.approx([(x - 1) * 0.86, (y - 1) * 0.046])


def test_the_consistency_check_drops_an_inconsistent_event(handmade):
    checked = matrix(handmade, "isee3", "IA3", tolerance=1.35, **MIDDLE)
    assert cells(checked.table().to_pylist()) == {(23, 17): 56, (230, 31): 28}
    assert "the consistency check left out 28 of 112 events" in checked.notes
    assert len(rows_of(handmade, tolerance=5)) == 3


def test_the_consistency_check_needs_three_parameters(handmade):
    with pytest.raises(UsageError, match="three-parameter"):
        matrix(handmade, "isee3", "IA2", tolerance=1.35)
