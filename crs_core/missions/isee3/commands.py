"""The HETs' 48 command bits, and what they do to the coincidence conditions of Table A-3."""

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.reduction.coincidence import DISABLED, nominal_words, parse

CAL_ENABLE, HET1_AUTO_GAIN, HET2_AUTO_GAIN = 46, 47, 48

# HET-I's commands. HET-II's are ten higher.
_SUPPRESS = {"A2": 2, "B2": 3, "G1B": 4, "C1": 5, "C4": 6, "G1": 7}
_DELETE_ANALYSIS = {"AS": 8, "BSe": 9, "BSp": 10, "PEN": 11}
_HET2_SHIFT = 10
_POWER_OFF_ORDER = ["G4", "G3", "G2", "G1", "B2", "B1", "A2", "A1", "C4", "C3", "C2", "C1"]
POWER_OFF = {
    het: {detector: first + n for n, detector in enumerate(_POWER_OFF_ORDER)} for het, first in (("I", 22), ("II", 34))
}

MEANINGS = {
    **{
        command + shift: f"{het} {verb} {what}"
        for het, shift in (("HET-I", 0), ("HET-II", _HET2_SHIFT))
        for verb, commands in (("suppress", _SUPPRESS), ("delete analysis of", _DELETE_ANALYSIS))
        for what, command in commands.items()
    },
    **{number: f"HET-{het} power off {name}" for het, own in POWER_OFF.items() for name, number in own.items()},
    CAL_ENABLE: "calibration enabled",
    HET1_AUTO_GAIN: "HET-I automatic gain",
    HET2_AUTO_GAIN: "HET-II automatic gain",
}

# G1B is the guard term of the unsectored B-stopping rates, which has a bit and a command of its own.
_EITHER_GAIN = [
    ("B1 [B2] [C1]", "PEN"),
    ("B1 [B2] [C1] !G1", None),
    ("B1 [B2] [C4] !C3 SB !G1B", None),
    ("B1 [B2] [C4] !C3 !SB !G1B", None),
    ("B1 [B2] [C4] C3 !C2 SB !G1B", None),
    ("B1 [B2] [C4] C3 !C2 !SB !G1B", None),
    ("B1 [B2] [C4] C3 C2 [!C1] SB !G1B", None),
    ("B1 [B2] [C4] C3 C2 [!C1] !SB !G1B", None),
]
_UNSECTORED = [
    ("A1 [A2] [!C4] [!G1] !G2", "AS"),
    ("B1 [B2] SB [!C1] [!G1B] !G2", "BSp"),
    ("B1 [B2] [C4] !SB [!C1] !G1B", "BSe"),
    *_EITHER_GAIN,
    ("A1 [A2] SA [!C4] !G3", "AS"),
    ("B1 [B2] SB [!C1] !G3", "BSp"),
    *_EITHER_GAIN,
]
_SECTORED = [
    "A1 [A2] [!C4] [!G1] !G2",
    "B1 [B2] SB [!C1] [!G1] !G2",
    "B1 [B2] [C4] SB [!C1] [!G1] !G2",
    "B1 [B2] [C4] [!C1] !SB [!G1] !G2",
    "A1 [A2] SA [!C4] !G3",
    "B1 [B2] SB [!C1] !G2",
]
_SLOTS = [(text, analysis, shift) for shift in (0, _HET2_SHIFT) for text, analysis in _UNSECTORED] + [
    (text, None, shift) for shift in (0, _HET2_SHIFT) for text in _SECTORED for _ in range(9)
]
CONDITIONS = [parse(text) for text, _, _ in _SLOTS]


def is_set(commands: Array, number: int) -> Array:
    """CD1 is the lowest bit of `commands`."""
    bit: Array = commands >> (number - 1) & 1 == 1
    return bit


def is_nominal(commands: Array) -> Array:
    """Nothing is suppressed, deleted or switched off, and both gains are automatic."""
    cd2_to_cd45 = (1 << (CAL_ENABLE - 1)) - 2
    nominal: Array = (commands & cd2_to_cd45 == 0) & is_set(commands, HET1_AUTO_GAIN)
    return nominal & is_set(commands, HET2_AUTO_GAIN)


def map_words(commands: Array) -> Array:
    """The coincidence map of the first 150 rates under each status."""
    states, which = np.unique(commands, return_inverse=True)
    words = np.tile(nominal_words(CONDITIONS), (len(states), 1))
    commanded = {number: is_set(states, number) for number in range(2, 22)}
    for slot, (terms, (_, analysis, shift)) in enumerate(zip(CONDITIONS, _SLOTS, strict=True)):
        for term in (term for term in terms if term.deletable):
            words[commanded[_SUPPRESS[term.name] + shift], slot] ^= term.bit
        if analysis:
            words[commanded[_DELETE_ANALYSIS[analysis] + shift], slot] |= DISABLED
    return words[which]
