"""The columns that every spacecraft's encyclopedia has. A spacecraft adds its own after them."""

import pyarrow as pa

from crs_core.basics.tables import TEXT, TIME, field
from crs_core.reduction.timeline import QUALITY_NAMES

VOLUME = field("volume", "int32", "Whole volumes since 1977-01-01T00:00Z")
KEYS = [VOLUME, field("chapter", "int16", "From 1 within the volume, in time order")]
BLOCK_TIME = field("time", TIME, "Start of the block")
CALIBRATION = field("calibration", "bool", "From the internal stimulus, not from particles")
SLOT = field("slot", "int16", "Place in the rate summary, from 1")
RATE_NAME = field("name", TEXT, "Name of the rate")
QUALITY = field("quality", "uint8", "Worst of the frames that carry it: 0 fill, 1 poor, 2 good, 3 excellent")
CODES = pa.list_(pa.field("element", pa.uint8()))
RAW_RATES_HEAD = field(
    "raw_rates_head",
    CODES,
    "Two commutator positions, two gains (1 high) and two gain modes (1 fixed) of the first readouts;"
    " only classic tapes have them",
)

VOLUMES = [
    VOLUME,
    field("start", TIME, "Start of the volume"),
    field("stop", TIME, "End of the volume"),
    field("chapters", "int16", "Number of chapters"),
    field("chapter_codes", CODES, "Subject matter code of each chapter"),
    field("seconds", "float64", "Time that the chapters cover", "s"),
    field("frames", "int32", "Minor frames, fill included"),
    field("dqsum", "int32", "Quality sum: the frames, weighted by their quality"),
    field("quality_level", "uint8", "Lowest frame quality that is summed"),
    field("analog_limits", TEXT, "Acceptable range or change of each analog value, as JSON"),
    field("satellite", "int64", "Satellite number, as the tape gives it"),
    field("program_version", "uint8", "Version of the program that wrote the volume"),
    field("program_date", TIME, "Date of that version"),
    field("created", TIME, "Day on which the volume was made; only classic tapes have it"),
]
CHAPTERS = [
    *KEYS,
    field("start", TIME, "Start of the first block"),
    field("stop", TIME, "End of the last block"),
    field("tape", TEXT, "Name of the tape"),
    field("simulated", "bool", "The tape says that the simulator wrote it"),
    CALIBRATION,
    field("subject_code", "uint8", "The flags of this row as the classic subject matter code"),
    field("status_unusual", "bool", "The instrument is not in its nominal state"),
    field("analog_unusual", "bool", "An analog value is outside its limits"),
    field("gap", "bool", "Follows a gap"),
    field("mode_change", "bool", "Follows a change of bit rate or data mode"),
    field("status_change", "bool", "Begins with a change of status"),
    field("blocks", "int32", "Number of blocks"),
    field("blocks_left_out", "int32", "Blocks whose readouts are not summed"),
    field("frames", "int32", "Minor frames, fill included"),
    *(field(f"frames_{name}", "int32", f"Minor frames of quality {code}") for code, name in QUALITY_NAMES.items()),
    field("dqsum", "int32", "This chapter's share of the volume's quality sum"),
    field("data_types", CODES, "Data types of the chapter's verses"),
]
BLOCKS = [
    *KEYS,
    BLOCK_TIME,
    field("file", "int32", "File on the tape, from 1"),
    field("record", "int32", "Record in that file, from 1"),
    field("byte", "int64", "Place in the decompressed tape image"),
    field("clock", "uint32", "Spacecraft clock"),
    field("left_out", TEXT, "Why its readouts are not summed; null if they are"),
]
RATES = [
    *KEYS,
    SLOT,
    RATE_NAME,
    field("counts", "int64", "Sum of the readouts that are acceptable and pass the trend check", "counts"),
    field("seconds", "float64", "Time over which counts accumulated", "s"),
    field("raw_counts", "int64", "Sum of the acceptable readouts, whatever their trend", "counts"),
    field("raw_seconds", "float64", "Time over which raw_counts accumulated", "s"),
    CALIBRATION,
    field("nominal", "bool", "No term is deleted from this rate, and no detector that it needs is commanded off"),
]
RAW_RATES = [
    *KEYS,
    field(
        "time",
        TIME,
        "Start of the block that carries it, or of its set of readouts in that block. An instrument that reads out"
        " a block late counted it during the block before, which ends at this time",
    ),
    field("counter", "uint8", "Place among the set's readouts, from 1"),
    field("slot", "int16", "The rate that it counted; null where the instrument's state is unknown"),
    field("counts", "uint32", "The readout; null for fill or an instrument that is off", "counts"),
    field("seconds", "float64", "Time over which it accumulated", "s"),
    QUALITY,
    field("agrees_with_previous", "bool", "Trend check against the previous readout; null if not made"),
    field("agrees_with_next", "bool", "Trend check against the next readout; null if not made"),
    field("summed", "bool", "It is part of counts in the rates table"),
    CALIBRATION,
]
COINCIDENCE = [
    *KEYS,
    SLOT,
    RATE_NAME,
    field("terms", "uint16", "The classic map word: a bit for each term that is present"),
    field("condition", TEXT, "The terms present; ! marks an anticoincidence"),
    field("disabled", "bool", "Pulse-height analysis of this rate is commanded off"),
]
PHA_HISTORY = [
    *KEYS,
    field("system", TEXT, "The analyzer whose event slots these are"),
    field("slots", "int32", "Event slots in the chapter"),
    field("null_events", "int32", "Slots that held no particle"),
    field("padded", "int32", "Slots that were not received"),
    field("previous_types", CODES, "Data types of the 16 slots before the chapter"),
    field("data_types", CODES, "Data type of each slot; 0 for a null event, null where padded"),
]
EVENTS = [
    *KEYS,
    BLOCK_TIME,
    field("data_type", "uint8", "The event's verse"),
    field("rate", TEXT, "Name of the rate that counts events of this type"),
    QUALITY,
    field("tag", "uint16", "Tag bits"),
    *(field(f"pha{n}", "uint16", f"Pulse height {n}", "channel") for n in (1, 2, 3)),
    CALIBRATION,
    field("left_out", "bool", "Its block is left out of the sums"),
]
