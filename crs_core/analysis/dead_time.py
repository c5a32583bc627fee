"""Appendix F's corrections for dead time: a rate R is truly R / (1 − τR)."""

from crs_core.analysis.results import ratio
from crs_core.basics.arrays import Array

# The report gives L1's as 1.26e-4 per unit of flux, at a geometry factor of 4.5 cm² sr. It names LET D;
# the other three LETs are built alike.
SECONDS = {
    **{f"L{let}1": 1.26e-4 / 4.5 for let in "ABCD"},
    **{f"L{let}2": 2.55e-5 for let in "ABCD"},
    "D4L": 2.55e-5,
}
LARGEST_SOUND = 1.5


def correction(rate: Array, dead_seconds: float) -> Array:
    """The factor by which to multiply. A counter that would be dead all the time gives NaN."""
    live = 1 - dead_seconds * rate
    return ratio(live > 0, live * (live > 0))
