import json
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crs_core import open_store
from crs_core.basics.errors import CrsError, TapeError
from crs_core.missions.helios.layout import record_layout
from crs_core.missions.helios.merged import RECORD_BYTES
from crs_core.missions.helios.orbit_label import LENGTH
from tests.support import containers
from tests.support.data import read_csv
from tests.support.helios_bytes import MISSING_EVENT, ORBIT_LABEL, merged, pha, rates
from tests.support.stores import assert_same, assert_sound, contents, ingest, save

START = datetime(1975, 1, 1, tzinfo=UTC)
HET_A = "6009 0130 31D4"  # type 2; 9, 19, 49; CII; sector 5; priority 2
HET_C3 = "4FFF 0320 003A"  # type 0; 4095, 50, 0; sector 3; CIII; priority 1
LET = "1004 0050 0670"  # type 1; 4, 5, 6; sector 7
MODES = [(1, 0), (5, 0), (1, 1), (5, 1), (2, 3), (5, 3), (3, 5), (5, 5)]
WRAPPERS = {
    "flat": b"".join,
    "simh": lambda records: containers.simh([records]),
    "blocked": lambda records: containers.simh([[b"".join(records[n : n + 3]) for n in range(0, len(records), 3)]]),
    "vb": lambda records: containers.simh([containers.variable_blocks(records, 9000)]),
    "flat vb": lambda records: b"".join(containers.variable_blocks(records, 9000)),
}
BUILDERS = {"merged": merged, "rates": rates, "pha": pha}


class Look:
    def __init__(self, folder):
        self.folder, self.report = folder, (folder / "report.txt").read_text()

    def __getitem__(self, name):
        path = self.folder / f"{name}.parquet"
        return pq.read_table(path).to_pylist() if path.exists() else []

    def column(self, name, column):
        return pq.read_table(self.folder / f"{name}.parquet", columns=[column])[column].to_pylist()


@pytest.fixture
def look(crs):
    numbers = count()

    def run(data, spacecraft="helios1", expect=0):
        folder = Path(f"look{next(numbers)}")
        named = ("--spacecraft", spacecraft) if spacecraft else ()
        result = crs("quicklook", save("tape", data), "-o", folder, *named, expect=expect)
        return result if expect else Look(folder)

    return run


def after(seconds):
    return START + timedelta(seconds=seconds)


def patched(record, offset, text):
    new = bytes.fromhex(text)
    return record[:offset] + new + record[offset + len(new) :]


@pytest.mark.parametrize(
    ("kind", "form", "expected"),
    [("RATES", 1, [92, 564, 1036, 1508]), ("RATES", 5, [136, 652, 1168, 1684]), ("PHA", 3, [84]), ("PHA", 5, [128])],
)
def test_rates_stand_at_the_reports_displacements(kind, form, expected):
    layout = record_layout(kind, form, 1)
    page, first = layout["pages"].base, layout.fields["pages"][1]
    assert first == 36
    assert [first + n * page.itemsize + page.fields["rates"][1] for n in range(len(expected))] == expected


def test_sizes():
    assert (RECORD_BYTES, LENGTH) == (len(merged()), len(ORBIT_LABEL)) == (292, 78)
    for mode in MODES:
        assert record_layout("RATES", *mode).itemsize == len(rates(0, *mode))
        assert record_layout("PHA", *mode).itemsize == len(pha(0, *mode))


def test_merged_words_and_nulls(look):
    words = {
        2: "000140C1", 5: "40800000", 7: "C1700000", 8: "43190000", 9: "42640000", 16: "48100000",
        24: "41A00000", 32: "41300000", 36: "43657000", 37: "C1280000", 42: "42B40000", 44: "002AFFFF",
        47: "40400000", 48: "00020001",
    }  # fmt: skip
    full, empty = look(merged(25, words=words) + merged(26), None)["solar_wind"]
    assert {name: value for name, value in full.items() if value is not None} == {
        "time": after(25 * 3600), "distance_au": 0.5, "carrington_latitude_deg": -7, "proton_speed_km_s": 400,
        "proton_temperature_k": 100_000, "proton_flux_cm2_s": 2**28, "proton_speed_deviation_km_s": 10,
        "proton_flux_deviation_cm2_s": 3, "carrington_rotation": 1623, "field_x": -2.5, "field_longitude_deg": 180,
        "field_deviation_2": 0.25, "field_bit_rate": 1, "field_vectors": 42, "field_source": 2, "field_doubtful": 1,
    }  # fmt: skip
    assert [name for name, value in empty.items() if value is not None] == ["time"]


