"""Hydrogen and helium that cross a whole stack: what they leave in it, and which of the two an event was.

The thick middle of the stack gives the speed. The two end detectors show how much the particle slowed, which tells
its direction, and a slow proton from fast helium.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.response import rays
from crs_core.response.ranges import FASTEST, SILICON_G_CM3, energy_of
from crs_core.response.species import HELIUM_4, SPECIES, Species
from crs_core.response.stack import ThroughStack

_POINTS = 400
_MOST_FACTOR = 2.5
"""An end detector's signal may differ from its track's by this factor. Straggling has a long tail."""
_GAIN_DOUBT = 0.03
# Fast helium is far more common than the slow protons that look like it, so a proton must fit this much better in χ².
_PROTON_HANDICAP = 6.0
# The likeliest loss of a very fast nucleus is below its mean loss.
_LEAST_OF_MEAN = 0.82
_NEARLY_STOPS, _ANY_SIGNAL = 0.95, 0.7
_ELECTRON_MEV = 0.511


def rival_of(species: Species) -> Species:
    return SPECIES[0] if species.charge == 2 else HELIUM_4


def least_energy(stack: ThroughStack, species: Species, backward: bool, secant: float = 1.0) -> float:
    """In MeV per nucleon: what just reaches the last detector that it must fire."""
    last, depths = 0 if backward else -1, stack.depths()
    crossed = depths[-1] + (stack.behind_mm * backward - stack.layers[last].thickness_mm) * SILICON_G_CM3 / 10
    return float(energy_of(species, crossed * secant + stack.window_mg_cm2 / 1000 * secant))


def energies(stack: ThroughStack, species: Species, backward: bool, secant: float = 1.0) -> Array:
    """Points along a track. They crowd at its start, where the last detector's signal changes fast."""
    first = least_energy(stack, species, backward, secant)
    return np.asarray(first + np.geomspace(first * 1e-3, FASTEST - first, _POINTS))


def identify(stack: ThroughStack, species: Species, signals: Array) -> tuple[Array, Array, Array]:
    """Each event's MeV per nucleon if it is this species; whether it is; and whether it is the rival instead."""
    energy, misfit, near, backward = _best_direction(stack, species, signals)
    _, rival_misfit, rival_near, _ = _best_direction(stack, rival_of(species), signals)
    own = near & (misfit + _PROTON_HANDICAP * (1 if species.charge == 1 else -1) < rival_misfit)
    return energy, own & np.isin(backward, stack.backward), rival_near & ~own


