"""The tables of the ISEE-3 encyclopedia."""

import pyarrow as pa

from crs_core.basics.tables import field
from crs_core.missions.isee3.housekeeping import ANALOG
from crs_core.reduction import schema

SPACECRAFT_WORDS = (58, 59, 60, 61, 62, 63, 122)

TABLES = {
    "volumes": schema.VOLUMES,
    "chapters": [
        *schema.CHAPTERS,
        field("start_clock", "uint32", "Spacecraft clock at the start"),
        field("bit_rate", "int16", "Telemetry rate", "bit/s"),
        field("het_commands", "int64", "Command bits CD1 to CD48, with CD1 the lowest"),
        *(field(f"het{n}_auto_gain", "bool", f"HET {n} switches its gain by itself") for n in (1, 2)),
        *(field(f"vlet{n}_enabled", "bool", f"Pulse-height analysis of VLET {n} is on") for n in (1, 2)),
        field("het_cal_allow", "bool", "HET calibration is enabled"),
        field("het_cal", "bool", "The HET stimulus ran"),
        field("vlet_cal_allow", "bool", "VLET calibration is allowed"),
        field("vlet_cal", "bool", "The VLET stimulus ran"),
        *(field(f"frames_time_quality_{n}", "int32", f"Minor frames of time quality {n}") for n in range(4)),
        *(field(name, "float64", f"{text}, mean", units) for name, (text, units) in ANALOG.items()),
        *(field(f"{name}_inferred", "bool", f"{name} was read outside the chapter") for name in ANALOG),
        *(field(f"position_{axis}_m", "float64", f"Solar ecliptic {axis}, mean", "m") for axis in "xyz"),
        field("spin_period_s", "float64", "Mean of the normal spin readouts, or else the median of those near", "s"),
        field("spin_deviation_s", "float64", "Greatest distance of a normal readout from that mean", "s"),
        field("frames_normal_spin", "int32", "Minor frames in blocks with a normal spin readout"),
        field("frames_wild_spin", "int32", "Minor frames in blocks with a wild or unreadable one"),
        schema.RAW_RATES_HEAD,
    ],
    "blocks": [
        *schema.BLOCKS,
        field("het_position", "uint8", "HET commutator position while the readouts accumulated"),
        field("vlet_position", "uint8", "VLET commutator position while the readouts accumulated"),
        *(field(f"het{n}_high_gain", "bool", f"HET {n} was in high gain then") for n in (1, 2)),
        field("spin_period_s", "float64", "Spin period used for the sectors", "s"),
        field("wild_spin", "bool", "The median of those near stands in for the block's own spin period"),
    ],
    "rates": schema.RATES,
    "raw_rates": [
        *schema.RAW_RATES,
        field("readout_lag", "int8", "Blocks from the start of its counting to `time`; null means 1"),
    ],
    "coincidence": schema.COINCIDENCE,
    "pha_history": schema.PHA_HISTORY,
    "events": schema.EVENTS,
    "spacecraft_words": [
        *schema.KEYS,
        schema.BLOCK_TIME,
        field("frame_quality", pa.binary(64), "Quality of each of the block's 64 frames"),
        *(field(f"word_{n}", pa.binary(64), f"Word {n} of each frame") for n in SPACECRAFT_WORDS),
    ],
}