@pytest.mark.parametrize("blocking", [None, 1, 109])
def test_merged_blocking(look, blocking):
    records = [merged(hour) for hour in range(120)]
    blocks = [b"".join(records[n : n + (blocking or 1)]) for n in range(0, 120, blocking or 1)]
    data = containers.simh([blocks]) if blocking else b"".join(blocks)
    assert look(data).column("solar_wind", "time") == [after(3600 * hour) for hour in range(120)]


@pytest.mark.parametrize(
    ("code", "told", "expected"),
    [(b"\x40\xc1", None, "helios1"), (b"\xc2\x40", None, "helios2"), (b"\0\2", None, "helios2"), (b"\0\0", "helios2", "helios2")],
)  # fmt: skip
def test_merged_spacecraft(code, told, expected):
    ingest("store", save("tape", merged(0, code)), spacecraft=told)
    assert open_store("store").spacecraft() == [expected]


@pytest.mark.parametrize("data", [merged(0, b"\0\0"), rates(), pha()], ids=BUILDERS)
def test_asks_for_a_spacecraft_that_the_tape_does_not_name(data):
    with pytest.raises(CrsError, match="--spacecraft"):
        ingest("store", save("tape", data))


def test_merged_record_of_the_other_spacecraft_is_left_out(look):
    found = look(merged(0) + merged(1, b"\x40\xc2") + merged(2), None)
    assert len(found["solar_wind"]) == 2
    assert "helios2's" in found.report


@pytest.mark.parametrize("wrap", WRAPPERS)
def test_rates_of_mixed_modes(look, wrap):
    found = look(WRAPPERS[wrap]([rates(n, *mode) for n, mode in enumerate(MODES)]))
    assert found.column("rates", "counts") == [1000 * page + word for page in range(4) for word in range(1, 105)] * 8
    assert found.column("rates", "time")[::52] == [after(10 * n) for n in range(64)]


@pytest.mark.parametrize("wrap", WRAPPERS)
def test_pha_of_mixed_modes(look, wrap):
    found = look(WRAPPERS[wrap]([pha(n, *mode, {1: HET_A, 128 * mode[1]: LET}) for n, mode in enumerate(MODES)]))
    assert [(row["time"], row["slot"], row["pha1"]) for row in found["events"]] == [
        each
        for n, (_, ratio) in enumerate(MODES)
        if ratio
        for each in ((after(80 * n), 1, 9), (after(80 * n + 60), 128 * ratio, 4))
    ]
    assert found.column("pha_rates", "counts") == list(range(101, 133)) * 8


@pytest.mark.parametrize("wrap", ["flat", "simh", "vb"])
@pytest.mark.parametrize(("build", "table", "rows"), [(rates, "rates", 416), (pha, "pha_rates", 32)])
def test_tape_of_one_record(look, wrap, build, table, rows):
    assert len(look(WRAPPERS[wrap]([build(0, 5, 0)]))[table]) == rows


@pytest.mark.parametrize("build", [rates, pha])
def test_housekeeping(look, build):
    rows = look(build(0, 2) + build(1, 5))["housekeeping"]
    assert [row["time"] for row in rows] == [after(n) for n in (0, 20, 40, 60, *range(80, 160, 10))]
    assert [row["spin_rpm"] for row in rows] == [1, 101, 201, 301, *range(1, 400, 50)]
    expected = {
        "het_temp": 352, "plus_12_v": 362, "front_base_plate_temp": 367, "power_status": 1, "xray_window_clock": 1,
        "sector_synchronizer": 1, "force_blackout": 0, "xray_command_register": 126, "xray_execute_register": 127,
        "round_trip_light_time": 900_000, "clock": 70_001, "absolute_file": 17, "bit_rate": 256, "data_quality": 6,
    }  # fmt: skip
    assert {name: rows[-1][name] for name in expected} == expected


