"""Appendix F's corrections for dead time: a rate R is truly R / (1 − τR)."""

from crs_core.analysis.results import ratio
from crs_core.basics.arrays import Array

LARGEST_SOUND = 1.5


def correction(rate: Array, dead_seconds: float) -> Array:
    """The factor by which to multiply. A counter that would be dead all the time gives NaN."""
    live = 1 - dead_seconds * rate
    return ratio(live > 0, live * (live > 0))
