"""The structures of the File Control Document, from literal bytes."""

import struct
from datetime import UTC, datetime

import pytest

from crs_core.missions.yohkoh import layout, log_layout
from crs_core.missions.yohkoh.schema import STRUCTURES
from tests.support.stores import assert_same
from tests.support.yohkoh_bytes import REAL_PIXELS, Writer, ramp
from tests.support.yohkoh_files import read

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