# By sequence ID: the letters of SR1 to SR3, and of R2 to R19.
TABLE_3 = [
    ("AAA", "AAAAAAAA A AAA A AA A AA"),
    ("BBB", "BBBBBBBB B BBB B BB B BB"),
    ("CCC", "AAAAAAAA C AAA C CC C CC"),
    ("DDD", "BBBBBBBB D BBB D DD D DD"),
    ("AEE", "AAAAAAAA E AAA E AA E AA"),
    ("BFF", "BBBBBBBB F BBB F BB F BB"),
    ("CGG", "AAAAAAAA G AAA G CC G CC"),
    ("DHH", "BBBBBBBB H BBB H DD H DD"),
]


def test_every_name_of_table_3(look):
    expected = []
    for place in range(8):
        sectored, letters = TABLE_3[7 - place][0], TABLE_3[place][1].replace(" ", "")
        counters = [*(f"SR{n}{letter}" for n, letter in enumerate(sectored, 1)), "SXRY"]
        expected += [f"{name}({sector})" for name in counters for sector in range(1, 9)]
        expected += ["R1", *(f"R{n}{letter}" for n, letter in enumerate(letters, 2)), "R20"]
    assert look(rates(ids=lambda place: (place, 7 - place))).column("rates", "name") == expected


def test_bad_sequence_id_leaves_only_uncommutated_rates(look):
    found = look(rates(ids=lambda place: (-1, 8)))
    assert set(found.column("rates", "name")) == {"R1", "R20", *(f"SXRY({n})" for n in range(1, 9))}
    assert "sequence ID" in found.report


def test_event_bits_and_null_and_missing_events(look):
    rows = look(pha(events={1: HET_A, 2: MISSING_EVENT, 33: HET_C3, 34: "6009 0130 31D5", 128: LET}))["events"]
    names = "slot telescope event_type pha1 pha2 pha3 c2_fired sector pha1_is_c3 priority".split()
    assert [[row[name] for name in names] for row in rows] == [
        [1, "HET", 2, 9, 19, 49, True, 5, False, 2],
        [33, "HET", 0, 4095, 50, 0, False, 3, True, 1],
        [128, "LET", 1, 4, 5, 6, None, 7, None, 0],
    ]


def test_histograms(look):
    rows = look(pha(events={1: HET_A, 3: HET_A, 5: HET_C3, 6: LET, 7: MISSING_EVENT}))["pha_histograms"]
    assert {(row["quantity"], row["channel"]): row["events"] for row in rows} == {
        ("A", 10): 2, ("CIII", 0): 1, ("B", 20): 2, ("B", 51): 1, ("CI+CII", 50): 2, ("CI+CII", 1): 1,
        ("DI", 5): 1, ("DII", 6): 1, ("E", 7): 1, ("HET sector", 5): 2, ("HET sector", 3): 1, ("LET sector", 7): 1,
        ("HET event_type", 2): 2, ("HET event_type", 0): 1, ("LET event_type", 1): 1,
    }  # fmt: skip


@pytest.mark.parametrize(
    ("bits", "counts"),
    [
        (12, {0xF80: 1, 0x779: 249 * 4 + 1 + 1, 0x800: 128 + 1, 0x07F: 0}),
        (10, {0x3E0: 1, 0x1D9: 57 * 16 + 7 + 1, 0x240: 32 + 1, 0x01F: 0}),
    ],
)
def test_decompression(look, bits, counts):
    Path("crs.toml").write_text(f"[helios]\nrate_code_bits = {bits}\n")
    words = dict(enumerate([*counts, 1 << bits, 0], 1))
    found = look(rates(count=lambda page, word: -1 if page else words.get(word, -1)))
    assert found.column("rates", "counts") == list(counts.values())
    assert f"no {bits}-bit code" in found.report
    assert "taken for fill" in found.report


def odd_parity_bcd(text):
    codes = {" ": 0o20, "0": 0o12, "O": 0o46, "R": 0o51, "B": 0o62, "E": 0o65} | {str(n): n for n in range(1, 10)}
    return bytes(codes[each] | (codes[each].bit_count() + 1) % 2 << 6 for each in text)


