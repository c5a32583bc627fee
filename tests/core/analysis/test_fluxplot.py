import subprocess
import sys
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from math import hypot, sqrt
from pathlib import Path

import numpy as np
import pytest

from crs_core import open_store
from crs_core.analysis import time_history
from tests.support import isee3_bits
from tests.support.data import NEW_YEAR, ROOT, ROUGH, VOYAGER, read_csv, simulated
from tests.support.handmade import MIDDLE, store_of, tape_of

EPOCH, VOLUME = datetime(1977, 1, 1, tzinfo=UTC), timedelta(minutes=15)
SECONDS = 28 * 32
IAS, IIAS = 28 * 6400, 28 * 1600
ONE_VOLUME = ("--start", MIDDLE["start"], "--stop", MIDDLE["stop"])


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    return store_of(tmp_path_factory.mktemp("samples"), *(each.read_bytes() for each in (NEW_YEAR, ROUGH, VOYAGER)))


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    """IAS at 200/s, IIAS at 50/s and IPENH at zero, from 00:00 and from 02:00 for 45 minutes each."""
    later = isee3_bits.START + timedelta(hours=2)
    counts = {1: 6400, 9: 1600, 3: 0}
    runs = isee3_bits.run(84, counts=counts), isee3_bits.run(84, later, 6400 + 225 * 64, counts=counts)
    return store_of(tmp_path_factory.mktemp("steady"), *map(tape_of, runs))


@pytest.fixture
def fluxplot(crs):
    def run(store, *arguments, spacecraft="isee3"):
        Path("out.csv").unlink(missing_ok=True)
        crs("fluxplot", spacecraft, "--store", store, "-o", "out.csv", *arguments)
        return read_csv("out.csv")

    return run


def answers(tape, slot):
    rows = [row for row in read_csv(tape.with_suffix(".rates.csv")) if int(row["slot"]) == slot]
    return {int(row["volume"]): (int(row["counts"]), float(row["seconds"])) for row in rows}


def volumes(first, count):
    return "--start", (EPOCH + first * VOLUME).isoformat(), "--stop", (EPOCH + (first + count) * VOLUME).isoformat()


@pytest.mark.parametrize(("tape", "spacecraft"), [(NEW_YEAR, "isee3"), (ROUGH, "isee3"), (VOYAGER, "voyager1")])
def test_quarter_hours_equal_the_samples_answers(fluxplot, samples, tape, spacecraft):
    expected = answers(tape, 1)
    first = min(expected)
    period = volumes(first, max(expected) - first + 1)
    rows = fluxplot(samples, "--rate", "IAS", "--every", "15min", *period, spacecraft=spacecraft)
    for volume, (counts, seconds) in expected.items():
        row = rows[volume - first]
        assert datetime.fromisoformat(row["time"]) == EPOCH + volume * VOLUME
        found = [float(row[name]) for name in ("IAS", "IAS_error", "IAS_counts", "IAS_seconds")]
        assert found == pytest.approx([counts / seconds, sqrt(counts) / seconds, counts, seconds])


def test_an_hour_sums_counts_and_time(fluxplot, samples):
    counts, seconds = np.sum([answers(NEW_YEAR, 1)[140256 + n] for n in range(4)], axis=0)
    (row,) = fluxplot(samples, "--rate", "IAS", "--every", "1h", *volumes(140256, 4))
    assert [float(row["IAS"]), float(row["IAS_error"])] == pytest.approx([counts / seconds, sqrt(counts) / seconds])


