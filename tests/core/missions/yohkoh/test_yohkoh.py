import random
import struct
from datetime import UTC, datetime
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from crs_core import open_store
from crs_core.basics.errors import TapeError
from crs_core.missions.yohkoh import formats, layout, log_layout
from crs_core.missions.yohkoh.schema import STRUCTURES
from crs_core.pipeline.in_memory import reduce_tape
from crs_core.settings.schema import Settings
from crs_core.tapes.image import flat_image
from tests.support import containers
from tests.support.data import read_csv
from tests.support.stores import assert_same, contents, ingest, save
from tests.support.yohkoh_bytes import REAL_PIXELS, Writer, patched, pointer, ramp

W = Writer()
SAMPLES = W.samples()
FIRST = datetime(1991, 11, 5, 11, 10, 24, 18_000, UTC)
TOTALS = {
    16: "BCS_DPs_Head Obs_NewOrbit",
    24: "ATT_Summary",
    32: "CBA_Roadmap BCS_Roadmap HXT_RoadMap WBS_RoadMap ATT_Roadmap SXT_QS_Instr SXT_Proc_Idx Obs_NewOrb_Hd "
    "Obs_FileID Obs_WBSHXT Obs_BCS Obs_SXT Evn_Common Evn_PFI ATR_Summary",
    48: "Pointer BCS_Index SXT_RoadMap PNT_Data",
    64: "QS_General1 BCS_QS_Conv HXT_QS_Instr SXT_QS_Conv WBS_QS_Instr WBS_QS_Offset WBS_QS_Del WBS_QS_Conv2 "
    "WBS_Index FEM_Data Evn_Summary",
    80: "GEN_Index BCS_QS_Instr",
    96: "SXT_Index Obs_OrbitSol",
    112: "BCS_DP_Sync",
    128: "BCS_QS_Group HXT_QS_Conv SXT_Gnd_Idx WBS_QS_Conv1 WBS_DHK_Data",
    192: "HXT_Index",
    320: "File_Header",
    400: "ATT_Data",
    480: "WBS_PC_Data",
    1024: "HXT_PC_Data",
    1056: "WBS_PH_Data",
    2048: "CBA_Data",
    4096: "HXT_PH_Data",
    4112: "HXA_Scan",
}
EXPECTED = {
    "CBA": {
        "files.fileid": ["911105.1110"], "files.refverno": [107], "files.first_time": [FIRST],
        "general_index.time": [FIRST], "general_index.pntg_angle": [[7, -8, 9]], "general_qs.bangle": [-1234],
        "cba_data.basic": [ramp(2048)], "roadmap.sxt_pfi": [70_002], "roadmap.telemetry_rate": ["high"],
    },
    "BDA": {
        "bcs_spectra.bins": [ramp(20, 1)] * 2, "bcs_index.total_cnts": [[1, 2, 3, 400]] * 2,
        "roadmap.mode": ["flare", "quiet"], "roadmap.telemetry_rate": ["medium", "high"],
        "bcs_dp_sync.elec_temp": [77, 77], "bcs_dp_sync.all_cnts": [[513] + [0] * 7] * 2,
    },
    "HDA": {
        "hxt_index.sum_l": [100, 300, 200], "roadmap.sum_l": [100, 300, 200], "hxt_pc.pc_data": [ramp(1024)] * 2,
        "hxt_ph.ph_data": [ramp(1024)], "roadmap.mode": ["flare", "flare", "quiet"],
    },
    "SPR": {
        "sxt_images.pixel_type": ["uint8", "int16", "float32"], "sxt_images.width": [4] * 3,
        "sxt_images.pixels": [ramp(8), struct.pack("<8h", *range(-300, 500, 100)), struct.pack("<8f", *REAL_PIXELS)],
        "sxt_images.encoding": ["compressed", "full value", "full value"], "roadmap.serial_num": [1, 2, 3],
        "sxt_ground_index.az": [-2.5], "sxt_ground_index.filename": ["flat.dat"], "sxt_qs_instr.dc_fileid": ["dark"],
        "sxt_processing_index.operation": [1, 4], "sxt_processing_index.other_time": [FIRST] * 2,
    },
    "SFR": {"sxt_index.corner_sav": [[300, 400]], "roadmap.instrument": ["SXT"]},
    "WDA": {
        "wbs_index.hxs": [40_000, 20_000], "wbs_dhk.rbm_sc_adct": [list(range(120, 128))],
        "wbs_pc.sxs_pc11": [[50_000] + [0] * 15] * 2, "wbs_ph.grs_phh2": [list(ramp(16, 1040))],
    },
    "ADA": {
        "attitude.pntg_status": [66_000], "attitude.iru": [[-70_000] + [0] * 23], "roadmap.mode": ["night"],
        "hxa_scans.y_scan_int": [ramp(2048)], "hxa_scans.nposcan": [300],
    },
    "OBS": {
        "orbits.stentry": [1], "obs_file_ids.sxt_pfi": [70_002], "obs_orbit_solutions.e": [0.15625],
        "obs_orbit_solutions.element_no": [321], "obs_sxt.fov_center": [[-500, 600]],
        "obs_wbs_hxt.hxt_sum_l": [12, 0], "obs_bcs.total_cnts": [[1, 2, 3, 400]],
    },
    "PNT": {"pointing.sc_pntg": [[1, -2, 70_000]] * 2},
    "FEM": {"ephemeris.time": [FIRST], "ephemeris.sc_rev": [999], "ephemeris.fileid": ["911105"]},
    "EVN": {"event_log.flare_flag": [5], "event_log_pfi.noaa_number": [6891]},
}  # fmt: skip


