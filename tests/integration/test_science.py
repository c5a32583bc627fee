"""What the simulator was told comes back through Prefect, the store and the analysis."""

import pytest

from tests.support.data import read_csv


def test_a_simulated_spectrum_and_anisotropy_come_back(crs, prefect):
    laws = {"H": (0.02, 2.0), "He4": (0.01, 1.5), "O16": (0.01, 1.2)}
    sky = [word for name, (level, index) in laws.items() for word in ("--spectrum", f"{name}:{level}:{index}")]
    crs("simulate", "--duration", "4d", *sky, "--anisotropy", "0.4:100", "--anisotropy", "0.25:30", "-o", "sky.tap")
    crs("run", "sky.tap")

    crs("spectrum", "isee3", "--species", ",".join(laws), "--bins-per-decade", "2", "-o", "spectrum.csv")
    rows = [row for row in read_csv("spectrum.csv") if float(row["events"]) > 50]
    precise = 0
    for row in rows:
        low, high, value, error = (float(row[name]) for name in ("e_min", "e_max", "intensity", "error"))
        level, index = laws[row["species"]]
        true = level * 10**index * (high ** (1 - index) - low ** (1 - index)) / (1 - index) / (high - low)
        assert abs(value - true) < max(0.05 * true, 3.5 * error), row
        precise += error < 0.02 * true
    assert {row["species"] for row in rows} == set(laws)
    assert precise > 15

    crs("anisotropy", "isee3", "--rate", "IAS", "--every", "4d", "--start", "1978-09-22", "-o", "sectors.csv")
    row = read_csv("sectors.csv")[0]
    for name, true in (("amplitude1", 0.4), ("phase1", 100), ("amplitude2", 0.25), ("phase2", 30)):
        assert float(row[name]) == pytest.approx(true, abs=3 * float(row[f"{name}_error"])), name
    crs("anisotropy", "isee3", "--rate", "IASZ3", "--every", "4d", "--start", "1978-09-22", "-o", "heavy.csv")
    assert float(read_csv("heavy.csv")[0]["amplitude1"]) == pytest.approx(0.4, rel=0.05)
