import numpy as np
import pytest

from crs_core import open_store
from crs_core.analysis import anisotropy
from tests.support.data import read_csv, simulated
from tests.support.helios_bytes import rates
from tests.support.stores import ingest, save

# 10,000 × (1 + 0.4 cos(φ − 90°)), averaged over each 45° from φ = 0: the first is 10,000 × (1 + 0.4 × 0.2929 / 0.7854).
SECTORS = (11492, 13601, 13601, 11492, 8508, 6399, 6399, 8508)
# In the first page, the byte of the sector synchronizer.
SYNCHRONIZER = 36 + 41


def record(number, sectors=SECTORS, **more):
    """Every SR2 has these counts. A sector counts for 69 / 8 s at this bit rate."""

    def count(page, word):
        return sectors[(word - 9) % 52] if (word - 9) % 52 < 8 else word

    return rates(number, count=count, ms=576_000, **more)


def store_of(*records):
    ingest("store", save("tape", b"".join(records)), spacecraft="helios2")
    return open_store("store")


def test_literal_sectors_give_their_harmonic_from_the_roll_index(crs):
    store_of(record(0), record(1), record(2, (9000, *[1] * 7), calibrator=1))
    result = crs("anisotropy", "helios2", "--rate", "sr2c", "--store", "store", "-o", "a.csv", "-o", "a.svg")
    (row,) = read_csv("a.csv")
    found = [float(row[name]) for name in ("mean_rate", "amplitude1", "phase1", "amplitude2", "mean_rate_exposure")]
    assert found == pytest.approx([10_000 / 8.625, 0.4, 90, 0, 2 * 69], abs=1e-3)
    assert row["phases_from"] == "roll index"
    assert "not directions in space" in result.err
    with open("a.svg", encoding="utf-8") as figure:
        assert "from the Sun" not in figure.read()


def test_sectors_are_left_out_while_the_synchronizer_is_off():
    free = bytearray(record(1, (9000, *[1] * 7)))
    free[SYNCHRONIZER] = 0
    store = store_of(record(0), bytes(free))
    found = anisotropy(store, "helios2", "SR2A")
    assert found["amplitude1"].value == pytest.approx([0.4], abs=1e-3)
    assert "the sectors leave out 8 readouts with the sector synchronizer off" in found.notes
    assert not any("leave out" in note for note in anisotropy(store, "helios2", "SR2C").notes)


def test_the_x_ray_sectors_are_no_anisotropy(crs):
    store_of(record(0))
    assert "try SR1A" in crs("anisotropy", "helios2", "--rate", "SXRY", "--store", "store", "-o", "a.csv", expect=2).err


def test_a_simulated_anisotropy_comes_back_and_is_marked_as_simulated():
    store = store_of(simulated(length="6h", spacecraft="helios2", anisotropy=((0.2, 200), (0.1, 30))))
    found = anisotropy(store, "helios2", "SR1B")
    for series, truth in zip(found.overall[1:], (0.2, 200, 0.1, 30), strict=True):
        assert np.abs(series.value - truth) < 3.5 * series.error < truth / 2
    assert found.origin.simulated
