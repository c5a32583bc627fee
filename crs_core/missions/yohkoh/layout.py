"""The structures of the reformatted files: the report's (sections 4 to 10), and SolarSoft's later ones.

The offsets in both sources' comments are stale; their order and types are not.
"""

from crs_core.missions.yohkoh.structure import Structure

_COMPRESSED = "as telemetered, and so still compressed"
_VALID = "entry_type:u2 valid_from:when valid_until:when"
_ENTRY = "byteskip:i4 time:when"
_FRAME_STATUS = "dp_time(4) dp_mode dp_rate flare_control flare_status(4) rbm_status telemetry_mode cal_status"
_POWER = "sxt_pow_stat bcs_pow_stat hxt_pow_stat wbs_pow_stat"
_HXT_SUMS = "sum_l:u2 sum_m1:u2 sum_m2:u2 sum_h:u2 sigma_l:u2"
_WBS_SUMS = "sxs1:u2 sxs2:u2 hxs:u2 grs1:u2 grs2:u2 rbmsc:u2 rbmsd:u2 unit_time:i2"
IMAGE_SUMMARY = "img_max img_avg img_dev percentd percentover"
_SXT_INDEX = f"""
    index_version:u2 pfi_ffi periph explevmode imgparam flush explat:i4 expdur:i4
    shape_cmd:i2(2) shape_sav:i2(2) corner_cmd:i2(2) corner_sav:i2(2) fov_center:i2(2) fov_ver:i2
    obsregion seq_num seq_tab_serno:i2 serial_num:i4 mloop:i4 loops(4) pow_stat sw_stat sxt_control sxtfmt
    temp_ccd temp_hk(20) hw_error(2) j_register {IMAGE_SUMMARY} aec_status
"""
_BENCH = (
    "index_version:u2 filename:text(16) experiment:text(6) source:text(6) ccddev:text(6) x_pos:i4 y_pos:i4 z_pos:i4"
)
_BENCH_FILES = "filta:text(6) filtb:text(6) soufilename:text(16) dcfilename:text(16)"

POINTER = Structure("Pointer_Rec", """
    pointer_version:u2 type_integer type_real file_structure vms_rec_size:i4
    file_header:i4 qs_section:i4 data_section:i4 opt_section:i4 map_section:i4 totbytes:i4
    header_version:u2 roadmap_version:u2 data_version:u2 itest:i4 rtest:real spare
""", 0x1011)  # fmt: skip
FILE_HEADER = Structure("File_Header_Rec", """
    fileverno:i4 progverno:i4 progname:text(16) filecredate:text(11) filecretime:text(8)
    first_time:when last_time:when orb_st_time:when orb_en_time:when
    ndatasets:i4 maxsamps:i4 ntot_qs:i4 nrep_qs:i4 ntot_opt:i4
    file_type:text(3) spacecraft:text(3) instrument:text(3) machine:text(3) fileid:text(13)
    comment1:text(80) comment2:text(80) refverno:i2 ref2verno:i2 progverno2:i2 progname2:text(16) spare(26)
""", 0x1021)  # fmt: skip

