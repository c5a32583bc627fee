"""The HETs, LETs and VLETs, from Tables 1, 2, 4, 5 and 6 of the System Guide and the user's corrections."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from crs_core.basics.choices import check_choice
from crs_core.basics.errors import UsageError
from crs_core.response.stack import Analyzer, Detector, Mode, Stack
from crs_core.settings.schema import Settings, Telescope

_LIGHT, _HELIUM, _HEAVY = range(1, 3), range(2, 3), range(3, 27)
_HET_MM = {"A1": 0.15, "A2": 0.15, "C1": 3.0, "C2": 6.0, "C3": 6.0, "C4": 6.0, "B2": 2.0, "B1": 2.0}
_HET_THRESHOLDS = {
    "high": {"A1": 0.1, "A2": 0.1, "B1": 0.3, "B2": 0.3, "C1": 0.5, "C2": 0.92, "C3": 0.92, "C4": 0.92},
    "low": {"A1": 0.5, "A2": 0.5, "B1": 1.02, "B2": 2.05, "C1": 2.5, "C2": 4.6, "C3": 4.6, "C4": 4.6},
}
_HET_CHANNELS = {
    "high": {"A1": 0.046, "A2": 0.046, "B1": 0.178, "B2": 0.178, "C123": 0.86, "C432": 0.86},
    "low": {"A1": 0.23, "A2": 0.23, "B1": 0.61, "B2": 1.22, "C123": 4.3, "C432": 4.3},
}
# By end and stopping detector. The report has none for C1 and C2 from the A end: those go by depth.
_A_C1, _A_C2 = np.interp([1.8, 6.3], [0.225, 12.3], [1.235, 0.851]).round(3).tolist()
_HET_GEOMETRY = {
    "A_A2": 1.235, "A_C1": _A_C1, "A_C2": _A_C2, "A_C3": 0.851,
    "B_B2": 1.691, "B_C4": 1.46, "B_C3": 1.25, "B_C2": 0.960,
}  # fmt: skip
_HET_ENDS = {"A": ("A1 A2 C1 C2 C3 C4", "A1 A2 C123"), "B": ("B1 B2 C4 C3 C2 C1", "B1 B2 C432")}
_HET_SLANTS = {
    ("A", "high"): (),
    ("A", "low"): ((0.60, 0.02, 9.0), (0.60, 0.29, 24.0)),
    ("B", "high"): ((1.0, 0.207, 10.7),),
    ("B", "low"): ((0.5, 0.142, 36.6),),
}
_LET_GEOMETRY = {"voyager1": (0.4366, 0.4364, 0.4338, 0.4312), "voyager2": (0.4344, 0.4341, 0.4295, 0.4357)}
_FORWARD, _BACKWARD = ("pha1", "pha2", "pha3"), ("pha3", "pha2", "pha1")
_VLET_CHANNELS = {"DI": 2048, "DII": 2048, "E": 1024}
TELESCOPES = {
    "isee3": ("HET-I", "HET-II", "VLET-I", "VLET-II"),
    **dict.fromkeys(_LET_GEOMETRY, ("HET-I", "HET-II", "LET-A", "LET-B", "LET-C", "LET-D")),
}


@dataclass(frozen=True)
class _Corrections:
    given: Telescope
    place: str

    def apply(self, setting: str, nominal: Mapping[str, float | None]) -> dict[str, float]:
        values = dict(nominal) | getattr(self.given, setting)
        for name, value in values.items():
            check_choice(f"name in {self.place}.{setting}", name, list(nominal))
            if value is None:
                raise UsageError(f"{self.place}.{setting} must give {name}: no source does")
        return {name: value for name, value in values.items() if value is not None}


def modes_of(spacecraft: str, settings: Settings | None = None) -> list[Mode]:
    """A name such as IA3 stands twice: in high gain for hydrogen and helium, and in low gain for the rest."""
    check_choice("spacecraft with a known response", spacecraft, list(TELESCOPES))
    given = (settings or Settings()).response.get(spacecraft, {})
    modes: list[Mode] = []
    for telescope in TELESCOPES[spacecraft]:
        corrections = _Corrections(given.get(telescope, Telescope()), f"response.{spacecraft}.{telescope}")
        kind, _, label = telescope.partition("-")
        if kind == "HET":
            modes += _het_modes(spacecraft, label, corrections)
        elif kind == "LET":
            modes += _let_modes(label, _LET_GEOMETRY[spacecraft]["ABCD".index(label)], corrections)
        elif telescope in given:
            modes += _vlet_modes(label, corrections)
    return modes


def modes_named(modes: list[Mode], names: list[str]) -> list[Mode]:
    wanted = [name.strip().upper() for name in names]
    for name in wanted:
        if name in ("ID2", "ID3", "IID2", "IID3") and name not in (mode.name for mode in modes):
            raise UsageError(f"{name} is a VLET mode, and no source gives that stack; supply it under [response]")
        check_choice("mode", name, list(dict.fromkeys(mode.name for mode in modes)))
    return [mode for mode in modes if mode.name in wanted or not wanted]


def check_overrides(settings: Settings, path: str) -> None:
    try:
        for spacecraft, telescopes in settings.response.items():
            modes_of(spacecraft, settings)
            for telescope in telescopes:
                check_choice(f"telescope of {spacecraft}", telescope, TELESCOPES[spacecraft])
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _both(prefix: str, stack: Stack, rate: str, charges: range, slant: bool | None) -> Iterator[Mode]:
    return (Mode(f"{prefix}{parameters}", stack, parameters, rate, charges, slant) for parameters in (2, 3))


def _het_modes(spacecraft: str, label: str, corrections: _Corrections) -> Iterator[Mode]:
    thickness = corrections.apply("thickness_mm", _HET_MM)
    geometry = corrections.apply("geometry_cm2_sr", _HET_GEOMETRY)
    stacks = {}
    for (end, gain), slants in _HET_SLANTS.items():
        prefix = "low_gain_" * (gain == "low")
        threshold = corrections.apply(f"{prefix}threshold_mev", _HET_THRESHOLDS[gain])
        width = corrections.apply(f"{prefix}mev_per_channel", _HET_CHANNELS[gain])
        # ISEE-3's counters start from 1.
        offset = corrections.apply(f"{prefix}offset", dict.fromkeys(width, float(spacecraft == "isee3")))
        layers, read = (names.split() for names in _HET_ENDS[end])
        *detectors, veto = (Detector(name, thickness[name], threshold[name]) for name in layers)
        columns = _BACKWARD if spacecraft != "isee3" and end == "A" else _FORWARD
        first, second, rest = (
            Analyzer(n, column, width[n], offset[n]) for n, column in zip(read, columns, strict=True)
        )
        factors = tuple(geometry[f"{end}_{each.name}"] for each in detectors[1:])
        window = corrections.given.window_mg_cm2 or 0
        stacks[end, gain] = Stack(
            f"HET-{label}", gain, tuple(detectors), veto, (first, second, rest), factors, slants, window
        )
    yield from _both(f"{label}A", stacks["A", "high"], f"{label}AS", _LIGHT, None)
    yield from _both(f"{label}B", stacks["B", "high"], f"{label}BSP", _LIGHT, True)
    yield from _both(f"{label}L", stacks["B", "low"], f"{label}BSZ2", _HELIUM, True)
    yield from _both(f"{label}A", stacks["A", "low"], f"{label}ASZ3", _HEAVY, True)
    yield from _both(f"{label}B", stacks["B", "low"], f"{label}BSZ2", _HEAVY, True)


def _let_modes(label: str, factor: float, corrections: _Corrections) -> Iterator[Mode]:
    thickness = corrections.apply("thickness_mm", {"L1": 0.035, "L2": 0.035, "L3": 0.45, "L4": 0.45})
    threshold = corrections.apply("threshold_mev", {"L1": 0.2, "L2": 0.2, "L3": 1.0, "L4": 0.3})
    width = corrections.apply("mev_per_channel", {"L1": 0.075, "L2": 0.075, "L3": 0.5})
    offset = corrections.apply("offset", dict.fromkeys(width, 0.0))
    geometry = corrections.apply("geometry_cm2_sr", {"L2": factor, "L3": factor})
    *detectors, veto = (Detector(name, thickness[name], threshold[name]) for name in thickness)
    first, second, rest = (Analyzer(n, column, width[n], offset[n]) for n, column in zip(width, _FORWARD, strict=True))
    window = 0.8 if corrections.given.window_mg_cm2 is None else corrections.given.window_mg_cm2
    slants = ((0.42, 0.20, 9.6),)
    analyzers, factors = (first, second, rest), tuple(geometry.values())
    stack = Stack(f"LET-{label}", "", tuple(detectors), veto, analyzers, factors, slants, window, needs_third=True)
    for rate, charges, slant in ((f"L{label}", _LIGHT, False), (f"L{label}Z3", _HEAVY, True)):
        yield Mode(f"L{label}2", stack, 2, rate, charges, slant, deleted_terms=frozenset({"L3"}))
        yield Mode(f"L{label}3", stack, 3, rate, charges, slant)


def _vlet_modes(label: str, corrections: _Corrections) -> Iterator[Mode]:
    unknown = dict.fromkeys(_VLET_CHANNELS)
    thickness, width = (corrections.apply(setting, unknown) for setting in ("thickness_mm", "mev_per_channel"))
    threshold = corrections.apply("threshold_mev", width)
    offset = corrections.apply("offset", dict.fromkeys(width, 0.0))
    geometry = corrections.apply("geometry_cm2_sr", {"DII": None, "E": None})
    detectors = tuple(Detector(name, thickness[name], threshold[name]) for name in thickness)
    read = zip(_VLET_CHANNELS.items(), _FORWARD, strict=True)
    first, second, rest = (Analyzer(n, column, width[n], offset[n], channels) for (n, channels), column in read)
    window = corrections.given.window_mg_cm2 or 0
    # Only that F stops an event matters, not its size.
    veto = Detector("F", thickness["E"], threshold["DI"])
    stack = Stack(f"VLET-{label}", "", detectors, veto, (first, second, rest), tuple(geometry.values()), (), window)
    yield from _both(f"{label}D", stack, f"{label}LZ12", _HELIUM, None)
    yield from _both(f"{label}D", stack, f"{label}LZ3", _HEAVY, None)
