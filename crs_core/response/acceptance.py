"""What a rate's events hold of a species, and the weights that turn those events into an intensity.

Energies are MeV per nucleon, and geometry factors cm² sr.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.response import boxes, cache, rays
from crs_core.response.ranges import SILICON_G_CM3, energy_of, range_of
from crs_core.response.species import Species
from crs_core.response.stack import Mode, Stack

_RAYS_IN_A_BIN = 128
_BINS = rays.COUNT // _RAYS_IN_A_BIN
# Geometry factors are means over this far to either side, in ln(energy).
_SMOOTHING = 0.015
# No event weighs more than it would at this share of the usual geometry factor.
_LEAST_SHARE = 0.3
_MOST_TILT = 0.8
# Above helium, the last microns of a range are not known, and so neither is the energy at which a rate begins.
_DOUBTFUL_G_CM2 = 4e-4 * SILICON_G_CM3


@dataclass(frozen=True)
class Weights:
    """Summed over the events from `low` up to `high`, they give the particles per cm² sr in a range of true energy."""

    low: float
    high: float
    log_energy: Array
    weight: Array
    geometry: float
    """The mean factor, which gives the number of events."""
    worth: float
    """The factor that would give the same error if all events weighed alike."""

    def of(self, energy: Array) -> Array:
        return np.asarray(np.interp(np.log(energy), self.log_energy, self.weight))


@dataclass(frozen=True)
class Acceptance:
    """Events in the species' box from the spectrum E⁻², summed up to each edge in ln(energy)."""

    edges: Array
    by_true: Array
    by_measured: Array
    true_logs: Array
    """Like `by_measured`, with each event times the logarithm of its true energy."""
    trusted_from: float = -np.inf
    """The ln(energy) below which events are given no weight."""

    def geometry(self, energy: Array) -> Array:
        """At these true energies."""
        return self._smoothed(self.by_true, np.log(energy))

    def weights(self, low: float, high: float) -> Weights | None:
        """For true energies from `low` to `high`, or None if there are no events to weigh.

        Each event weighs the inverse of the geometry factor at its measured energy. Events in the wrong bin make
        that sum depend on the spectrum, so the weights are scaled and tilted until they give both the number of
        particles and their mean ln(energy). The slope of the spectrum then drops out to first order.
        """
        factors = self._smoothed(self.by_measured, self.edges)
        if not factors.any():
            return None
        least = _LEAST_SHARE * np.quantile(factors[factors > 0], 0.75)
        number = 1 / low - 1 / high
        centre = ((np.log(low) + 1) / low - (np.log(high) + 1) / high) / number
        # A sliver at a threshold, or in a dead layer, has next to no events of its own and takes those beside it.
        for wider in (1, *np.geomspace(1.002, 1.5, 40)):
            first, last = np.maximum(np.log([low / wider, high * wider]), self.trusted_from)
            cuts = np.concatenate([[first], self.edges[(self.edges > first) & (self.edges < last)], [last]])
            events = np.diff(np.interp(cuts, self.edges, self.by_measured))
            if events.sum() >= least * number / 2:
                break
        else:
            return None
        middle = (cuts[:-1] + cuts[1:]) / 2
        offsets = np.diff(np.interp(cuts, self.edges, self.true_logs)) - centre * events
        weight = 1 / np.maximum(np.interp(middle, self.edges, factors), least)
        lever = middle - np.average(middle, weights=weight * events)
        if (leverage := (weight * lever) @ offsets) > 0:
            most = _MOST_TILT / max(np.abs(lever).max(), _SMOOTHING)
            weight *= 1 + lever * np.clip(-(weight @ offsets) / leverage, -most, most)
        weight *= number / (weight @ events)
        window = max(low / wider, np.exp(self.trusted_from)), high * wider
        return Weights(*window, middle, weight, events.sum() / number, number / (weight**2 @ events))

    def _smoothed(self, sums: Array, at: Array) -> Array:
        below, above = at - _SMOOTHING, at + _SMOOTHING
        events = np.interp(above, self.edges, sums) - np.interp(below, self.edges, sums)
        return np.asarray(events / (np.exp(-below) - np.exp(-above)))


def acceptance(mode: Mode, species: Species, parameters: tuple[int, ...] = (2, 3)) -> Acceptance:
    """Of the mode's rate, for its events with these numbers of parameters."""
    # Telescopes that differ only in name share an answer.
    sums = _kept(replace(mode.stack, telescope=""), mode.slant, species)
    by_true, by_measured, true_logs = sums[[each - 1 for each in parameters]].sum(axis=0)
    found = Acceptance(sums[0, 0], by_true, by_measured, true_logs)
    if species.charge <= 2:
        return found
    energy = np.exp(found.edges)
    factors = found.geometry(energy)
    opening = energy[np.argmax(factors >= factors.max() / 2)]
    trusted = least_trusted(species, opening)
    return replace(found, trusted_from=float(np.log(trusted)))


@lru_cache(512)
def _kept(stack: Stack, slant: bool | None, species: Species) -> Array:
    return cache.kept((stack, slant, species), lambda: _work_out(stack, slant, species))


def _work_out(stack: Stack, slant: bool | None, species: Species) -> Array:
    """The edges, then the three sums of an `Acceptance` for two parameters, and the same for three."""
    first = stack.stopping_energies(species)[0] * 0.9
    last = stack.stopping_energies(species, rays.secants(stack)[1])[-1] * 1.1
    edges, step = np.linspace(np.log(first), np.log(last), _BINS + 1, retstep=True)
    true = edges[0] + (np.arange(rays.COUNT) + 0.5) * step / _RAYS_IN_A_BIN
    particles = rays.follow(stack, species, np.exp(true))
    signals = boxes.signals_of(stack, particles.channels, np.stack([rays.spread(row) for row in (9, 10, 11)]))
    counted = particles.fired[0] & particles.fired[1] & ~particles.fired[-1] & ~particles.escaped
    if slant is not None:
        counted &= stack.slant_fires(signals) == slant
    counted &= (particles.channels < [[each.channels - 1] for each in stack.analyzers]).all(axis=0)
    deep = particles.fired[2] if stack.third_tag else stack.reads_third(particles.channels[2])
    measured = boxes.incident_energy(stack, species, signals, deep)
    counted &= measured > 0
    events = particles.geometry * np.exp(-true) * step / _RAYS_IN_A_BIN
    sums = np.zeros((3, 3, _BINS + 1))
    sums[0] = edges
    for target, rows in zip(sums[1:], (counted & ~deep, counted & deep), strict=True):
        own, seen = true[rows], np.log(measured[rows])
        for row, at, each in zip(target, (own, seen, seen), (1, 1, own), strict=True):
            place = np.clip((at - edges[0]) / step, 0, _BINS - 1).astype(np.int64)
            row[1:] = np.cumsum(np.bincount(place, events[rows] * each, _BINS))
    return sums


def least_trusted(species: Species, threshold: Array) -> Array:
    """The energy, in MeV per nucleon, above which doubt about the range no longer moves events across a threshold."""
    return energy_of(species, range_of(species, threshold) + _DOUBTFUL_G_CM2)