QUASI_STATIC = {
    "general_qs": Structure("QS_General1_Rec", f"""{_VALID}
        scoffset:i2(3) hxtoffset:i2(3) sxtoffset:i2(3) bcsaoffset:i2(3) bcsboffset:i2(3) offset_version:i2
        bangle:i4 dpf time_sol_ver:i2 spare(11)""", 0x1011),
    "bcs_qs_instr": Structure("BCS_QS_Instr_Rec", f"""{_VALID}
        scaval(2,4) hv_control stim_control fe26_thresh chan_mfd saa_thresh flr_risethresh flr_decaythresh flr_optionid
        sensitivity(4) posgain:i4(4) posoffset:i4(4) bcs2dp_ver:i2 spare(12)""", 0x2011),
    "bcs_qs_conv": Structure("BCS_QS_Conv_Rec", f"""{_VALID}
        hv_conv:i4(2) temp_conv:i4(2) solution_ver:i2 spare(32)""", 0x2031),
    "bcs_qs_group": Structure("BCS_QS_Group_Rec", """
        entry_type:u2 created:when length:i2 modeid:i2 ngrp(4) groups:i2(10,4) spare(32)""", 0x2041),
    "hxt_qs_instr": Structure("HXT_QS_Instr_Rec", f"{_VALID} spare(50)", 0x4011),
    "hxt_qs_conv": Structure("HXT_QS_Conv_Rec", f"""{_VALID}
        off_dhk:i4(2) off_pc:i4(2) off_ph:i4(2) off_hxa:i4(2) energy:i4(5) hv_conv:i4(2) temp_conv:i4(2)
        solution_ver:i2 spare(44)""", 0x4021),
    "sxt_qs_instr": Structure("SXT_QS_Instr_Rec", f"""{_VALID}
        gain_const:i2 dc_fileid:text(11) solution_ver:i2 spare(3)""", 0x3011),
    "sxt_qs_conv": Structure("SXT_QS_Conv_Rec", f"{_VALID} temp_conv:i2(10,2) solution_ver:i2 spare(8)", 0x3021),
    "wbs_qs_instr": Structure("WBS_QS_Instr_Rec", f"{_VALID} gain(32) spare(18)", 0x5011),
    **{
        f"wbs_qs_{name.lower()}": Structure(f"WBS_QS_{name}_Rec", f"""{_VALID}
            sxs_pc:i4 hxs_pc:i4 grs_pc1:i4 grs_pc2:i4 rbm_pc:i4 gbd_pc:i4 dhk:i4 solution_ver:i2 spare(20)""", version)
        for name, version in (("Offset", 0x5021), ("Del", 0x5031))
    },
    "wbs_qs_conv1": Structure("WBS_QS_Conv1_Rec", f"""{_VALID}
        sxs_ph0:i4 sxs_phw:i4 hxs_ph0:i4 hxs_phw:i4 hxs_chw:i4 rbm_ph0:i4 rbm_phw:i4 rbm_chw:i4
        grs1_ph0:i4 grs1_phw:i4 grs1_chw:i4 grs2_ph0:i4 grs2_phw:i4 grs2_chw:i4 grsh_ph0:i4 grsh_phw:i4
        solution_ver:i2 spare(48)""", 0x5041),
    "wbs_qs_conv2": Structure("WBS_QS_Conv2_Rec", f"""{_VALID}
        sxs_hv0:i2 sxs_hvc:i2 hxs_hv0:i2 hxs_hvc:i2 grs1_hv0:i2 grs1_hvc:i2 grs2_hv0:i2 grs2_hvc:i2 rbm_hv0:i2 rbm_hvc:i2
        sxst_tm0:i2 sxst_tmc:i2 hxst_tm0:i2 hxst_tmc:i2 grst_tm0:i2 grst_tmc:i2 rbmt_tm0:i2 rbmt_tmc:i2
        solution_ver:i2 spare(12)""", 0x5051),
}  # fmt: skip

