"""How long a readout counted, from Table 3.3 and the commutation."""

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.missions.helios.layout import PAGES, SECTORED_WORDS, SECTORS

SETS = 2 * PAGES
"""In a record, which is one cycle of 128 rate blocks. Every counter is read once in a set."""
ROLL_SECONDS = 1.0

# Table 3.3, by bit rate and PHA-to-rate ratio: the cycle in seconds, and the rolls for which the sectors count.
# The scan has a false decimal point in the cycles: 1,770,000 counts at 4,096 a second take 432 s.
MODES = {
    (4096, 5): (432, 52),
    (2048, 5): (432, 52),
    (1024, 3): (576, 69),
    (512, 1): (576, 69),
    (512, 3): (576, 69),
    (256, 1): (576, 69),
    (128, 1): (1152, 138),
    (64, 1): (2304, 276),
    (32, 1): (4608, 552),
    (16, 1): (9216, 1104),
    (8, 1): (18432, 2208),
    (8, 0): (9216, 1104),
}


def cycles_and_rolls(header: Array) -> tuple[Array, Array]:
    """For each record. NaN in a mode that the table lacks."""
    found = np.full((len(header), 2), np.nan)
    for (bit_rate, ratio), row in MODES.items():
        found[(header["bit_rate"] == bit_rate) & (header["pha_to_rate_ratio"] == ratio)] = row
    return found[:, 0], found[:, 1]


def seconds_of_words(header: Array) -> Array:
    """By record and word of a set. NaN for the X-ray sectors, whose width is set by a bit that no source places."""
    cycle, rolls = (each[:, None] for each in cycles_and_rolls(header))
    word = np.arange(52)
    sector = np.where(word < SECTORED_WORDS - SECTORS, rolls * ROLL_SECONDS / SECTORS, np.nan)
    return np.where(word < SECTORED_WORDS, sector, cycle / SETS)
