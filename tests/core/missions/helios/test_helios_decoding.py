"""Each field of the merged, RATES, PHA and ORB/ATT tapes, from literal bytes."""

import json
from pathlib import Path

import pytest

from crs_core import open_store
from crs_core.basics.errors import CrsError
from crs_core.missions.helios.layout import record_layout
from crs_core.missions.helios.merged import RECORD_BYTES
from crs_core.missions.helios.orbit_label import LENGTH
from tests.support import containers
from tests.support.helios_bytes import HET_A, HET_C3, LET, MISSING_EVENT, ORBIT_LABEL, merged, pha, rates
from tests.support.helios_files import BUILDERS, WRAPPERS, after
from tests.support.stores import ingest, save

MODES = [(1, 0), (5, 0), (1, 1), (5, 1), (2, 3), (5, 3), (3, 5), (5, 5)]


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
