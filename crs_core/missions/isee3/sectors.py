"""Where the telescopes look during each of the eight sectors (Programmer's Guide, Appendix C)."""

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.missions.isee3.rates import RATE_NAMES

SECTORED_RATES = [name.removesuffix("(1)") for name in RATE_NAMES if name.endswith("(1)")]
SECTORS = 8
SECTOR_RADIANS = 2 * np.pi / SECTORS

# Sector 1 begins as facet 5 faces the Sun. The 16 facets are numbered in the sense of the spin.
_FACET_DEGREES = 22.5
_LOOK_AT_SUN_PULSE = {
    "A": (2.5 - 5) * _FACET_DEGREES,  # where facets 2 and 3 meet
    "B": (2.5 - 5) * _FACET_DEGREES + 180,
    "L": (8 - 5) * _FACET_DEGREES - 15,  # facet 8, turned towards 7
}


def sector_centres(rate: str) -> Array:
    """In radians from the Sun, in the sense of the spin: anticlockwise as seen from ecliptic north."""
    first_edge = np.radians(_LOOK_AT_SUN_PULSE[rate.lstrip("I")[0]])
    centres: Array = first_edge + SECTOR_RADIANS * (np.arange(SECTORS) + 0.5)
    return centres