@pytest.mark.parametrize(
    "label",
    [ORBIT_LABEL.encode("cp037"), ORBIT_LABEL.encode(), odd_parity_bcd(ORBIT_LABEL)],
    ids=["ebcdic", "ascii", "bcd"],
)
def test_orbit_label(crs, look, label):
    data = containers.simh([[label, bytes(range(200))]])
    shown = json.dumps(json.loads(crs("inspect", save("orbit", data), "--json").out))
    for expected in ("7409701", "1975-12-30T01:02:03", "1976-01-02T23:59:59", "0123", "760115", "E07"):
        assert expected in shown
    assert "7409701" in crs("inspect", "orbit").out
    assert "no source describes" in look(data, expect=1).err


@pytest.mark.parametrize("kind", BUILDERS)
def test_file_is_listed_and_written_as_csv(crs, kind):
    save("tape", b"".join(map(BUILDERS[kind], range(3))))
    assert crs("list", "tape").out.count("1975-01-01") == 3
    crs("quicklook", "tape", "-o", "out", "--format", "csv", "--spacecraft", "helios1")
    table, rows = {"merged": ("solar_wind", 3), "rates": ("rates", 1248), "pha": ("pha_rates", 96)}[kind]
    assert len(read_csv(f"out/{table}.csv")) == rows


def test_overlapping_files_never_double_a_row():
    builders = (merged, rates, lambda n: pha(n, events={1: HET_A}))
    tapes = [
        save(f"t{kind}{first}", b"".join(map(build, range(first, first + 3))))
        for kind, build in enumerate(builders)
        for first in (0, 2)
    ]
    for store, order in (("forward", tapes), ("backward", tapes[::-1])):
        for tape in order:
            ingest(store, tape, spacecraft="helios1")
    found = contents("forward")
    assert {name: len(table) for (_, name), table in found.items()} == {
        "solar_wind": 5, "rates": 5 * 416, "events": 5, "pha_histograms": 25, "pha_rates": 160, "housekeeping": 20,
    }  # fmt: skip
    assert_same(contents("backward"), found)
    assert_sound("forward")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("helios")
    readouts = {33: 100, 85: 300, 1: 16, 52: 50, 104: 50}
    tapes = {
        "merged": merged(0, words={8: "43190000"}) + merged(1) + merged(2, words={8: "431F4000"}),
        "rates": rates(0, count=lambda page, word: readouts.get(word, 1))
        + rates(1, count=lambda page, word: 9000, calibrator=1)
        + rates(2, count=lambda page, word: 0, power=0),
        "pha": pha(0, events={1: HET_A, 2: LET, 3: HET_A, 5: HET_C3}) + pha(1, events={1: HET_A}, calibrator=1),
    }
    for name, data in tapes.items():
        ingest(folder / "store", save(folder / name, data), spacecraft="helios1")
    return "--store", folder / "store"


def test_store_is_listed_and_exported(crs, store):
    assert "1975-01-01" in crs("list", "helios1", *store).out
    assert "HET" in crs("list", "helios1", "events", *store).out
    crs("export", "helios1", "solar_wind", "-o", "wind.csv", "--start", "1975-01-01T01:00", *store)
    assert [row["proton_speed_km_s"] for row in read_csv("wind.csv")] == ["", "500"]
    crs("export", "helios1", "rates", "-o", "rates.parquet", *store)
    assert pq.read_metadata("rates.parquet").num_rows == 1248


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        (["R1"], [200 / 72]),
        (["R1", "--calibration"], [4600 / 72]),
        (["SR1A(1)"], [16 / 8.625]),
        (["SXRY(2)"], [1]),
        (["R1/R20"], [4]),
        (["proton_speed_km_s"], [400, None, 500]),
        (["het_temp"], [152]),
    ],
)
def test_fluxplot_values(crs, store, asked, expected):
    crs("fluxplot", "helios1", "--rate", *asked, "-o", "plot.csv", *store)
    values = [list(row.values())[2] for row in read_csv("plot.csv")]
    assert [float(each) if each else None for each in values] == [
        each and pytest.approx(each, rel=1e-5) for each in expected
    ]


