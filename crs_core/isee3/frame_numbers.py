"""Give each bare frame its place on the spacecraft clock.

Only every fourth frame carries the 24-bit clock. The others carry its low byte, the frame counter,
and in a poor frame even that may be wrong.
"""

import numpy as np

from crs_core.arrays import Array, following, latest_known, next_known, previous
from crs_core.errors import TapeError
from crs_core.isee3.layout import CLOCK_CYCLE
from crs_core.reduction.timeline import FILL, POOR

_COUNTER_CYCLE = 256
_NEAR = 8


def number_frames(counter: Array, clock: Array, sequence: Array, quality: Array) -> tuple[Array, Array]:
    """Each frame's unwrapped clock and its quality: poor if its place is a guess, fill if it has none."""
    counter = counter.astype(np.int64)
    trusted = quality > POOR
    trusted[trusted] = ~_is_miscounted(counter[trusted], clock[trusted], sequence[trusted])
    anchor = trusted & (counter % 4 == 0) & (clock % _COUNTER_CYCLE == counter)
    if not anchor.any():
        raise TapeError("has no frame with a readable spacecraft clock, so its frames cannot be timed")
    anchor[anchor] = ~_is_wild(clock[anchor], sequence[anchor])
    number = np.zeros(len(counter), np.int64)
    number[anchor] = clock[anchor][0] + np.cumsum(_signed(np.diff(clock[anchor], prepend=clock[anchor][0])))

    number, certain = _place_by_counter(number, anchor, counter, sequence)
    quality = np.where(certain & trusted, quality, POOR).astype(np.uint8)

    before, after = latest_known(trusted), next_known(trusted)
    guide = np.where(before >= 0, before, after)
    guess = number[guide] + sequence - sequence[guide]
    fits = trusted | (before < 0) | (guess > number[before]) & ((after < 0) | (guess < number[after]))
    return guess, np.where(fits, quality, FILL).astype(np.uint8)


def _signed(ticks: Array) -> Array:
    signed: Array = (ticks + CLOCK_CYCLE // 2) % CLOCK_CYCLE - CLOCK_CYCLE // 2
    return signed


def _is_miscounted(counter: Array, clock: Array, sequence: Array) -> Array:
    """A counter with a bit error, which would put the frame's words in another frame's place."""
    lead, clock_lead = (counter - sequence) % _COUNTER_CYCLE, (clock - sequence) % _COUNTER_CYCLE
    # A frame at either end has one neighbour, so its own clock must stand in for the other.
    clock_lead = np.where(clock % 4 == 0, clock_lead, -1)
    before, after = previous(lead, clock_lead[:1]), following(lead, clock_lead[-1:])
    miscounted: Array = (before == after) & (lead != before) & (lead != clock_lead)
    return miscounted


def _is_wild(clock: Array, sequence: Array) -> Array:
    """A clock with a bit error above its low byte, which the frame counter cannot show."""
    step, distance = _signed(np.diff(clock)), np.diff(sequence)
    in_step = np.append(step == distance, False)
    jumps = np.append((step != distance) & ((step - distance) % _COUNTER_CYCLE == 0) & (distance <= _NEAR), False)
    supported = in_step | previous(in_step, False)
    contradicted = (jumps & following(supported, False)) | previous(jumps & supported, False)
    backwards = np.append(step <= 0, False)
    neighbours_in_order = np.zeros(len(clock), bool)
    neighbours_in_order[1:-1] = _signed(clock[2:] - clock[:-2]) > 0
    out_of_order = neighbours_in_order & (backwards | previous(backwards, False))
    wild: Array = ~supported & (contradicted | out_of_order)
    return wild


def _place_by_counter(number: Array, anchor: Array, counter: Array, sequence: Array) -> tuple[Array, Array]:
    """Count on from the clock before and back from the clock after, and take the surer of the two."""
    before, after = latest_known(anchor), next_known(anchor)
    has_before, has_after = before >= 0, after >= 0
    since, until = sequence - sequence[before], sequence[after] - sequence
    forward, backward = number[before] + since, number[after] - until
    # How many frames the receiver must have missed for the counter to read as it does.
    missed_before = (counter - forward + _NEAR) % _COUNTER_CYCLE - _NEAR
    missed_after = (backward - counter + _NEAR) % _COUNTER_CYCLE - _NEAR
    forward, backward = forward + missed_before, backward - missed_after
    follows, leads = has_before & (missed_before == 0), has_after & (missed_after == 0)
    # The three frames after a clock belong with it. Beyond them, a whole cycle may have been missed.
    own = follows & (since < 4)
    use_before = own | ~has_after | (has_before & ~leads & (follows | (since <= until)))
    certain = follows | leads | (has_before & has_after & (forward == backward))
    return np.where(use_before, forward, backward), certain
