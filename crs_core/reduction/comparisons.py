"""Statistics for weighing two readings of one tape against each other."""

import numpy as np

from crs_core.basics.arrays import Array


def exceeds(counts: Array, other: Array, share: Array | float = 1.0, factor: float = 1.25, sigmas: float = 4) -> Array:
    """Where counts are above `share` times the other counts, by more than the factor and by more than chance."""
    counts, expected = counts.astype(np.float64), other * np.asarray(share, np.float64)
    above: Array = counts > factor * expected
    above &= counts - expected > sigmas * np.sqrt(share * (counts + other + 1.0))
    return above


def differ(counts: Array, other: Array) -> Array:
    """Where two counts over equal times cannot be of one steady rate."""
    return exceeds(np.maximum(counts, other), np.minimum(counts, other))


def lead(scores: Array) -> float:
    """By how many standard deviations the sum lies above zero, if each score is as likely to have either sign.

    The scores give their own scale, so no few of them can decide: n scores lead by at most √n.
    Chance passes a lead of t less often than exp(−t²/2), however they are distributed.
    """
    spread = np.sqrt(np.square(scores, dtype=np.float64).sum())
    return float(scores.sum() / spread) if spread else 0.0


def sample_runs(rows: int, runs: int, length: int) -> Array:
    """Evenly spaced runs of row numbers, or all the rows if there are no more than that."""
    if rows <= runs * length:
        return np.arange(rows)
    return (np.linspace(0, rows - length, runs).astype(np.int64)[:, None] + np.arange(length)).ravel()
