"""Electrons, by ranges: those of a range all stop in one detector, and have one geometry factor."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.response.stack import Analyzer, Detector, Stack

_STEPS_PER_RANGE = 128
# Near minimum ionization. With it, each of the HET's ranges reaches its last detector and no further.
_MEV_PER_MM = 0.39


class Range(NamedTuple):
    last_detector: str
    e_min: float
    e_max: float
    """In MeV."""
    cm2_sr: float


HET_RANGES = {
    "BS4E": Range("C4", 2.6, 5.1, 1.46),
    "BS3E": Range("C3", 5.1, 8, 1.25),
    "BS2E": Range("C2", 8, 12, 0.96),
}
"""Table 4 of the System Guide."""
STAND_IN_TET_RANGES = {
    "D12": Range("D2", 2.5, 5, 3.12),
    "D13": Range("D3", 5, 10, 2.14),
    "D14": Range("D4", 10, 20, 1.53),
    "D15": Range("D5", 20, 35, 1.14),
    "D16": Range("D6", 35, 60, 0.86),
    "D17": Range("D7", 60, 110, 0.66),
}
"""The factors are Table 7's. The energies are MADE UP: the guide gives only about 5 to 110 MeV for the whole TET."""
RANGES = HET_RANGES | STAND_IN_TET_RANGES

# Table 3. Table 4 gives the thickness of D4 alone. No analyzer reads past D2: the third here only fills the place.
TET = Stack(
    "TET",
    "",
    tuple(Detector(f"D{number}", 3.0, 0.5) for number in range(1, 8)),
    Detector("D8", 3.0, 0.2),
    (Analyzer("D1", "pha1", 0.0194, 0, 128), Analyzer("D2", "pha2", 0.0194, 0, 128), Analyzer("", "pha3", 1, 0)),
    tuple(each.cm2_sr for each in STAND_IN_TET_RANGES.values()),
)
RANGES_BY_FRONT_DETECTOR: Mapping[str, Mapping[str, Range]] = {"B1": HET_RANGES, "D1": STAND_IN_TET_RANGES}


def stopping(stack: Stack, span: Range) -> tuple[Array, Array, Array]:
    """For steps across a range: the MeV, the acceptance in cm² sr MeV, and the MeV left in each layer."""
    edges = np.geomspace(span.e_min, span.e_max, _STEPS_PER_RANGE + 1)
    energy, last = np.sqrt(edges[:-1] * edges[1:]), [each.name for each in stack.layers].index(span.last_detector)
    deposits = np.zeros((len(stack.layers), len(energy)))
    deposits[: last + 1] = [[_MEV_PER_MM * each.thickness_mm] for each in stack.layers[: last + 1]]
    # A HET's last detector takes all that is left. The TET's ranges are too long for its detectors to hold it.
    if stack != TET:
        deposits[last] = np.maximum(energy - deposits[:last].sum(axis=0), 0)
    return energy, np.diff(edges) * span.cm2_sr, deposits