def test_fluxplot_draws_and_says_which_curves_are_no_rates(crs, store):
    asked = [each for name in ("R1", "SXRY(2)", "R1/R20", "proton_speed_km_s") for each in ("--rate", name)]
    result = crs("fluxplot", "helios1", *asked, "-o", "plot.png", "-o", "plot.cdf", *store)
    assert "SXRY is in counts in a readout" in result.out + result.err
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")
    assert Path("plot.cdf").read_bytes().startswith(b"\xcd\xf3")


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        (["HET"], [(1, 51, 1), (50, 20, 2)]),
        (["HET2", "--calibration"], [(50, 20, 3)]),
        (["HET", "--y", "CIII"], [(1, 0, 1)]),
        (["let"], [(7, 5, 1)]),
        (["HET3"], []),
    ],
)
def test_matrix_cells(crs, store, asked, expected):
    result = crs("matrix", "helios1", "--mode", *asked, "--compression", 1, "-o", "matrix.csv", *store)
    assert "no calibration" in result.out + result.err
    cells = [tuple(int(row[name]) for name in ("x_channel", "y_channel", "counts")) for row in read_csv("matrix.csv")]
    assert sorted(cells) == expected


def test_matrix_draws(crs, store):
    crs("matrix", "helios1", "--mode", "HET", "-o", "matrix.png", *store)
    assert Path("matrix.png").read_bytes().startswith(b"\x89PNG")


def test_matrix_refuses_amplitudes_that_share_a_word(crs, store):
    result = crs("matrix", "helios1", "--mode", "HET", "--x", "A", "--y", "CIII", "-o", "m.csv", *store, expect=2)
    assert "never both" in result.err


@pytest.mark.parametrize("kind", BUILDERS)
@pytest.mark.parametrize("wrap", ["flat", "simh", "blocked"])
@pytest.mark.parametrize("damage", ["cut", "header"])
def test_damage_costs_only_its_own_record(look, kind, wrap, damage):
    records, lost = list(map(BUILDERS[kind], range(6))), 5 if damage == "cut" else 1
    records[lost] = records[lost][:-50] if damage == "cut" else patched(records[lost], 8, "7FFF")
    found = look(WRAPPERS[wrap](records))
    table, step, seconds = ("solar_wind", 1, 3600) if kind == "merged" else ("housekeeping", 4, 80)
    assert found.column(table, "time")[::step] == [after(seconds * n) for n in range(6) if n != lost]
    assert "warning" in found.report.lower()


@pytest.mark.parametrize("wrap", ["flat", "simh", "blocked"])
def test_record_that_gained_bytes_is_left_out(look, wrap):
    found = look(WRAPPERS[wrap]([rates(0), rates(1)[:99] + b"\1\2" + rates(1)[99:], rates(2)]))
    assert found.column("housekeeping", "time")[::4] == [after(0), after(160)]


@pytest.mark.parametrize("kind", BUILDERS)
def test_last_record_of_a_block_that_gained_bytes_is_left_out(look, kind):
    records = list(map(BUILDERS[kind], range(3)))
    found = look(WRAPPERS["simh"]([records[0] + records[1][:99] + b"\1\2" + records[1][99:], records[2]]))
    table, step, seconds = ("solar_wind", 1, 3600) if kind == "merged" else ("housekeeping", 4, 80)
    assert found.column(table, "time")[::step] == [after(0), after(2 * seconds)]


@pytest.mark.parametrize(("build", "table", "rows"), [(rates, "rates", 416), (pha, "pha_rates", 32)])
def test_record_without_an_end_keeps_its_rows(look, build, table, rows):
    found = look(patched(build(), 10, "0000"))
    assert len(found[table]) == rows
    assert "when they end" in found.report


@settings(max_examples=20)
@given(
    kind=st.sampled_from(list(BUILDERS)),
    wrap=st.sampled_from(list(WRAPPERS)),
    changes=st.lists(st.tuples(st.integers(0, 140) | st.integers(0, 6000), st.integers(0, 255)), max_size=8),
    length=st.none() | st.integers(0, 6000),
)
def test_mutated_files_give_a_result_or_a_tape_error(tmp_path_factory, kind, wrap, changes, length):
    data, folder = bytearray(WRAPPERS[wrap](list(map(BUILDERS[kind], range(3))))), tmp_path_factory.mktemp("mutated")
    for offset, value in changes:
        data[offset % len(data)] = value
    with suppress(TapeError):
        ingest(folder / "store", save(folder / "tape", data[:length]), spacecraft="helios1")
