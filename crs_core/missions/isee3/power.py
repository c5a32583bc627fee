"""Which rates need a HET detector that CD22 to CD45 have switched off."""

from functools import cache

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.missions.isee3 import commands
from crs_core.missions.isee3.rates import RATE_NAMES

_A_END, _B_END = ("A1", "A2", "C1", "C2", "C3"), ("B1", "B2", "C4", "C3", "C2")
# A slant adds up its end's signals. The guard terms are taken to be levels of all four guards' signals together.
_DETECTORS_OF_TERM = {
    **dict.fromkeys(("SA", "SA1", "SA2"), _A_END),
    "SB": _B_END,
    **dict.fromkeys(("G1", "G1B", "G2", "G3"), ("G1", "G2", "G3", "G4")),
}
_PULSE_HEIGHTS = {"AS": _A_END, "BS": _B_END, "PE": ("B1", "C1", "C2", "C3", "C4")}
_POWER_BITS = sum(1 << (number - 1) for own in commands.POWER_OFF.values() for number in own.values())


def lacks_detector(status: Array, pulse_heights: bool) -> Array:
    """A row for each status, and a column for each slot. A term that is deleted by command needs no detector."""
    lacking = np.zeros((len(status), len(RATE_NAMES) + 1), bool)
    for row in np.flatnonzero(status & _POWER_BITS):
        lacking[row, 1:] = _needed(int(status[row]), pulse_heights) & status[row] != 0
    return lacking


@cache
def _needed(status: int, pulse_heights: bool) -> Array:
    """For each rate, the bits of the commands that switch its detectors off."""
    words, needed = commands.map_words(np.array([status]))[0], np.zeros(len(RATE_NAMES), np.int64)
    for index, name in enumerate(RATE_NAMES):
        rate = name.lstrip("I")
        if rate.startswith("L"):
            continue
        if index < len(words):
            terms = [term.name for term in commands.CONDITIONS[index] if words[index] & term.bit]
            terms += _PULSE_HEIGHTS.get(rate[:2], ()) if pulse_heights else ()
        else:
            terms = [rate[:-1]]  # a single, less the letter of its gain
        detectors = {each for term in terms for each in _DETECTORS_OF_TERM.get(term, (term,))}
        needed[index] = sum(1 << (commands.POWER_OFF[name.removesuffix(rate)][each] - 1) for each in detectors)
    return needed
