"""What must hold of any ISEE-3 tape's rates, tried under each readout lag and each sense of S3."""

from dataclasses import dataclass

import numpy as np

from crs_core.basics.arrays import Array, Columns
from crs_core.missions.isee3 import events, layout, rates
from crs_core.reduction.comparisons import differ, exceeds, lead
from crs_core.reduction.timeline import GOOD

LAGS = (0, 1, 2)
# The counters whose events wait in a register of their own: A-stopping, B-stopping, penetrating, and each VLET's.
_REGISTERS = [0, 1, 2, 8, 9, 10, 24, 27]
_REGISTER_OF_RATE = {"AS": 0, "BS": 1, "PE": 2}
_REGISTER_OF_TYPE = np.zeros(256, np.int64)
for _type, _rate in events.RATE_OF_TYPE.items():
    _second, _kind = _rate.startswith("II"), _rate.lstrip("I")[:2]
    _REGISTER_OF_TYPE[_type] = _REGISTER_OF_RATE[_kind] + 3 * _second if _kind in _REGISTER_OF_RATE else 6 + _second
# By distance in blocks, the counters that may read the same rate again. R1 to R4 show the gain switch; R8 repeats.
_READ_AGAIN = {1: [0, 1, 2, 3, 8, 9, 10, 11], 2: [4, 5, 6, 12, 13, 14], 8: [7, 15]}
_SECTOR = layout.HET_SECTORS.start
_SECTORS_FACTOR = 1.5
_MOST_SIGMAS = 4


@dataclass(frozen=True)
class Counted:
    """Blocks of known state, each with the readouts that would be its own under each lag."""

    blocks: Columns
    marks: Columns
    row: Array
    """Of the marks, for the block that did the counting."""
    state_row: Array
    """Where the monitor noted that block's state."""

    @classmethod
    def of(cls, blocks: Columns, marks: Columns, lag: int, rows: Array) -> "Counted":
        """`blocks` are in the tape's order, and `marks` were made with this lag."""
        rows = rows[rows + LAGS[-1] < len(marks["time"])]
        usable = marks["stretch"][rows] == marks["stretch"][rows + LAGS[-1]]
        for each in LAGS:
            usable &= ~marks["calibration"][rows + each] & (marks["left_out"][rows + each] == 0)
        return cls(blocks, marks, rows[usable], rows[usable] + lag)

    def counts(self, lag: int) -> Array:
        counts: Array = self.blocks["counts"].take(self.marks["row"][self.row + lag], axis=0)
        return counts

    def sound(self) -> Array:
        """The same readouts must serve under every lag, or the lags could not be compared."""
        sound: Array = self.marks["acceptable"].take(self.state_row, axis=0)
        for lag in LAGS:
            sound &= self.marks["readout_quality"].take(self.row + lag, axis=0) >= GOOD
        powered = [~np.any([self.marks[name][self.row + n] for n in LAGS], axis=0) for name in ("het_off", "vlet_off")]
        sound[~powered[0], layout.HET_COUNTERS] = sound[~powered[1], layout.VLET_COUNTERS] = False
        return sound

    def slots(self, s3_for_het1: int) -> Array:
        het, vlet, *gains = (
            self.marks[name][self.state_row]
            for name in ("het_position", "vlet_position", "het1_high_gain", "het2_high_gain")
        )
        return rates.slots(het & 15, np.column_stack(gains) == 1, vlet & 7, s3_for_het1)

    def sector_share(self) -> Array:
        """Of a block's time, in which the sectors count."""
        length = self.blocks["length_ms"][self.marks["row"][self.state_row]]
        share: Array = 8000 * self.marks["sector_seconds"][self.state_row] / length
        return share

    def events(self) -> Array:
        """The number in each block that came from each register."""
        rows = self.marks["row"][self.row]
        words = {name: self.blocks[name].take(rows, axis=0) for name in ("tag", "pha1", "pha2", "pha3")}
        marks = {name: self.marks[name][self.row] for name in ("frame_quality", "het_on", "vlet_on")}
        slots = events.event_slots(words, marks)
        block, place = np.nonzero(slots.real & (slots.quality >= GOOD))
        cell = block * len(_REGISTERS) + _REGISTER_OF_TYPE[slots.data_type[block, place]]
        return np.bincount(cell, minlength=len(rows) * len(_REGISTERS)).reshape(-1, len(_REGISTERS))


@dataclass(frozen=True)
class Breaches:
    """How often each block breaks each rule."""

    events: Array
    """More events than their rate counted."""
    jumps: Array
    """A rate that differs from its last reading."""
    sectors: Array
    """Sectors that do not add up to their unsectored rate."""

    @property
    def total(self) -> Array:
        total: Array = self.events + self.jumps + self.sectors
        return total