@pytest.mark.parametrize(
    ("expression", "value", "error"),
    [
        ("IAS", 200, sqrt(IAS) / SECONDS),
        ("IAS/1.25", 160, sqrt(IAS) / SECONDS / 1.25),
        ("IAS+IIAS", 250, sqrt(IAS + IIAS) / SECONDS),
        ("IAS-IIAS", 150, sqrt(IAS + IIAS) / SECONDS),
        ("IAS/IIAS", 4, 4 * hypot(IAS**-0.5, IIAS**-0.5)),
        ("IAS+IAS", 400, 2 * sqrt(IAS) / SECONDS),
        ("IAS-IIAS*2", 100, sqrt(IAS + 4 * IIAS) / SECONDS),
        ("(IAS-IIAS)/(IAS+IIAS)", 0.6, 2 * sqrt(IAS * IIAS / (IAS + IIAS) ** 3)),
    ],
)
def test_arithmetic_carries_poisson_errors(fluxplot, steady, expression, value, error):
    (row,) = fluxplot(steady, "--rate", expression, *ONE_VOLUME)
    assert [float(row[expression]), float(row[f"{expression}_error"])] == pytest.approx([value, error])


def test_a_gap_is_null_and_no_counts_is_zero(fluxplot, steady):
    rows = fluxplot(steady, "--rate", "IAS", "--rate", "IAS+IIAS", "--rate", "IPENH", "--rate", "IAS/IPENH")
    assert [row["IAS"] and float(row["IAS"]) for row in rows] == [200, "", 200]
    assert [row["IPENH"] and float(row["IPENH"]) for row in rows] == [0, "", 0]
    assert {value for name, value in rows[1].items() if name.startswith("I")} == {""}
    assert {row["IAS/IPENH"] for row in rows} == {""}


@pytest.mark.parametrize("flags", [(), ("--calibration",)])
def test_calibration_is_left_out_unless_asked_for(fluxplot, samples, flags):
    table = open_store(samples).table("isee3", "rates").to_pylist()
    rates = [row for row in table if row["name"] == "IAS" and 223432 <= row["volume"] < 223436]
    assert any(row["calibration"] and row["seconds"] for row in rates)
    (row,) = fluxplot(samples, "--rate", "IAS[any]", *volumes(223432, 4), *flags)
    for name in ("counts", "seconds"):
        assert float(row[f"IAS[ANY]_{name}"]) == sum(each[name] for each in rates if flags or not each["calibration"])


