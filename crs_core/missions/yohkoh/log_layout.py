"""The structures of the logs: the report's (sections 11 to 14), and SolarSoft's later ones."""

from crs_core.missions.yohkoh.layout import IMAGE_SUMMARY
from crs_core.missions.yohkoh.structure import Structure

_ROOTED = "still compressed: the square root of the count rate"

ORBITS_HEAD = Structure("Obs_NewOrb_Hd_Rec", "norbitrec:i4 neworbit_ver:i4 spare(24)")
ORBIT = Structure("Obs_NewOrbit_Rec", "time:when stentry:i4 spare(6)")
LATER_ORBIT = Structure(
    "Obs2_NewOrbit_Rec", "time:when stentry:i4 fileid:text(13) sxt_pfi:i4 sxt_ffi:i4 delta_min:i2 spare(15)"
)
ORBITS = {0: ORBIT, 1: LATER_ORBIT}

# The version here is the entry's type: the low five bits of its first byte.
OBSERVING = {
    "obs_file_ids": Structure("Obs_FileID_Rec", """
        entry_type time:when fileid:text(13) sxt_pfi:i4 sxt_ffi:i4 delta_min:i2 spare(2)
    """, 0),
    "obs_orbit_solutions": Structure("Obs_OrbitSol_Rec", """
        entry_type time:when sol_time:when x:real y:real z:real xdot:real spare1(3)
        cont_mark1 ydot:real zdot:real pin:real h:real a:real e:real i:real spare2(3)
        cont_mark2 an:real ap:real ma:real lam:real element_no:i4 spare3(11)
    """, 1),
    "obs_sxt": Structure("Obs_SXT_Rec", f"""
        entry_type time:when dp_mode dp_rate pfi_ffi periph explevmode imgparam obsregion seq_num seq_tab_serno:i2
        shape_cmd:i2(2) fov_center:i2(2) {IMAGE_SUMMARY} flare_status spare
    """, 16),
    "obs_wbs_hxt": Structure("Obs_WBSHXT_Rec", """
        entry_type time:when dp_mode dp_rate flare_control flare_status
        hxt_pow_stat hxt_sum_l hxt_sum_m1 hxt_sum_m2 hxt_sum_h hxt_sigma_l hxt_hv_stat
        wbs_sxs1 wbs_sxs2 wbs_hxs wbs_grs1 wbs_grs2 wbs_rbmsc wbs_rbmsd wbs_pow_stat wbs_stat whichinstru spare(4)
    """, 17, _ROOTED, "(hxt|wbs)_(?!.*stat).*"),
    "obs_bcs": Structure("Obs_BCS_Rec", """
        entry_type time:when blockid seqid modeid dgi dp_flags bcs_status total_cnts:i2(4) all_cnts(4) acc_cnts(4)
        acc_interval naveraged spare
    """, 18, _ROOTED, "a.._cnts"),
}  # fmt: skip
# The report gives the three status entries no type number, so they cannot be told apart.
OTHER_ENTRY = Structure("an entry of a type that the report does not number", "entry_type time:when body(25)")
SPLIT_LOGS = {"OSF": "obs_sxt", "OSP": "obs_sxt", "OBD": "obs_bcs", "OWH": "obs_wbs_hxt"}

_SENSORS = "iru:i4(3) tfss:i2(2) hxa:i2(4)"
POINTING = Structure("PNT_Data_Rec", f"index_version:u2 time:when {_SENSORS} sc_pntg:i4(3) status ads spare(2)", 0xA011)

_DAYLIGHT = "time:when night:i2 st_saa:i2 en_saa:i2"
_THREE_CONTACTS = "st_station:i2(3) en_station:i2(3) station(3) antenna(3,2) cng_antenna:i2(3) use_station(3)"
_REVOLUTION = "sc_rev:i2 week year iday day_rev fileid:text(13)"
FIRST_EPHEMERIS = Structure(
    "FEM_9001_Data_Rec", f"index_version:u2 {_DAYLIGHT} {_THREE_CONTACTS} {_REVOLUTION} spare", 0x9001
)
EPHEMERIS = Structure("FEM_Data_Rec", f"path:i2 {_DAYLIGHT} {_THREE_CONTACTS} {_REVOLUTION} spare", 0x9002)
LATER_EPHEMERIS = Structure("FEM_9004_Data_Rec", f"""
    path:i2 {_DAYLIGHT} st_station:i2(6) en_station:i2(6) station(6) use_station(6) {_REVOLUTION} spare(11)
""", 0x9004)  # fmt: skip

COMMON_EVENT = Structure("Evn_Common_Rec", """
    entry_type:u2 time:when instru_on_off mode_rate bcs_mode flare_flag cdrom_index(2) telem_info ffi_expos(4) spare(13)
""")  # fmt: skip
PFI_EVENT = Structure(
    "Evn_PFI_Rec", "entry_type:u2 time:when fov_center:i2(2) noaa_number:i2 num_images:i2(4) resolution fov spare(8)"
)
EVENT_SUMMARY = Structure("Evn_Summary_Rec", """
    time:when dp_mode duration:i4 event:i2 nmf:i2 nsxt_pfi:i2 nsxt_ffi:i2 nbcs:i2
    hxt_sum_l hxt_sum_m1 hxt_sum_m2 hxt_sum_h wbs_sxs1 wbs_sxs2 wbs_hxs wbs_grs1 wbs_grs2 wbs_rbmsc wbs_rbmsd
    total_cps:i2(4) all_cps(4) acc_cps(4) fov_center:i2(2) fov_change flag spare(10)
""", 0x8011, _ROOTED, "(hxt|wbs|all|acc)_.*")  # fmt: skip

SUMMARIES = {
    "EVN": ("event_summary", EVENT_SUMMARY),
    "ATT": (
        "att_summary",
        Structure("ATT_Summary_Rec", "time:when dp_mode dp_rate pnt:i4(3) status1 status2 ads spare"),
    ),
    "ATR": ("atr_summary", Structure("ATR_Summary_Rec", f"time:when {_SENSORS} dp_mode dp_rate")),
}
# What a log's pointer may give as its data version, if it gives one.
DATA_VERSIONS: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(("OBS", *SPLIT_LOGS), ()),
    "PNT": (0xA011,),
    "FEM": (0x9001, 0x9002, 0x9004),
    "EVN": (0x8011,),
    **dict.fromkeys(("ATT", "ATR"), (0x60E2,)),
}
