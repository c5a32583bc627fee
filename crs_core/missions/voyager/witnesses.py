"""What a tape's events and rates show of the commutator, whatever the settings.

A phase is a set's place in the 32 sets of four records: the commutator's state if its offset is 0.
"""

import numpy as np

from crs_core.basics.arrays import Array, Columns, changes
from crs_core.missions.voyager import layout
from crs_core.missions.voyager.events import is_null
from crs_core.missions.voyager.layout import SETS, STATES, tag_bit
from crs_core.missions.voyager.telemetry import over_event_frames

COMMUTATED = [*range(16), 24, 25, 28]
"""The counters whose order of rates depends on the offset: the HETs', R25, R26 and R29."""
HET_REGISTERS = 3
# The counter that feeds each event register: AS, BS and PEN of each HET, then two for each LET, then the TET.
COUNTER_OF_REGISTER = [0, 1, 2, 8, 9, 10, *range(16, 24), 27]
_NO_REGISTER = len(COUNTER_OF_REGISTER)
_SLOTS_PER_SET = layout.EVENTS // SETS
_TOLERANCE = 0.1  # in the root of a count, so rates within 21 % are alike
_VARIANCE_OF_ROOT = 0.25  # of a Poisson count
_SHARED_READOUTS = 1.5  # neighbouring comparisons share a readout, which raises the variance by up to this
_BY_CHANCE = 7  # the most weight that chance is likely to give one of a counter's 500 pairs of phases


def _register_of_tag() -> Array:
    tag = np.arange(1 << 12)
    first, fourth, block = (tag & tag_bit(number) > 0 for number in (1, 4, 11))
    source = tag >> 2 & 3
    het = np.where(source == layout.HET_A, 0, 1 + first) + HET_REGISTERS * block
    let = 2 * HET_REGISTERS + 4 * block + 2 * fourth + first
    return np.select([source == layout.TET, source == layout.LET], [_NO_REGISTER - 1, let], het).astype(np.uint8)


_REGISTER_OF_TAG = _register_of_tag()


def _sign_test(above: Array) -> Array:
    below = above.swapaxes(1, 2)
    weight: Array = np.maximum(above - below, 0) ** 2 / np.maximum(2 * _SHARED_READOUTS * (above + below), 1)
    return weight


def _t_test(count: Array, total: Array, squares: Array) -> Array:
    """The scatter is the tape's own, but no less than that of counting."""
    count = np.maximum(count, 1)
    mean = total / count
    variance = np.maximum(squares / count - mean**2, _VARIANCE_OF_ROOT)
    weight: Array = (count - 1) / 2 * np.log1p(np.maximum(mean, 0) ** 2 / (_SHARED_READOUTS * variance))
    return weight


class Witnesses:
    """The acceptable events and readouts of records in time order, with a row for each set."""

    def __init__(self, records: Columns, quality_level: int) -> None:
        self._phase = (SETS * (records["clock"] % 4).astype(np.int64)[:, None] + np.arange(SETS)).ravel()
        self._cycle = np.repeat(np.cumsum(changes(records["clock"] // 4)), SETS)
        counts = np.where(records["readout_quality"] >= quality_level, records["counts"].astype(np.float32), np.nan)
        self._counts = counts.reshape(-1, layout.COUNTERS)
        null = is_null(records)
        sound = over_event_frames(np.minimum, records["frame_quality"]) >= quality_level
        register = np.where(sound & ~null, _REGISTER_OF_TAG[records["tag"]], _NO_REGISTER)
        self._register, self._tag, self._null = (
            each.reshape(-1, _SLOTS_PER_SET) for each in (register, records["tag"], null)
        )

    def gain_votes(self) -> Array:
        """By HET, gain and phase, the number of sets in which most of the HET's events have that gain bit."""
        # Until a null event shows the registers empty, each one's first event may date from the set before.
        backlog = np.logical_and.accumulate(~self._null, axis=1) & ~np.roll(self._null[:, -1:], 1, axis=0)
        bit = np.uint16(1) << self._register.astype(np.uint16)
        seen = np.bitwise_or.accumulate(bit, axis=1)
        backlog[:, 1:] &= seen[:, 1:] != seen[:, :-1]
        telling = ~backlog & (self._tag & layout.TAG_CAUTION == 0)
        side = np.where(self._tag & layout.TAG_HIGH_GAIN, np.int8(1), np.int8(-1)) * telling
        leads = [(side * (self._register // HET_REGISTERS == het)).sum(axis=1) for het in (0, 1)]
        return np.array(
            [[np.bincount(self._phase[won], minlength=STATES) for won in (lead < 0, lead > 0)] for lead in leads]
        )

    def unlikeness(self) -> Array:
        """By commutated counter and two phases, the weight of evidence that the first reads the higher rate.

        A readout is compared with the other phase's readouts on both sides of it, so no rise or fall of the
        intensity counts. The sign test bears spikes and rates near zero, and the t test needs few cycles.
        """
        cycle = self._cycle - self._cycle[0] + 1
        grid = np.full((cycle[-1] + 2, STATES, len(COMMUTATED)), np.nan, np.float32)
        grid[cycle, self._phase] = np.sqrt(self._counts[:, COMMUTATED])
        series, shape = grid.reshape(-1, len(COMMUTATED)), grid[1:-1].shape
        own, before, after = series[STATES:-STATES], series[:-STATES], series[STATES:]
        bar, rise = np.maximum(before, after) * (1 + _TOLERANCE), after - before
        sums, phase = np.zeros((4, STATES, STATES, len(COMMUTATED))), np.arange(STATES)
        for step in range(1, STATES):
            other = slice(step, step + len(own))
            excess = own - (after[other] - rise[other] * (step / STATES)) * (1 + _TOLERANCE)
            compared = ~np.isnan(excess)
            excess[~compared] = 0
            terms = (own > bar[other], compared, excess, excess**2)
            sums[:, phase, (phase + step) % STATES] = [each.reshape(shape).sum(0, np.float32) for each in terms]
        above, *moments = np.moveaxis(sums, 3, 1)
        weight: Array = np.maximum(np.maximum(_sign_test(above), _t_test(*moments)) - _BY_CHANCE, 0)
        return weight

    def events_beyond_rates(self) -> tuple[int, int]:
        """Of the readouts whose register sent several events, those that count too few, and all.

        One event may have waited in the register since the set before.
        """
        sets, width = len(self._register), _NO_REGISTER + 1
        cell = np.arange(sets)[:, None] * width + self._register
        events = np.bincount(cell.ravel(), minlength=sets * width).reshape(sets, width)[:, :_NO_REGISTER]
        counts = self._counts[:, COUNTER_OF_REGISTER]
        return int(np.sum(events > counts + 1)), int(np.sum((events > 1) & ~np.isnan(counts)))
