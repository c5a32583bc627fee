"""The tables that Experiment 7's tapes fill."""

from crs_core.basics.tables import TEXT, TIME, field, key
from crs_core.missions.helios.layout import HEADER, REGISTERS, SUBCOM

_PAGE_TIME = key(field("time", TIME, "Start of the page: a quarter of the way from one record's time to the next"))
_CALIBRATION = field("calibration", "bool", "An internal calibrator was on")
HEADER_NAMES = (HEADER.names or ())[4:]
TABLES = {
    "rates": [
        key(field("time", TIME, "Start of the set: an eighth of the way from one record's time to the next")),
        key(field("name", TEXT, "As in Table 3, with the sector from 1 in brackets")),
        key(field("sequence_id", "int16", "The commutator's position")),
        field("counts", "int64", "In one readout", "counts"),
        _CALIBRATION,
        field("power_on", "bool", "The page's power status"),
        field("seconds", "float64", "For which it counted. Null for SXRY, and in a mode that Table 3.3 lacks", "s"),
        field("set_seconds", "float64", "How long the set lasts, or 0 if that is unknown", "s"),
    ],
    "events": [
        _PAGE_TIME,
        key(field("slot", "int16", "Place among the record's events, from 1")),
        field("telescope", TEXT, "HET or LET"),
        field("event_type", "uint8", "0 to 3 for the HET, 0 or 1 for the LET"),
        field("pha1", "uint16", "A, CIII or DI, as on the tape: the channel is one more, and 4095 is 0"),
        field("pha2", "uint16", "B or DII, alike"),
        field("pha3", "uint16", "CI+CII or E, alike"),
        field("pha1_is_c3", "bool", "HET only"),
        field("c2_fired", "bool", "HET only: CII passed its threshold"),
        field("sector", "uint8", "From 0"),
        field("priority", "uint8", "Priority rank"),
        _CALIBRATION,
    ],
    "pha_histograms": [
        key(field("time", TIME, "Start of the record")),
        key(field("quantity", TEXT, "An amplitude, or a telescope's sector or event type")),
        key(field("channel", "int16", "0 to 50, and 51 for all above; or the sector or type")),
        field("events", "int32", "No row stands for none", "counts"),
    ],
    "pha_rates": [
        _PAGE_TIME,
        key(field("word", "int16", "Place among the record's rates, from 1. No source names them")),
        field("counts", "int64", "In one readout", "counts"),
    ],
    "housekeeping": [
        key(field("time", TIME, "Start of the page, or in format 5 of its half")),
        key(field("subcom", "int16", "Place in the record, from 1")),
        *(
            field(name, "int32", "As on the tape, unconverted", "rpm" if name == "spin_rpm" else None)
            for name in (*(SUBCOM.names or ()), *REGISTERS)
        ),
        *(field(name, "int32", "From the record's header") for name in HEADER_NAMES),
    ],
}