GENERAL_INDEX = Structure("GEN_Index_Rec", f"""
    index_version:u2 time:when {_FRAME_STATUS}
    pntg_angle:i4(3) pntg_trace pntg_jitter telemetry sirius(5) data_quality nmisssamps:i4 startsamp:i4
    data_word_type nindexstruct:i2 nindexbyte:i2 ndatabyte:i4 {_POWER} sxt_control spare(15)
""", 0x1011)  # fmt: skip
SHORT_GENERAL_INDEX = Structure("GEN2_Index_Rec", """
    index_version:u2 spare1(2) time:when dp_mode dp_rate data_word_type spare2(3) nindexbyte:i2 spare3(2) ndatabyte:i4
    spare(8)
""", 0x1021)  # fmt: skip
GENERAL_INDEXES = GENERAL_INDEX, SHORT_GENERAL_INDEX
INDEXES = {
    "bcs_index": Structure("BCS_Index_Rec", """
        index_version:u2 dp_time_out(4) blockid modeid moderepnum controltally controlbyte dgi
        nsamppchan:i2(4) total_cnts:i2(4) dp_flags bcs_status missbasicdata missmodeid length:i2 spare(14)
    """, 0x2011, "divided by 10", "total_cnts"),
    "hxt_index": Structure("HXT_Index_Rec", f"""
        index_version:u2 pow_stat(2) hv_stat(2) hxt_mon(2) gain_control(64) hv_control(8) hv_values(8) temps(21)
        dhk_data(64) {_HXT_SUMS} datarectypes spare(8)
    """, 0x4011, _COMPRESSED, "dhk_data", counted=True),
    "sxt_index": Structure("SXT_Index_Rec", f"{_SXT_INDEX} spare(9)", 0x3012),
    "wbs_index": Structure("WBS_Index_Rec", f"""
        index_version:u2 pow_stat(2) gbd_status1 gbd_status2 pios(8,2) ahk_hv(5) ahk_temp(4) bcs_a_temp
        {_WBS_SUMS} datarectypes nmf spare(14)
    """, 0x5011),
}  # fmt: skip
FURTHER_INDEXES = {
    "sxt_ground_index": Structure("SXT_Gnd_Idx_Rec", f"""
        {_BENCH} az:real el:real cexp:real aexp:real {_BENCH_FILES} spare(20)
    """, 0x3021),
    "sxt_processing_index": Structure("SXT_Proc_Idx_Rec", """
        index_version:u2 operation tech_ver:i2 other_time:when spare(21)
    """, 0x3031),
}  # fmt: skip
# SolarSoft changed the four reals to integers, and kept the version.
INTEGER_GROUND_INDEX = Structure("SXT_3021_Gnd_Idx_Rec", f"""
    {_BENCH} az_tenth_arcsec:i4 el_tenth_arcsec:i4 cexp_us:i4 aexp_us:i4 {_BENCH_FILES} nimg_sum:i2 spare(18)
""", 0x3021)  # fmt: skip
LATER_SXT_INDEX = Structure("SXT_3013_Index_Rec", f"{_SXT_INDEX} extra:i4 spare(5)", 0x3013)
LATER_PROCESSING_INDEX = Structure("SXT_3032_Proc_Idx_Rec", """
    index_version:u2 q_subimg:i2 corner_ext:i2(2) shape_ext:i2(2) q_12bit:i2 time_12bit:i4(2) day_12bit:i2(2)
    q_dark_sub:i2 time_dark:i4(2) day_dark:i2(2) q_leak_sub:i2 time_leak:i4 day_leak:i2 q_exp_norm:i2 expdur:real
    pixel_size:real q_registered:i2 reg_program:i2 q_reg_bef_ass:i2 q_sun_rot:i2 q_roll_corr:i2
    arcsec_shift:real(2) corner_sav:real(2) sun_center:real(3) sun_center_ver:i2
    q_merged:i2 time_merged:i4 day_merged:i2 q_interp:i2 time_interp:i4(2) day_interp:i2(2)
    q_composite:i2 time_compos:i4(3) day_compos:i2(3) q_projection:i2 proj_tech:i2 qflat_field:i2 flat_tech:i2
    q_compression:i2 percentd percentover q_extra:i2(2) extra1:i4(2) extra2:real(2) spare(4)
""", 0x3032)  # fmt: skip

DATA = {
    "cba_data": Structure("CBA_Data_Rec", "basic(4,8,64)", note="raw telemetry"),
    "hxt_pc": Structure("HXT_PC_Data_Rec", "pc_data(4,64,4)", note=_COMPRESSED, counted=True),
    "wbs_dhk": Structure("WBS_DHK_Data_Rec", """
        sxs_ud1(8) sxs_adct1(8) sxs_ud2(8) sxs_adct2(8) hxs_ud(8) hxs_adct(8) hxs_cal(8)
        grs_udh1(8) grs_adclt1(8) grs_adcht1(8) grs_udh2(8) grs_adclt2(8) grs_adcht2(8) grs_cal(8)
        rbm_sc_ud(8) rbm_sc_adct(8)
    """, note=_COMPRESSED, counted=True),
    "wbs_pc": Structure("WBS_PC_Data_Rec", """
        sxs_pc11:u2(16) sxs_pc12:u2(16) sxs_pc21:u2(16) sxs_pc22:u2(16) hxs_pc1(32) hxs_pc2(32) gbd_pc1(32) gbd_pc2(32)
        grs_pc11(16) grs_pc12(16) grs_pc21(16) grs_pc22(16) grs_pc13(8) grs_pc14(8) grs_pc15(8) grs_pc16(8)
        grs_pc23(8) grs_pc24(8) grs_pc25(8) grs_pc26(8) rbm_sc_pc1:u2(16) rbm_sc_pc2:u2(16) rbm_sd_pc:u2(16)
    """, note=_COMPRESSED, noted="(hxs|gbd|grs).*", counted=True),
    "wbs_ph": Structure("WBS_PH_Data_Rec", """
        sxs_ph1(128,2) sxs_ph2(128,2) grs_phl1(128) grs_phl2(128) hxs_ph(32,4) rbm_sc_ph(32,4) grs_phh1(16) grs_phh2(16)
    """, note=_COMPRESSED, counted=True),
    "attitude": Structure("ATT_Data_Rec", """
        iru_pow_stat(2) iru_lm(5,2) iru_temp iru:i4(3,8) gas_pow_stat gas_a_hk gas_e_hk gas(3,4)
        tfss_pow_stat tfss_v(2) tfss_temp tfss:i2(2,4) nsas_pow_stat nsas_v(2) nsas_temp nsas:i2(2,4)
        stt_pow_stat stt_stat(3) stt_v stt_temp(2) stt_h_pos:i2(2) stt_v_pos:i2(2) stt_int:i2(2) stt_alarm:i2(2)
        hxa_pow_stat hxa_addr:i2(32,2) hxa_xnum(2) hxa_ynum(2) hxa_gain(2) hxa_gain_cont(2)
        sc_pntg:i4(3,2) pntg_angle:i4(3) pntg_dev:i4(3) pntg_motion:i4(3) pntg_status:i4 pntg_trace pntg_jitter spare(10)
    """),
}  # fmt: skip
HXT_PH = Structure("HXT_PH_Data_Rec", "ph_data(64,64)")

