"""ISEE-3's two HETs, and its two VLETs where the user describes them."""

from collections.abc import Iterator, Mapping

from crs_core.response.stack import Analyzer, Detector, Mode, Stack
from crs_core.response.telescopes import FORWARD, HEAVY, HELIUM, Corrections, both_depths, het_modes
from crs_core.settings.schema import Telescope

NAMES = ("HET-I", "HET-II", "VLET-I", "VLET-II")
_VLET_CHANNELS = {"DI": 2048, "DII": 2048, "E": 1024}


def modes(given: Mapping[str, Telescope]) -> list[Mode]:
    found: list[Mode] = []
    for name in NAMES:
        kind, _, label = name.partition("-")
        if kind == "HET":
            # Its counters start from 1, and freeze at zero.
            found += het_modes(label, Corrections.of("isee3", name, given), 1.0, a_end_reversed=False, frozen_at=0)
        elif name in given:
            found += _vlet_modes(label, Corrections.of("isee3", name, given))
    return found


def _vlet_modes(label: str, corrections: Corrections) -> Iterator[Mode]:
    unknown = dict.fromkeys(_VLET_CHANNELS)
    thickness, width = (corrections.apply(setting, unknown) for setting in ("thickness_mm", "mev_per_channel"))
    threshold = corrections.apply("threshold_mev", width)
    offset = corrections.apply("offset", dict.fromkeys(width, 0.0))
    geometry = corrections.apply("geometry_cm2_sr", {"DII": None, "E": None})
    # Only that F stops an event matters, not its size.
    thickness, threshold = thickness | {"F": thickness["E"]}, threshold | {"F": threshold["DI"]}
    front, area = {}, {}
    if corrections.given.front_cm or corrections.given.area_cm2:
        front, area = (corrections.apply(setting, dict.fromkeys(thickness)) for setting in ("front_cm", "area_cm2"))
    dead = corrections.apply("dead_layer_mm", dict.fromkeys(thickness, 0.0))
    layers = tuple(Detector(n, thickness[n], threshold[n], front.get(n), area.get(n), dead[n]) for n in thickness)
    corrections.check_order(layers)
    detectors, veto = layers[:-1], layers[-1]
    read = zip(_VLET_CHANNELS.items(), FORWARD, strict=True)
    first, second, rest = (
        Analyzer(n, column, width[n], offset[n], channels, channels - 1) for (n, channels), column in read
    )
    window = corrections.given.window_mg_cm2 or 0
    stack = Stack(f"VLET-{label}", "", detectors, veto, (first, second, rest), tuple(geometry.values()), (), window)
    yield from both_depths(f"{label}D", stack, f"{label}LZ12", HELIUM, None)
    yield from both_depths(f"{label}D", stack, f"{label}LZ3", HEAVY, None)
