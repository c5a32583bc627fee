"""The structures of the observing, pointing, ephemeris and event logs (sections 11 to 14)."""

from crs_core.yohkoh.layout import IMAGE_SUMMARY
from crs_core.yohkoh.structure import Structure

_ROOTED = "still compressed: the square root of the count rate"

ORBITS_HEAD = Structure("Obs_NewOrb_Hd_Rec", "norbitrec:i4 spare(28)")
ORBIT = Structure("Obs_NewOrbit_Rec", "time:when stentry:i4 spare(6)")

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

POINTING = Structure(
    "PNT_Data_Rec", "index_version:u2 time:when iru:i4(3) tfss:i2(2) hxa:i2(4) sc_pntg:i4(3) status spare(3)", 0xA011
)
EPHEMERIS = Structure("FEM_Data_Rec", """
    path:i2 time:when night:i2 st_saa:i2 en_saa:i2 st_station:i2(3) en_station:i2(3) station(3) antenna(3,2)
    cng_antenna:i2(3) use_station(3) sc_rev:i2 week year iday day_rev fileid:text(13) spare
""")  # fmt: skip
COMMON_EVENT = Structure("Evn_Common_Rec", """
    entry_type:u2 time:when instru_on_off mode_rate bcs_mode flare_flag cdrom_index(2) telem_info ffi_expos(4) spare(13)
""")  # fmt: skip
PFI_EVENT = Structure(
    "Evn_PFI_Rec", "entry_type:u2 time:when fov_center:i2(2) noaa_number:i2 num_images:i2(4) resolution fov spare(8)"
)