def breaches(counted: Counted) -> dict[tuple[int, int], Breaches]:
    """By lag and sense of S3."""
    sound, analysed, share = counted.sound(), counted.events(), counted.sector_share()
    slots, counts = [counted.slots(s3) for s3 in (0, 1)], [counted.counts(lag) for lag in LAGS]
    outnumbered = [((analysed > each[:, _REGISTERS]) & sound[:, _REGISTERS]).sum(axis=1) for each in counts]
    jumps = _jumps(counted, slots[0], counts, sound)
    vlet = _unequal_sectors(layout.VLET_SECTORS, slots[0], counts, sound, share)
    het = [_unequal_sectors(layout.HET_SECTORS, slot, counts, sound, share) for slot in slots]
    return {
        (lag, s3): Breaches(outnumbered[lag], jumps[lag], vlet[lag] + het[s3][lag]) for lag in LAGS for s3 in (0, 1)
    }


def _jumps(counted: Counted, slot: Array, counts: list[Array], sound: Array) -> Array:
    jumps, stretch = np.zeros((len(LAGS), len(slot)), np.int64), counted.marks["stretch"][counted.row]
    for step, counters in _READ_AGAIN.items():
        own = slot[:, counters] * sound[:, counters]
        near = (counted.row[step:] - counted.row[:-step] == step) & (stretch[step:] == stretch[:-step])
        again = (own[step:] == own[:-step]) & (own[step:] > 0) & near[:, None]
        for lag in LAGS:
            values = counts[lag][:, counters]
            jumps[lag, step:] += (again & differ(values[step:], values[:-step])).sum(axis=1)
    return jumps


def _unequal_sectors(sectors: slice, slot: Array, counts: list[Array], sound: Array, share: Array) -> list[Array]:
    counter, found = rates.unsectored_counter(slot, sectors)
    rows, same_logic = np.arange(len(slot)), rates.SAME_LOGIC[slot[:, sectors.start]]
    found &= sound[:, sectors].all(axis=1) & sound[rows, counter]
    share, unequal = np.where(found, share, 1), []
    for each in counts:
        parts, whole = each[:, sectors].sum(axis=1), each[rows, counter]
        too_few = same_logic & exceeds(whole, parts, 1 / share, _SECTORS_FACTOR)
        unequal.append((found & (exceeds(parts, whole, share, _SECTORS_FACTOR) | too_few)).astype(np.int64))
    return unequal


def s3_lead(counted: Counted, lag: int) -> tuple[float, int]:
    """How strongly the sectors follow HET-I while S3 is 0, in standard deviations; and the blocks that tell.

    The two HETs see the same sky, so only fine differences tell them apart. Sectors share their own telescope's
    chance fluctuations, and any lasting excess of it over the other. The stronger of these two signs is given.
    """
    marks, at = counted.marks, counted.state_row
    position, gain = marks["het_position"][at], marks["het1_high_gain"][at]
    first = rates.slots(position & 3, np.column_stack([gain == 1] * 2), np.zeros_like(position), 0)[:, _SECTOR]
    # The A-stopping rates are R1 and R9, and the B-stopping ones R2 and R10.
    counter = (np.where(gain == 1, position & 3, position & 1) > 0).astype(np.int64)
    counts, rows, read = counted.counts(lag), np.arange(len(at)), counted.row + lag
    sound = marks["acceptable"][at, 0] & marks["acceptable"][at, _SECTOR] & (gain == marks["het2_high_gain"][at])
    sound &= (marks["readout_quality"][read, layout.HET_COUNTERS] >= GOOD).all(axis=1) & ~marks["het_off"][read]
    one, two = (counts[rows, counter + shift].astype(np.float64) for shift in (0, layout.HET2.start))
    parts, share = counts[:, layout.HET_SECTORS].sum(axis=1), counted.sector_share()
    used = sound & (one + two > 0) & ~exceeds(parts, np.maximum(one, two), share, _SECTORS_FACTOR)
    one, two, parts, share, kind, s3 = (each[used] for each in (one, two, parts, share, first, position >> 2 & 1))

    def pooled(top: Array, bottom: Array, group: Array) -> Array:
        ratio: Array = (np.bincount(group, top) / np.maximum(np.bincount(group, bottom), 1e-9))[group]
        return ratio

    # Where the sectors' logic is stricter, the share that passes may differ between the telescopes.
    group = 2 * kind.astype(np.int64) + s3 * ~rates.SAME_LOGIC[kind]
    both, sign = one + two, 1 - 2 * s3
    expected = share * both * pooled(parts, share * both, group)
    excess = sign * np.clip((parts - expected) / np.sqrt(expected + 1), -_MOST_SIGMAS, _MOST_SIGMAS)
    chance = np.clip((one - two) / np.sqrt(both), -_MOST_SIGMAS, _MOST_SIGMAS)
    lasting = pooled(one - two, both, kind) * np.sqrt(both) * rates.SAME_LOGIC[kind]
    return max(lead(excess * chance), lead(excess * lasting), key=abs), int(used.sum())