@pytest.mark.parametrize("every", ["15min", "5min"])
def test_coincidence_states_are_kept_apart(tmp_path, every):
    store = open_store(store_of(tmp_path, simulated(faults=("status-change",))))
    history = time_history(store, "isee3", ["IAS", "IAS[-G1]", "IAS[any]", "IAS[-C4]"], every=every)
    nominal, deleted, either, never = (np.nan_to_num(each.extras["seconds"][0]) for each in history.series)
    # G1 is deleted from 42 % of the hour onwards.
    third = max(len(nominal) // 3, 1)
    assert nominal.any()
    assert not nominal[len(nominal) // 2 :].any()
    assert deleted.any()
    assert not deleted[:third].any()
    assert list(nominal + deleted) == list(either)
    assert not never.any()
    assert either.sum() == sum(r["seconds"] for r in store.table("isee3", "rates").to_pylist() if r["name"] == "IAS")
    assert any("IAS[any]" in note for note in history.notes)


def test_an_interval_that_cuts_volumes_sums_single_readouts(fluxplot, samples):
    start, step = EPOCH + 140253 * VOLUME, timedelta(minutes=7)
    expected = defaultdict(lambda: np.zeros(2))
    for row in open_store(samples).table("isee3", "raw_rates", start, start + 8 * VOLUME).to_pylist():
        if row["slot"] == 1 and row["summed"]:
            counted_from = row["time"] - timedelta(seconds=row["seconds"])
            expected[(counted_from - start) // step] += row["counts"], row["seconds"]
    rows = fluxplot(samples, "--rate", "IAS", "--every", "7min", *volumes(140253, 7))
    found = [[float(row[name] or 0) for name in ("IAS_counts", "IAS_seconds")] for row in rows]
    assert found == [list(expected[n]) for n in range(15)]
    by_readout, by_volume = (
        fluxplot(samples, "--rate", "IAS", "--every", every, *volumes(140250, 14)) for every in ("7min", "15min")
    )
    for name in ("IAS_counts", "IAS_seconds"):
        assert sum(float(row[name] or 0) for row in by_readout) == sum(float(row[name] or 0) for row in by_volume)


@pytest.mark.parametrize(("name", "dead_seconds"), [("LD1", 1.26e-4 / 4.5), ("LD2", 2.55e-5)])
def test_dead_time_follows_appendix_f(tmp_path, fluxplot, name, dead_seconds):
    store = store_of(tmp_path, simulated("1979-03-01T00:00", "45min", spacecraft="voyager1"))
    plain, corrected = (
        fluxplot(store, "--rate", name, *ONE_VOLUME, *flags, spacecraft="voyager1")[0]
        for flags in ((), ["--dead-time"])
    )
    rate = float(plain[name])
    assert float(corrected[name]) - rate == pytest.approx(rate / (1 - dead_seconds * rate) - rate, rel=1e-3)
    assert float(corrected[name]) > rate


def test_a_dead_time_of_ones_own(fluxplot, steady):
    (row,) = fluxplot(steady, "--rate", "IAS", "--dead-time", "1e-3", *ONE_VOLUME)
    assert [float(row["IAS"]), float(row["IAS_error"])] == pytest.approx([250, sqrt(IAS) / SECONDS / 0.8**2])


def test_a_counter_that_would_always_be_dead_gives_a_gap(fluxplot, steady):
    assert fluxplot(steady, "--rate", "IAS", "--dead-time", "0.01", *ONE_VOLUME)[0]["IAS"] == ""


@pytest.mark.parametrize("text", ["__import__('os').mkdir('ran')", "IAS.real", "IAS**2", "IAS;1", "(IAS", "IAS/0", "2"])
def test_what_is_not_arithmetic_on_rates_is_refused(crs, steady, text):
    crs("fluxplot", "isee3", "--store", steady, "-o", "out.csv", "--rate", text, expect=2)
    assert not Path("ran").exists()
    assert not Path("out.csv").exists()


def test_a_mistyped_name_gets_suggestions(crs, steady):
    assert "IPENH" in crs("fluxplot", "isee3", "--store", steady, "-o", "out.csv", "--rate", "IPNEH", expect=2).err


@pytest.mark.parametrize("start", ["1979-060", "1979-03-01 00:00", "1979-03-01T02:00+02:00", "1979-02-28 19:00-05:00"])
def test_ways_to_write_a_time(fluxplot, steady, start):
    (row,) = fluxplot(steady, "--rate", "IAS", "--start", start, "--stop", "1979-03-01T01:00Z")
    assert datetime.fromisoformat(row["time"]) == isee3_bits.START


def test_a_query_needs_only_the_files_of_its_period_and_table(tmp_path, fluxplot):
    store = store_of(tmp_path, simulated("1978-09-22T00:00", "30min"))
    earlier = set(store.glob("work/**/*.parquet"))
    store_of(tmp_path, simulated("1979-09-22T00:00", "30min"))
    query = "--rate", "IAS", "--start", "1979-265", "--stop", "1979-266"
    before = fluxplot(store, *query)
    for path in list(store.glob("work/**/*.parquet")):
        if path in earlier or path.name != "rates.parquet":
            path.unlink()
    assert before[0]["IAS"]
    assert fluxplot(store, *query) == before


def test_prefect_is_not_imported(steady, tmp_path):
    code = "import sys; from crs_app.main import main; sys.exit(main(sys.argv[1:]) or 'prefect' in sys.modules)"
    arguments = ["fluxplot", "isee3", "--store", steady, "--rate", "IAS", "--intensity", "H:10-20"]
    subprocess.run([sys.executable, "-c", code, *arguments, "-o", tmp_path / "out.csv"], check=True, cwd=ROOT)