def follow(stack: ThroughStack, species: Species, energy: Array, backward: bool) -> rays.Particles:
    """`energy` gives each of the rays its incident MeV per nucleon."""
    lines = rays.cast(stack)
    mean = stack.crossing(species, energy, lines.secant, backward)
    # A few rays cross only a corner of the veto.
    front, back = stack.depths()[-2:]
    mean[-1] *= np.clip((lines.escape - front) / (back - front), 0, 1)
    slowed = np.cumsum(mean[::-1], axis=0)[::-1] if backward else np.cumsum(mean, axis=0)
    inside = np.maximum(energy - (slowed - mean / 2) / species.nucleons, 1e-3)
    thickness = np.array([[each.thickness_mm] for each in stack.layers]) * lines.secant
    signals, speeds, paths = stack.signals(mean), inside[[0, -1, len(mean) // 2]], stack.signals(thickness)
    for row, (signal, speed, path) in enumerate(zip(signals, speeds, paths, strict=True)):
        signal += _straggling(species, speed, path, rays.normal(row)) * (signal > 0)
    noise = np.array(_noise_mev(stack))[:, None] * np.stack([rays.normal(row) for row in (3, 4, 5)])
    channels = np.stack([each.channel(mev) for each, mev in zip(stack.analyzers, signals + noise, strict=True)])
    fired = mean >= np.array([[each.threshold_mev] for each in stack.layers])
    return rays.Particles(lines.geometry * stack.geometry_scales[0], fired, lines.escape <= front, np.rint(channels))


def _spread(species: Species, energy: Array, path_mm: Array) -> tuple[Array, Array]:
    """The standard deviation of the loss in MeV, and its skewness, from the moments of Vavilov's distribution."""
    gamma2 = (1 + energy * species.nucleons / species.mass_mev) ** 2
    beta2 = 1 - 1 / gamma2
    width = rays.STRAGGLING * species.charge * np.sqrt(path_mm * gamma2 * (1 - beta2 / 2))
    hardest_knock = 2 * _ELECTRON_MEV * beta2 * gamma2
    return width, hardest_knock * (1 / 2 - beta2 / 3) / (1 - beta2 / 2) / width


def _straggling(species: Species, energy: Array, path_mm: Array, normal: Array) -> Array:
    """A shifted log-normal variate with those moments, and a mean of zero."""
    width, skew = _spread(species, energy, path_mm)
    relative = 2 * np.sinh(np.arcsinh(skew / 2) / 3)
    log_variance = np.log1p(relative**2)
    return np.asarray(width / relative * np.expm1(np.sqrt(log_variance) * normal - log_variance / 2))


def _noise_mev(stack: ThroughStack) -> list[float]:
    return [each.threshold_mev / rays.THRESHOLD_SIGMAS for each in (stack.layers[0], stack.veto, stack.layers[2])]


def _best_direction(stack: ThroughStack, species: Species, signals: Array) -> tuple[Array, Array, Array, Array]:
    """Energy, χ², whether it lies near the track at all, and whether it came backward."""
    logs, found = np.log(np.maximum(signals, 1e-3)), []
    for backward in (False, True):
        middle, energy, ends, widths = _track(replace(stack, backward=()), species, backward)
        place = np.interp(logs[2], middle, np.arange(len(middle)))
        nearest = np.rint(place).astype(np.int64)
        offsets = logs[:2] - ends[:, nearest]
        possible = logs[2] >= middle[0] + np.log(_LEAST_OF_MEAN)
        # Past the slow end of the track, the middle signal is amiss too.
        beyond = np.maximum(logs[2] - middle[-1], 0) / (2 * _GAIN_DOUBT)
        misfit = np.where(possible, ((offsets / widths[:, nearest]) ** 2).sum(axis=0) + beyond**2, np.inf)
        near = possible & (np.abs(offsets) < np.log(_MOST_FACTOR) + widths[:, nearest]).all(axis=0)
        found.append((np.interp(place, np.arange(len(middle)), energy), misfit, near))
    is_back = found[1][1] < found[0][1]
    energy, misfit, near = (np.where(is_back, back, front) for front, back in zip(*found, strict=True))
    return energy, misfit, near, is_back


@lru_cache(64)
def _track(stack: ThroughStack, species: Species, backward: bool) -> tuple[Array, Array, Array, Array]:
    """From fast to slow: ln(middle signal), the energy, ln(each end's signal), and the spread of those two."""
    secant = rays.secants(stack)[0]
    energy = energies(stack, species, backward, secant)[::-1]
    signals = stack.signals(stack.crossing(species, energy, secant, backward))
    thickness = np.array([[stack.layers[0].thickness_mm], [stack.veto.thickness_mm]])
    # The width of the peak, which the tail of a very fast nucleus does not widen.
    variance = (rays.STRAGGLING * species.charge) ** 2 * thickness * 2 + np.array(_noise_mev(stack))[:2, None] ** 2
    variance += np.array([[each.mev_per_channel**2 / 12] for each in stack.analyzers[:2]])
    ends = np.maximum(signals[:2], 1e-3)
    # An error in the middle signal moves the place on the track, and so the signal to be expected at each end.
    slope = np.gradient(np.log(ends), axis=1) / np.maximum(np.gradient(np.log(signals[2])), 1e-6)
    widths = np.sqrt(variance / ends**2 + _GAIN_DOUBT**2 * (1 + np.clip(np.abs(slope) - 1, 0, 10) ** 2))
    # Near the slow end, a slightly longer path takes the last signal anywhere from nothing to its peak.
    last = 0 if backward else 1
    widths[last] = np.where(signals[2] > _NEARLY_STOPS * signals[2, ends[last].argmax()], _ANY_SIGNAL, widths[last])
    return np.log(np.maximum.accumulate(signals[2])), energy, np.log(ends), widths