def read(data):
    found, findings = formats._read(flat_image(data), "f", Settings())
    return found, "\n".join(findings.warnings)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("yohkoh")
    for kind, data in SAMPLES.items():
        save(path / f"{kind.lower()}911105.1110", data)
    return path


@pytest.fixture(scope="module")
def store(tmp_path_factory, folder):
    path = tmp_path_factory.mktemp("yohkoh-store") / "store"
    ingest(path, save(path.parent / "all.tar", containers.tar(SAMPLES)))
    return path


def test_each_structure_has_the_reports_total():
    loose = layout.POINTER, layout.HXT_PH, layout.BCS_SYNC_HEAD, log_layout.ORBITS_HEAD
    sizes = {each.name: each.size for each in (*STRUCTURES.values(), *layout.ROADMAPS.values(), *loose)}
    assert sizes.pop(log_layout.OTHER_ENTRY.name) == 32
    assert sizes == {f"{name}_Rec": size for size, names in TOTALS.items() for name in names.split()}


@pytest.mark.parametrize("kind", SAMPLES)
def test_fields_come_from_their_bytes(kind):
    found, warnings = read(SAMPLES[kind])
    assert warnings == ""
    for name, values in EXPECTED[kind].items():
        table, column = name.split(".")
        assert found[table][column].to_pylist() == values, name


@pytest.mark.parametrize("writer", [Writer(">"), Writer("<", vax=True), Writer(">", vax=True)], ids=str)
def test_byte_order_and_float_format_do_not_change_the_tables(writer):
    for kind, data in writer.samples().items():
        assert_same(read(data)[0], read(SAMPLES[kind])[0])


def test_every_type_of_quasi_static_entry_is_found():
    sizes = {
        0x1011: 64, 0x2011: 80, 0x2031: 64, 0x2041: 128, 0x3011: 32, 0x3021: 64, 0x4011: 64, 0x4021: 128,
        0x5011: 64, 0x5021: 64, 0x5031: 64, 0x5041: 128, 0x5051: 64,
    }  # fmt: skip
    found, warnings = read(W.file("CBA", [W.cba()], b"".join(W.quasi_static(*each) for each in sizes.items())))
    assert warnings == ""
    assert sorted(found[name]["entry_type"][0].as_py() for name in layout.QUASI_STATIC) == list(sizes)


def test_quicklook_of_a_folder_gives_every_files_tables(crs, folder):
    crs("quicklook", folder, "-o", "out")
    assert sorted(pq.read_table("out/files.parquet")["file_type"].to_pylist()) == sorted(SAMPLES)
    assert len(pq.read_table("out/roadmap.parquet")) == 13


def test_quicklook_to_csv(crs, folder):
    crs("quicklook", folder, "-o", "out", "--format", "csv")
    rows = read_csv("out/hxt_index.csv")
    assert [row["sum_l"] for row in rows] == ["100", "300", "200"]
    assert rows[0]["time"].replace(" ", "T").startswith("1991-11-05T11:10:24.018")


def test_inspect_and_list_describe_a_file(crs):
    path = save("unnamed", Writer(vax=True).samples()["HDA"])
    shown = crs("inspect", path).out
    assert all(word in shown for word in ("Yohkoh", "HDA", "VAX", "little-endian"))
    assert crs("list", path).out.count("HDA") == 3
    assert "obs_wbs_hxt" in crs("list", save("log", SAMPLES["OBS"])).out


