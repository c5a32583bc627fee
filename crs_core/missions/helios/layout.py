"""The records of Experiment 7's RATES and PHA tapes: a header, then four pages.

Format group 1 is telemetry formats 1, 2 and 3. Group 2 is format 5, whose pages hold the subcom twice.
"""

from functools import cache
from typing import Any, Literal

import numpy as np

Kind = Literal["RATES", "PHA"]
PAGES = 4
DAY_ONE = "1972-01-01"
DAYS = range(1, 5480)  # to the end of 1986
BIT_RATES = tuple(8 << n for n in range(10))
FORMATS = (1, 2, 3, 5)
RATIOS = (0, 1, 3, 5)
RATE_BLOCKS_IN_PAGE = 32

HEADER = np.dtype(
    [
        ("ms", ">i4"),
        ("next_ms", ">i4"),  # of the page that should follow this record
        ("day", ">i2"),
        ("next_day", ">i2"),
        ("round_trip_light_time", ">i4"),
        ("clock", ">i4"),
        ("absolute_file", ">i2"),
        ("time_correction", ">i2"),
        ("pha_to_rate_ratio", ">i2"),
        ("bit_rate", ">i2"),
        ("telemetry_format", ">i2"),
        ("frame_counter_correction", ">i2"),
        ("data_type", ">i2"),
        ("data_quality", ">i2"),
    ]
)
# A record has no spare byte, so the simulator spells its mark in two words that nothing is worked out from.
SIMULATED_MARK = {"round_trip_light_time": int.from_bytes(b"SIMU"), "clock": int.from_bytes(b"LATE")}
_ANALOG = (
    "spin_rpm", "het_temp", "vlet1_temp", "vlet2_temp", "let_temp", "mounting_plate_temp", "xray_temp",
    "blanket_plate1_temp", "blanket_plate2_temp", "electronics_temp", "base_plate_temp",
    "plus_12_v", "plus_6_v_digital", "plus_6_v_analog", "plus_7_75_v", "plus_4_7_v", "front_base_plate_temp",
    "power_status",
)  # fmt: skip
_FLAGS = (
    "xray_window_clock", "xray_window_data", "calibrator_a", "calibrator_b",
    "xray_high_voltage", "sector_synchronizer", "force_blackout", "xray_sector_data_mode",
)  # fmt: skip
SUBCOM = np.dtype([*((name, ">i2") for name in _ANALOG), *((name, "u1") for name in _FLAGS)])
REGISTERS = ("xray_command_register", "xray_execute_register")

# From the first bit of an event's three halfwords: name and width.
EVENT_BITS = (
    ("missing", 1), ("het", 1), ("event_type", 2), ("pha1", 12), ("pha2", 12), ("pha3", 12),
    ("c2_fired", 1), ("sector", 3), ("pha1_is_c3", 1), ("priority", 2), ("null", 1),
)  # fmt: skip

# Table 3: how many rates each counter takes in turn, as its sequence ID counts from 0 to 7.
_SECTORED_TURNS = {"SR1": 4, "SR2": 8, "SR3": 8, "SXRY": 1}
_UNSECTORED_TURNS = (1, 2, 2, 2, 2, 2, 2, 2, 2, 8, 2, 2, 2, 8, 4, 4, 8, 4, 4, 1)
SECTORS = 8
SECTORED_WORDS = 32
SECTOR_CENTRES = 2 * np.pi * (np.arange(SECTORS) + 0.5) / SECTORS
"""In radians of roll. Sector 1 is the first 45° after the roll index pulse."""


def _names_in_set(sequence_id: int) -> list[str]:
    def turn(turns: int) -> str:
        return "ABCDEFGH"[sequence_id % turns] * (turns > 1)

    sectored = [f"{name}{turn(turns)}({n})" for name, turns in _SECTORED_TURNS.items() for n in range(1, 9)]
    return sectored + [f"R{n}{turn(turns)}" for n, turns in enumerate(_UNSECTORED_TURNS, 1)]


_NAMES = [_names_in_set(sequence_id) for sequence_id in range(8)]
RATE_NAMES = tuple(dict.fromkeys(names[word] for word in (*range(32, 52), *range(32)) for names in _NAMES))
NAME_OF_WORD = np.array([[RATE_NAMES.index(name) for name in names] for names in _NAMES])
"""By sequence ID and word of a set."""
TURN_OF_NAME = {name: (turns.index(name), len(set(turns))) for turns in zip(*_NAMES, strict=True) for name in turns}
"""A rate's place, from 0, among those that share its counter, and their number."""


@cache
def record_layout(kind: Kind, telemetry_format: int, ratio: int) -> np.dtype[Any]:
    page: list[tuple[Any, ...]] = [("subcom", SUBCOM, (2 if telemetry_format == 5 else 1,))]
    page += [(name, ">i2") for name in REGISTERS]
    if kind == "RATES":
        # For each of two sets: the unsectored ID, then the sectored; and 32 sectored rates, then 20 unsectored.
        page += [("sequence_ids", ">i2", (2, 2)), ("rates", ">i4", (2, 52))]
    else:
        page += [("rates", ">i4", (8,)), ("events", "u1", (RATE_BLOCKS_IN_PAGE * ratio, 6))]
    return np.dtype([("header", HEADER), ("pages", page, (PAGES,))])
