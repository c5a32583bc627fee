"""The 254 rates of Table A-3: their names, and the slot that a counter fills in each state."""

import numpy as np

from crs_core.basics.arrays import Array, Columns
from crs_core.missions.isee3 import layout
from crs_core.reduction.readouts import Readouts, derive, of_blocks

_HIGH_GAIN_RATES = "AS BSP BSE PENH PGH BS4P BS4E BS3P BS3E BS2P BS2E".split()
_LOW_GAIN_RATES = "ASZ3 BSZ2 PENL PGL BS4Z2 BS4 BS3Z2 BS3 BS2Z2 BS2".split()
_HET_SECTORED = ("AS", "BSP", "BS4P", "BSE", "ASZ3", "BSZ2")
_HET_SINGLES = ("A1", "A2", "C1", "C2", "C3", "C4", "B2", "B1", "SA1", "SA2", "SB", "G1")
_SINGLE_AT_POSITION = "A1 A2 C1 C2 B1 SA1 SA2 SB C3 C4 B2 G1 B1 SA1 SA2 SB".split()
_TELESCOPES = ("I", "II")
_SECTORS = range(1, 10)  # the ninth is the sum of the eight

RATE_NAMES = (
    *(each + rate for each in _TELESCOPES for rate in _HIGH_GAIN_RATES + _LOW_GAIN_RATES),
    *(f"{each}{rate}({n})" for each in _TELESCOPES for rate in _HET_SECTORED for n in _SECTORS),
    *(each + rate for each in _TELESCOPES for rate in ("LZ2", "LZ12", "LZ3", "LZ2E1", "LZ2E2", "L")),
    *(f"{each}{rate}({n})" for each in _TELESCOPES for rate in ("LZ2", "L") for n in _SECTORS),
    *(each + single + gain for each in _TELESCOPES for gain in "HL" for single in _HET_SINGLES),
    *(each + single for each in _TELESCOPES for single in ("LDI", "LDII", "LE", "LF")),
)
_HET2_SHIFT = np.array([21] * 7 + [24], np.uint8)
_HET2_SECTOR_SHIFT = 54


def _het1_slots(high_gain: bool, position: int) -> list[int]:
    s1 = position & 1
    single = _HET_SINGLES.index(_SINGLE_AT_POSITION[position])
    if high_gain:
        return [1, 3 if position & 3 == 3 else 2, 4, 5, 6 + s1, 8 + s1, 10 + s1, 199 + single]
    return [12, 13, 14, 15, 16 + s1, 18 + s1, 20 + s1, 211 + single]


def _vlet_slots(position: int) -> list[int]:
    s0 = position & 1
    first_sector = (163, 172, 181, 190)[position % 4]
    plain = [151, 153, 154 + s0, 157, 159, 160 + s0, 156 if s0 else 162, 247 + position]
    return plain + [first_sector + sector for sector in range(8)]


_HET1_SLOTS = np.array([[_het1_slots(gain, n) for n in range(16)] for gain in (False, True)], np.uint8)
# By gain, low then high, and by (S2 S1).
_FIRST_HET1_SECTOR = np.array([[79, 88, 79, 88], [43, 52, 61, 70]], np.uint8)
_VLET_SLOTS = np.array([_vlet_slots(position) for position in range(8)], np.uint8)

# Each sectored rate counts all or some of what this unsectored one does. The sectored BS4P has no C3 veto.
_WHOLE_OF_SECTORED = {"BS4P": "BSP"}
_STRICTER_WHEN_SECTORED = ("BS4P", "BSE", "BSZ2")


def _sector_tables() -> tuple[Array, Array]:
    whole, same_logic = np.zeros(256, np.uint8), np.zeros(256, bool)
    for slot, name in enumerate(RATE_NAMES, 1):
        if name.endswith("(1)"):
            rate = name.removesuffix("(1)").lstrip("I")
            whole[slot] = RATE_NAMES.index(name[: name.index(rate)] + _WHOLE_OF_SECTORED.get(rate, rate)) + 1
            same_logic[slot] = rate not in _STRICTER_WHEN_SECTORED
    return whole, same_logic


# By the slot of a first sector: that unsectored slot, and whether the two have the same coincidence condition.
UNSECTORED_SLOT, SAME_LOGIC = _sector_tables()


def unsectored_counter(slot: Array, sectors: slice) -> tuple[Array, Array]:
    """For each block, the counter that counted all that these sectors did, and whether there is one."""
    whole = UNSECTORED_SLOT[slot[:, sectors.start]]
    counter = (slot == whole[:, None]).argmax(axis=1)
    return counter, (whole > 0) & (slot[np.arange(len(slot)), counter] == whole)


def slots(het_position: Array, high_gain: Array, vlet_position: Array, s3_for_het1: int) -> Array:
    """The slot of each of the 40 counters. `high_gain` has a column for each HET."""
    gain = high_gain.astype(np.uint8)
    slot = np.empty((len(gain), layout.COUNTERS), np.uint8)
    slot[:, layout.HET1] = _HET1_SLOTS[gain[:, 0], het_position]
    slot[:, layout.HET2] = _HET1_SLOTS[gain[:, 1], het_position] + _HET2_SHIFT
    sectored = (het_position >> 2 & 1) ^ s3_for_het1
    first = _FIRST_HET1_SECTOR[np.where(sectored, gain[:, 1], gain[:, 0]), het_position & 3]
    slot[:, layout.HET_SECTORS] = (first + sectored * _HET2_SECTOR_SHIFT)[:, None] + np.arange(8)
    slot[:, layout.VLET_COUNTERS] = _VLET_SLOTS[vlet_position]
    return slot


def counters(blocks: Columns, marks: Columns) -> Readouts:
    seconds = np.repeat(blocks["length_ms"][:, None] / 1000, layout.COUNTERS, axis=1)
    seconds[:, layout.HET_SECTORS] = seconds[:, layout.VLET_SECTORS] = marks["sector_seconds"][:, None]
    return of_blocks(marks, blocks["counts"], seconds)


def readouts(blocks: Columns, marks: Columns) -> list[Readouts]:
    """The counters, then the two differences and the two sums of sectors."""
    plain = counters(blocks, marks)
    counts, slot, block_seconds = plain.counts, plain.slot, blocks["length_ms"] / 1000
    groups = [plain]
    for counter in (layout.VLET_RATES.start, layout.VLET_RATES.start + 3):  # R1 − R2 and R4 − R5
        difference = np.maximum(counts[:, counter].astype(np.int64) - counts[:, counter + 1], 0)
        groups.append(derive(plain, [counter, counter + 1], slot[:, counter] + 1, difference, block_seconds))
    for sectors in (layout.HET_SECTORS, layout.VLET_SECTORS):
        parts, total = list(range(sectors.start, sectors.stop)), counts[:, sectors].sum(axis=1)
        groups.append(derive(plain, parts, slot[:, sectors.start] + 8, total, 8 * marks["sector_seconds"]))
    return groups
