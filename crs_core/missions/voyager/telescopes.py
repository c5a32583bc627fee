"""Voyager's two HETs and four LETs, from Table 6 and Appendix F of the System Guide."""

from collections.abc import Iterator, Mapping

from crs_core.response.stack import Analyzer, Detector, Mode, Stack
from crs_core.response.telescopes import FORWARD, HEAVY, LIGHT, Corrections, het_modes
from crs_core.settings.schema import Telescope

NAMES = ("HET-I", "HET-II", "LET-A", "LET-B", "LET-C", "LET-D")
# The report gives L1's as 1.26e-4 per unit of flux, at a geometry factor of 4.5 cm² sr. It names LET D;
# the other three LETs are built alike.
DEAD_SECONDS = {
    **{f"L{let}1": 1.26e-4 / 4.5 for let in "ABCD"},
    **{f"L{let}2": 2.55e-5 for let in "ABCD"},
    "D4L": 2.55e-5,
}
DEAD_WHILE = {f"LET-{let}": f"L{let}1" for let in "ABCD"}
"""A LET is dead while its front detector is."""
_LET_GEOMETRY = {"voyager1": (0.4366, 0.4364, 0.4338, 0.4312), "voyager2": (0.4344, 0.4341, 0.4295, 0.4357)}


def modes(spacecraft: str, given: Mapping[str, Telescope]) -> list[Mode]:
    found: list[Mode] = []
    for name in NAMES:
        (kind, _, label), corrections = name.partition("-"), Corrections.of(spacecraft, name, given)
        if kind == "HET":
            found += het_modes(label, corrections, 0.0, a_end_reversed=True, frozen_at=None)
        else:
            found += _let_modes(label, _LET_GEOMETRY[spacecraft]["ABCD".index(label)], corrections)
    return found


def _let_modes(label: str, factor: float, corrections: Corrections) -> Iterator[Mode]:
    thickness = corrections.apply("thickness_mm", {"L1": 0.035, "L2": 0.035, "L3": 0.45, "L4": 0.45})
    threshold = corrections.apply("threshold_mev", {"L1": 0.2, "L2": 0.2, "L3": 1.0, "L4": 0.3})
    width = corrections.apply("mev_per_channel", {"L1": 0.075, "L2": 0.075, "L3": 0.5})
    offset = corrections.apply("offset", dict.fromkeys(width, 0.0))
    geometry = corrections.apply("geometry_cm2_sr", {"L2": factor, "L3": factor})
    *detectors, veto = (Detector(name, thickness[name], threshold[name]) for name in thickness)
    first, second, rest = (Analyzer(n, column, width[n], offset[n]) for n, column in zip(width, FORWARD, strict=True))
    window = 0.8 if corrections.given.window_mg_cm2 is None else corrections.given.window_mg_cm2
    slants = ((0.42, 0.20, 9.6),)
    analyzers, factors = (first, second, rest), tuple(geometry.values())
    stack = Stack(f"LET-{label}", "", tuple(detectors), veto, analyzers, factors, slants, window, needs_third=True)
    for rate, charges, slant in ((f"L{label}", LIGHT, False), (f"L{label}Z3", HEAVY, True)):
        yield Mode(f"L{label}2", stack, 2, rate, charges, slant, deleted_terms=frozenset({"L3"}))
        yield Mode(f"L{label}3", stack, 3, rate, charges, slant)