BCS_SYNC_HEAD = Structure("BCS_DPs_Head_Rec", "index_version:u2 nentries:u2 spare(12)", 0x2031)
BCS_SYNC = Structure("BCS_DP_Sync_Rec", f"""
    index_version:u2 time:when {_FRAME_STATUS} all_cnts:u2(4,2) lim_cnts:u2(4,2) acc_cnts:u2(4,2) acc_interval:i2(2)
    pha_counts(8) pha_control(2) specstatus(2) commandstat(2) cpu(4,2) hv_mon(2) crytemp(2) elec_temp spare(11)
""", 0x2022)  # fmt: skip
HXA_SCAN_HEAD = Structure("HXA_Scan_Head_Rec", "index_version:u2 nentries:u2 spare(12)", 0x6011)
HXA_SCAN = Structure("HXA_Scan_Rec", "time:when x_scan_int(2048) y_scan_int(2048) nposcan:i2 spare(8)")

ROADMAPS = {
    "CBA": Structure("CBA_Roadmap_Rec", f"{_ENTRY} dp_mode dp_rate sxt_ffi:i4 sxt_pfi:i4 {_POWER} spare(8)"),
    "BCS": Structure("BCS_Roadmap_Rec", f"""{_ENTRY}
        blockid seqid modeid moderepnum dgi dp_flags bcs_status total_cnts:i2(4) length:i2 controltally spare(4)
    """, note="divided by 10", noted="total_cnts"),
    "HXT": Structure("HXT_RoadMap_Rec", f"""{_ENTRY}
        flare_control flare_status dp_mode dp_rate pow_stat hv_stat {_HXT_SUMS} datarectypes spare(5)"""),
    "SXT": Structure("SXT_RoadMap_Rec", f"""{_ENTRY}
        dp_mode dp_rate pfi_ffi periph explevmode imgparam obsregion seq_num shape_cmd:i2(2) fov_center:i2(2)
        {IMAGE_SUMMARY} flare_status serial_num:i4 aec_status seq_tab_serno:i2 spare(9)"""),
    "WBS": Structure("WBS_RoadMap_Rec", f"{_ENTRY} dp_mode dp_rate pow_stat flags {_WBS_SUMS} nmf spare"),
    "ATT": Structure("ATT_Roadmap_Rec", f"""{_ENTRY}
        dp_mode dp_rate flare_control flare_status rbm_status telemetry_mode cal_status
        {_POWER} sxt_control telemetry spare(9)"""),
}  # fmt: skip
# The pointer's numbers for these layouts, where it gives any. Only SXT's and ATT's are in a source.
ROADMAP_VERSIONS = {"BCS": 0x20F1, "SXT": 0x30F1, "HXT": 0x40F1, "WBS": 0x50F1, "ATT": 0x60F1, "CBA": 0x70F1}
DATA_VERSIONS = {"WBS": (0x50E1, 0x50E2), "ATT": (0x60E2,)}

RAW_IMAGE_FILES = ("SDA", "SPR", "SFR", "SPP")
DESATURATED_FILES = ("SFD", "SFM")
_DERIVED_FILES = ("SBS", "SBC", "SPS", "SFC", "SGB", "SFS", "SFT", "SFW", "SDC", "SDP", "SDW", "SSC", "SSE", "SSW")
INSTRUMENT_OF_FILE = {"CBA": "CBA", "BDA": "BCS", "HDA": "HXT", "WDA": "WBS", "ADA": "ATT", "ATT": "ATT"}
INSTRUMENT_OF_FILE |= dict.fromkeys((*RAW_IMAGE_FILES, *DESATURATED_FILES, *_DERIVED_FILES), "SXT")
