"""Yohkoh's tables. Most are one structure, behind the key columns that they all share."""

import pyarrow as pa

from crs_core.basics.tables import TEXT, TIME, field, key
from crs_core.missions.yohkoh import layout, log_layout
from crs_core.missions.yohkoh.structure import Structure, counts_field, united

KEYS = [
    key(field("time", TIME, "Of the data set or entry; for what describes a whole file, of the file's first")),
    key(field("file_type", TEXT, "Such as SPR or HDA")),
    key(
        field("variant", "int64", "Tells apart rows of one time: an image's number, type and region, or a BCS block ID")
    ),
    key(field("repeat", "int32", "From 0, among a file's rows that are alike in the other keys")),
]
_FILE = field("file", TEXT, "Name of the tape that it came from")
_COMPRESSED = "As telemetered, and so still compressed"

STRUCTURES: dict[str, Structure] = {
    "files": layout.FILE_HEADER,
    **layout.QUASI_STATIC,
    "general_index": layout.GENERAL_INDEX,
    **layout.INDEXES,
    **layout.FURTHER_INDEXES,
    **layout.DATA,
    "bcs_dp_sync": layout.BCS_SYNC,
    "hxa_scans": layout.HXA_SCAN,
    "orbits": log_layout.ORBIT,
    **log_layout.OBSERVING,
    "obs_other": log_layout.OTHER_ENTRY,
    "pointing": log_layout.POINTING,
    "ephemeris": log_layout.EPHEMERIS,
    "event_log": log_layout.COMMON_EVENT,
    "event_log_pfi": log_layout.PFI_EVENT,
    **dict(log_layout.SUMMARIES.values()),
}
_OTHER_VERSIONS = {
    "general_index": [layout.SHORT_GENERAL_INDEX],
    "sxt_index": [layout.LATER_SXT_INDEX],
    "sxt_ground_index": [layout.INTEGER_GROUND_INDEX],
    "sxt_processing_index": [layout.LATER_PROCESSING_INDEX],
    "orbits": [log_layout.LATER_ORBIT],
    "ephemeris": [log_layout.FIRST_EPHEMERIS, log_layout.LATER_EPHEMERIS],
}
VERSIONS = {name: [each, *_OTHER_VERSIONS.get(name, [])] for name, each in STRUCTURES.items()}
"""Every layout of a table's rows. The table has the columns of them all."""
SEARCH_FIELDS = [
    field("instrument", TEXT, "SXT, HXT, BCS, WBS, ATT or CBA"),
    field("mode", TEXT, "The data processor's: flare, quiet, night or bcs-out"),
    field("telemetry_rate", TEXT, "low, medium or high"),
    _FILE,
    field("file_id", TEXT, "From the file's header"),
    field("data_set", "int32", "Place among the file's good data sets, from 0"),
]


def _table(*groups: list[pa.Field]) -> list[pa.Field]:
    return united([KEYS, *groups])


TABLES = {
    "roadmap": _table(SEARCH_FIELDS, *(each.fields for each in layout.ROADMAPS.values())),
    "sxt_images": _table(
        [
            *(field(name, "int32", "In summed pixels") for name in ("width", "height")),
            field("pixel_type", TEXT, "uint8, int16, int32 or float32"),
            field("encoding", TEXT, "compressed, logarithmic, low 8 bits, high 8 bits, or full value"),
            field(
                "pixels", pa.large_binary(), "Row by row, little-endian; see encoding for whether they are compressed"
            ),
            field(
                "decompressed_pixels",
                pa.large_binary(),
                "As pixels, in 16 bits without sign; null unless they are known to have SXT's own compression",
                "DN",
            ),
        ]
    ),
    "bcs_spectra": _table([field("bins", pa.large_binary(), f"The four channels end to end. {_COMPRESSED}")]),
    "hxt_ph": _table(
        [
            field("ph_data", pa.large_binary(), f"All or a part of HXT_PH_Data_Rec. {_COMPRESSED}"),
            counts_field("ph_data"),
        ]
    ),
    **{
        name: _table(*(each.fields for each in versions), [_FILE] * (name == "files"))
        for name, versions in VERSIONS.items()
    },
}
