"""MATRIX: a two-dimensional histogram of a mode's pulse heights."""

import numpy as np

from crs_core.analysis import archives
from crs_core.analysis.channel_matrix import channel_matrix
from crs_core.analysis.histogram import Histogram, Matrix
from crs_core.analysis.intensity import rate_of
from crs_core.analysis.pulse_heights import is_deep, readable
from crs_core.analysis.results import ratio
from crs_core.analysis.selection import Rate, Selection
from crs_core.basics.arrays import Array
from crs_core.basics.choices import check_choice
from crs_core.basics.errors import UsageError
from crs_core.basics.user_times import When
from crs_core.missions.registry import MISSIONS, modes_of, spacecraft_name
from crs_core.response import tracks
from crs_core.response.species import ABUNDANT
from crs_core.response.stack import Mode, Stack
from crs_core.response.telescopes import modes_named
from crs_core.settings.schema import Settings
from crs_core.store.reader import Store

GAMMA = 1.75


def matrix(
    store: Store,
    spacecraft: str,
    mode: str,
    *,
    gain: str | None = None,
    start: When | None = None,
    stop: When | None = None,
    compression: int | None = None,
    x: str | None = None,
    y: str | None = None,
    in_mev: bool = False,
    log: bool = False,
    with_tracks: bool = True,
    tolerance: float | None = None,
    gamma: float = GAMMA,
    calibration: bool = False,
    settings: Settings | None = None,
) -> Matrix:
    """The first detector against the last that the mode reads, unless `x` and `y` name other analyzers.

    `gain` is "high" by default, where the mode has two. A `tolerance` applies Appendix G's consistency check.

    `compression` is the channels along a side of a cell; by default a power of two that leaves at most 512 a side.

    >>> matrix(store, "isee3", "IA3", compression=8).table().column_names[:5]
    ['x_channel', 'x_mev', 'y_channel', 'y_mev', 'counts']
    """
    spacecraft = spacecraft_name(spacecraft)
    if spacecraft in MISSIONS and MISSIONS[spacecraft].views.pulse_heights:
        archives.refuse(spacecraft, MeV_axis=in_mev, choice_of_gain=gain, consistency_check=tolerance)
        return channel_matrix(store, spacecraft, mode, (x, y), (start, stop), compression, log, calibration)
    every = modes_of(spacecraft, settings)
    named = modes_named(every, [mode])
    if gain is not None:
        check_choice(
            f"gain of {named[0].name}", gain, list(dict.fromkeys(each.stack.gain for each in named if each.stack.gain))
        )
    chosen = next(each for each in named if gain in (None, each.stack.gain))
    stack, alike = chosen.stack, [m for m in every if (m.stack, m.parameters) == (chosen.stack, chosen.parameters)]
    if tolerance is not None and not (chosen.parameters == 3 and tolerance >= 1 and 1 <= gamma <= 3):
        raise UsageError(
            "the consistency check needs a three-parameter mode, a tolerance of 1 or more and a gamma of 1 to 3"
        )
    across, up = (_axis(stack, name, default) for name, default in ((x, chosen.parameters - 1), (y, 0)))
    selection = Selection(store, spacecraft, start, stop, None, calibration)
    histogram, inconsistent = Histogram(), 0
    for _, events in selection.events(Rate(rate_of(each).name, None) for each in alike):
        signals = stack.measured(events)
        shown = readable(stack, events) & (is_deep(stack, events) == (chosen.parameters == 3))
        if tolerance is not None:
            consistent = is_consistent(stack, signals, tolerance, gamma)
            inconsistent += int(np.count_nonzero(shown & ~consistent))
            shown &= consistent
        histogram.add(events[stack.analyzers[across].column][shown], events[stack.analyzers[up].column][shown])
    compression, cells, counts = histogram.compressed(compression)
    if tolerance is not None:
        selection.note(f"the consistency check left out {inconsistent:,} of {inconsistent + counts.sum():,} events")
    if not len(counts):
        selection.note(f"{chosen.name} has no events in this period")
    title = f"{chosen.name}, {stack.telescope}" + f", {stack.gain} gain" * bool(stack.gain)
    period = int(selection.edges[0]), int(selection.edges[-1])
    overlays = _overlays(alike, across, up) if with_tracks else {}
    axes = stack.analyzers[across], stack.analyzers[up]
    origin = selection.origin.with_response(settings)
    return Matrix(origin, selection.notes, title, *period, axes, compression, cells, counts, overlays, in_mev, log)


def is_consistent(stack: Stack, signals: Array, tolerance: float, gamma: float = GAMMA) -> Array:
    """If range goes as energy to the power gamma, the ranges lost in the first two detectors go as their thicknesses."""
    third, second, first = np.cumsum(np.maximum(signals[::-1], 0), axis=0) ** gamma
    agreement = (
        ratio(first - second, second - third) * stack.detectors[1].thickness_mm / stack.detectors[0].thickness_mm
    )
    consistent: Array = (agreement <= tolerance) & (agreement >= 1 / tolerance)
    return consistent


def _axis(stack: Stack, name: str | None, default: int) -> int:
    names = [each.name for each in stack.analyzers]
    check_choice("analyzer of this mode", chosen := name.upper() if name else names[default], names)
    return names.index(chosen)


def _overlays(modes: list[Mode], across: int, up: int) -> dict[str, Array]:
    analyzers = modes[0].stack.analyzers
    found = ((species, tracks.track(mode, species)) for species in ABUNDANT for mode in modes)
    return {
        species.symbol: np.stack([analyzers[n].channel(track.signals[n]) for n in (across, up)])[
            :, :: 1 + len(track.energy) // 300
        ]
        for species, track in found
        if track
    }
