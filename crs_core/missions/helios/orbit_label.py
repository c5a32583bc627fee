"""The label of an ORB/ATT EDR. No source gives the records that follow it."""

import numpy as np
import pyarrow as pa

from crs_core.basics import ibm, tape_dates
from crs_core.basics.errors import TapeError
from crs_core.basics.user_times import iso
from crs_core.missions.helios import SPACECRAFT
from crs_core.reduction.format import Facts, Format, Inputs, Product, Stage
from crs_core.settings.tape_options import TapeOptions
from crs_core.tapes.findings import Findings
from crs_core.tapes.image import TapeImage

LENGTH = 78
# First and last character, from 1.
FIELDS = {
    "international_code": (1, 7),
    "tape_type": (9, 11),
    "year": (24, 25),
    "start_day": (27, 29),
    "start_time": (31, 36),
    "stop_day": (38, 40),
    "stop_time": (42, 47),
    "master_tape": (49, 52),
    "master_file": (54, 55),
    "generated": (57, 62),
    "run": (64, 66),
    "file": (68, 69),
    "reel": (71, 72),
    "experimenter": (74, 76),
}
_BCD_ON_TAPE = " 1234567890=???? /STUVWXYZ?,(???-JKLMNOPQR?$*???+ABCDEFGHI?.)???"
_BCD_IN_MEMORY = "0123456789?=????+ABCDEFGHI?.)???-JKLMNOPQR?$*??? /STUVWXYZ?,(???"


def _label(data: bytes) -> str | None:
    """In BCD with or without its parity bit, or as a copy may have translated it."""
    bcd = ("".join(code[byte & 0x3F] for byte in data) for code in (_BCD_ON_TAPE, _BCD_IN_MEMORY))
    spellings = (data.decode(ibm.EBCDIC), data.decode("latin-1"), *bcd)
    return next((text for text in spellings if len(text) == LENGTH and text[7:23].strip() == "ORB"), None)


def _labels(image: TapeImage) -> dict[int, Facts]:
    """By the index of each file's first record."""
    texts = {
        index: _label(image.record(index, LENGTH)) for index in np.flatnonzero(image.records["number"] == 1).tolist()
    }
    return {index: _facts(text) for index, text in texts.items() if text}


def _facts(text: str) -> Facts:
    facts: Facts = {name: text[first - 1 : last].strip() for name, (first, last) in FIELDS.items()}
    for end in ("start", "stop"):
        year, day, clock = facts["year"], facts[f"{end}_day"], facts[f"{end}_time"].zfill(6)
        if all(each.isascii() and each.isdigit() for each in (year, day, clock)):
            next_year = end == "stop" and day.zfill(3) < facts["start_day"].zfill(3)
            ms = (int(clock[:2]) * 3600 + int(clock[2:4]) * 60 + int(clock[4:])) * 1000
            moment = tape_dates.full_year(np.array(int(year) + next_year)), np.array(int(day)), np.array(ms)
            facts[end] = iso(int(tape_dates.from_day_of_year(*moment))) if tape_dates.is_valid(*moment) else None
    return facts


def _verify(image: TapeImage, options: TapeOptions) -> Product:
    labels = list(_labels(image).values())
    return Product(facts={"spacecraft": None, "orbit_labels": len(labels)} | labels[0])


def _refuse(inputs: Inputs) -> Product:
    raise TapeError("is a Helios ORB/ATT tape, whose records no source describes; `crs inspect` shows its label")


def _list_labels(image: TapeImage, options: TapeOptions) -> tuple[pa.Table, Findings]:
    return pa.Table.from_pylist(list(_labels(image).values())), image.findings


ORBIT = Format(
    "helios-orbit",
    "Helios ORB/ATT tape",
    SPACECRAFT,
    lambda image: bool(_labels(image)),
    _verify,
    {"work": Stage(_refuse, 1)},
    _list_labels,
)