def test_export_writes_a_table(crs, store):
    crs("export", "yohkoh", "roadmap", "--store", store, "-o", "map.csv")
    crs("export", "yohkoh", "hxt_pc", "--store", store, "-o", "pc.parquet")
    assert len(read_csv("map.csv")) == 13
    assert pq.read_table("pc.parquet")["pc_data"].to_pylist() == [ramp(1024)] * 2


@pytest.mark.parametrize("how", ["in order", "reversed", "in one tar"])
def test_overlapping_files_never_double_a_row(how):
    sets = [W.sxt(n // 3 * 2000, n // 3, region=n % 3 // 2) for n in range(9)]
    files = {"a": W.file("SPR", sets[:6]), "b": W.file("SPR", sets[3:])}
    if how == "in one tar":
        files = {"both.tar": containers.tar(files)}
    for name in sorted(files, reverse=how == "reversed"):
        ingest("store", save(name, files[name]))
    for table in ("roadmap", "sxt_index"):
        assert open_store("store").table("yohkoh", table)["serial_num"].to_pylist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert len(contents("store")["yohkoh", "sxt_images"]) == 9


def test_the_road_maps_are_searched_by_time_instrument_and_mode(crs, store):
    def listed(*arguments):
        lines = crs("list", "yohkoh", "--store", store, *arguments).out.splitlines()
        return sorted(word for line in lines for word in line.split() if word in SAMPLES and word != "CBA")

    assert listed("--instrument", "sxt") == ["SFR", "SPR", "SPR", "SPR"]
    assert listed("--mode", "flare") == ["BDA", "HDA", "HDA", "SPR"]
    period = "--start", "1991-11-05T11:10:25", "--stop", "1991-11-05T11:10:29"
    assert listed(*period, "--instrument", "HXT", "--mode", "flare") == ["HDA"]


@pytest.mark.parametrize(
    ("second", "pixels"), [(24, list(range(8))), (26, list(range(-300, 500, 100))), (28, REAL_PIXELS)]
)
def test_an_image_exports_as_fits(crs, store, second, pixels):
    fits = pytest.importorskip("astropy.io.fits")
    time = f"1991-11-05T11:10:{second}.018"
    crs("export", "yohkoh", "sxt_images", "--store", store, "--at", time, "-o", "x.fits")
    with fits.open("x.fits", checksum=True) as (image,):
        assert image.data.tolist() == [pixels[:4], pixels[4:]]
        assert (image.header["DATE-OBS"], image.header["FILTER_B"]) == (time, "Al/Mg/Mn")
        assert image.header["COMPRESS"] == (second == 24)


@pytest.mark.parametrize(("rate", "mean"), [("HXT_L", 200), ("WBS_HXS", 30_000), ("SQRT_HXT_L", 12)])
def test_light_curves(crs, store, rate, mean):
    result = crs(
        "fluxplot", "yohkoh", "--store", store, "--rate", rate, "--every", "1min", "-o", "x.csv", "-o", "x.png"
    )
    (row,) = read_csv("x.csv")
    assert float(next(value for name, value in row.items() if name.startswith(rate))) == mean
    assert Path("x.png").read_bytes().startswith(b"\x89PNG")
    assert ("compressed" in result.out + result.err) == rate.startswith("SQRT")


HDA = SAMPLES["HDA"]
SECOND, MAP = pointer(HDA, 17) + 1296, pointer(HDA, 25)
DAMAGED = {
    "road map pointer": (patched(HDA, 25, "i", 10**6), "road map, byte 1,000,000, is past the end", [100, 300, 200]),
    "data pointer": (patched(HDA, 17, "i", 10**6), "section, byte 1,000,000, is past the end", [100, 300, 200]),
    "road map entry": (patched(HDA, MAP + 32, "i", 10**6), "byte 1,000,000 is past the end", [100, 300, 200]),
    "entry inside a data set": (patched(HDA, MAP + 32, "i", SECOND - 8), "lies inside", [100, 300, 200]),
    "cut data": (HDA[: MAP - 100], "byte 2,960 is cut short", [100, 300]),
    "cut index": (HDA[: SECOND + 100], "byte 1,664 is cut short", [100]),
    "cut road map": (HDA[:-20], "the last road map entry is cut short", [100, 300, 200]),
    "general version": (patched(HDA, SECOND, "H", 0x1019), "version 1019 of GEN_Index_Rec", [100, 200]),
    "index version": (patched(HDA, SECOND + 80, "H", 0x4019), "version 4019 of HXT_Index_Rec", [100, 200]),
    "time": (patched(HDA, SECOND + 6, "h", -1), "impossible time", [100, 200]),
    "overlong data": (patched(HDA, SECOND + 56, "i", 2000), "byte 1,664", [100, 300, 200]),
    "version and no road map": (patched(HDA, SECOND, "H", 0x1019)[:MAP], "version 1019", [100, 200]),
}


@pytest.mark.parametrize(("data", "warning", "kept"), DAMAGED.values(), ids=DAMAGED)
def test_damage_gives_a_warning_and_every_good_data_set(data, warning, kept):
    found, warnings = read(data)
    assert warning in warnings
    assert found["hxt_index"]["sum_l"].to_pylist() == found["roadmap"]["sum_l"].to_pylist() == kept


@pytest.mark.parametrize("kind", ["CBA", "BDA", "SPR", "WDA", "ADA"])
def test_the_indexes_stand_in_for_a_lost_road_map(kind):
    data = SAMPLES[kind]
    columns = ["time", "mode", "byteskip", "serial_num", "shape_cmd", "total_cnts", "hxs"]
    assert read(data[: pointer(data, 25)])[0]["roadmap"].select(columns) == read(data)[0]["roadmap"].select(columns)


def test_data_sets_padded_to_long_records_are_found_without_a_road_map():
    data = W.file("BDA", [W.bcs(), W.bcs(2000), W.bcs(4000)], record_size=512)
    assert len(read(data[: pointer(data, 25)])[0]["bcs_spectra"]) == 3


def test_a_logs_bad_entries_are_reported_and_the_rest_kept():
    found, warnings = read(W.file("PNT", entries=W.pointing() + W.pointing(1, 0xA012) + W.pointing(2) * 2)[:-20])
    assert len(found["pointing"]) == 2
    assert "version A012" in warnings
    assert "last entry is cut short" in warnings
    found, warnings = read(W.file("OBS", entries=W.observed(19, 0) + W.observed_rates() + W.orbit_solution()[:64]))
    assert (len(found["obs_wbs_hxt"]), len(found["obs_other"])) == (1, 2)
    assert "unknown type or version" in warnings


def test_the_command_shows_the_warning_or_refuses_the_file(crs):
    result = crs("quicklook", save("cut", HDA[: MAP - 100]), "-o", "out")
    assert "cut short" in result.out + result.err
    assert len(pq.read_table("out/hxt_pc.parquet")) == 2
    assert (
        "version 1012 of Pointer_Rec"
        in crs("quicklook", save("new", patched(HDA, 0, "H", 0x1012)), "-o", "o", expect=1).err
    )


def mutated(data, rng):
    data = bytearray(data)
    # Most bytes are plain data, so aim at the pointers, the first indexes and the road map.
    spans = [(0, 48), (48, 150), (368, 800), (len(data) - 96, len(data)), (0, len(data))]
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(*rng.choice(spans)) % (len(data) - 4)
        new = rng.choice([rng.randbytes(1), rng.randbytes(4), b"\xff\xff\xff\x7f", b"\0\0\0\x80", b"\xff" * 4, b"\0"])
        data[at : at + len(new)] = new
    return bytes(data[: rng.randrange(1, len(data))] if rng.random() < 0.3 else data)


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_mutated_file_gives_tables_or_a_tape_error(kind):
    rng = random.Random(kind)
    for data in [SAMPLES[kind], Writer(">").samples()[kind], Writer(vax=True).samples()[kind]] * 6:
        try:
            found, _ = read(mutated(data, rng))
        except TapeError:
            continue
        for table in found.values():
            table.validate(full=True)


def test_a_bad_data_pointer_does_not_turn_indexes_into_quasi_static_entries():
    assert len(read(patched(SAMPLES["CBA"], 17, "i", 10**6))[0]["general_qs"]) == 1


def test_a_wrong_index_length_never_shifts_an_array():
    sets = [W.hxt(at) for at in (0, 2000, 4000)]
    data = bytearray(sets[1][0])
    data[54:56] = (80 + 192 + 16).to_bytes(2, "little")
    found = reduce_tape(W.file("HDA", [sets[0], (bytes(data), sets[1][1]), sets[2]]), "hda")
    assert len(found.tables["hxt_pc"]) == 2
    assert len(set(found.tables["hxt_pc"]["pc_data"].to_pylist())) == 1
    assert "more index bytes" in found.report.text()
