"""Events as a mixture of the abundant nuclei's tracks and a background, and how each event pulls on the scales.

A track gives the losses in the first detectors from the residual energy in the last that a particle reached.
Arrays over events have a row for each nucleus.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.response import rays
from crs_core.response.ranges import SILICON_G_CM3, range_of
from crs_core.response.species import ABUNDANT, HELIUM_3, Species
from crs_core.response.stack import Stack

NUCLEI = sorted([*ABUNDANT, HELIUM_3], key=lambda each: (each.charge, each.nucleons))
_RESIDUALS = np.geomspace(0.02, 1e5, 1500)
_PATHS = 2048
_TILT = 0.02
# Tracks go on past their ends, so that events on a wrong scale still find them.
_LONGER = 4
# A track spans about this much in ln(energy), and the background this much in the logarithm of each channel.
_TRACK_SPAN, _BACKGROUND_SPAN = 3.0, 8.0
_G_CM2_PER_MICRON = 1e-4 * SILICON_G_CM3
# So near its end, a heavy nucleus carries electrons, and models of its energy loss disagree by several percent.
_SCREENED_MICRONS = 20, 60
# As in `rays`: noise from the thresholds, and Bohr's straggling.
_THRESHOLD_SIGMAS, _STRAGGLING = 5, 0.135


@dataclass(frozen=True)
class Events:
    """A stack's events. `channels` has a row for each analyzer, and `deep` marks those that reached the third."""

    channels: Array
    deep: Array

    def __len__(self) -> int:
        return len(self.deep)

    def chosen(self, rows: Array | slice) -> "Events":
        return Events(self.channels[:, rows], self.deep[rows])

    def signals(self, stack: Stack) -> Array:
        signals = np.stack([each.mev(row) for each, row in zip(stack.analyzers, self.channels, strict=True)])
        signals[2] *= self.deep
        return signals


@dataclass(frozen=True)
class Placing:
    """Where events lie against each track. The first axis of a pair is for the first two analyzers."""

    predicted: Array
    """The pair of losses, in MeV. The second means nothing for an event that stopped in the second detector."""
    misses: Array
    """The pair of distances from the track, uncorrelated and in standard deviations."""
    log_area: Array
    """Turns the density of `misses` into one in channels."""
    trust: Array
    """From 0 to 1. It falls near a threshold, which keeps only one side of a track's spread."""
    slopes: Array
    """Of `misses`, by three ln(MeV per channel), three offsets, and the nucleus's two errors of range."""


def paths(stack: Stack) -> tuple[Array, Array, Array]:
    """Of some rays: the secant, the weight, and the longest range in g/cm² that stops without a veto."""
    cast = rays.cast(stack)
    secant = cast.secant[:_PATHS]
    return secant, cast.geometry[:_PATHS], np.minimum(cast.escape[:_PATHS], stack.depths()[-2]) * secant


class Tracks:
    """The nuclei's tracks in one stack. They depend on its detectors, and not on its analyzers."""

    def __init__(self, stack: Stack) -> None:
        self._tables = np.stack([np.hstack([_tabulate(stack, each, n) for n in (1, 2)]) for each in NUCLEI], axis=1)
        knees = [stack.deposits(each, stack.stopping_energies(each)[1:2]).sum() for each in NUCLEI]
        self._knees = np.array(knees)[:, None]

    def place(self, stack: Stack, events: Events, nuclei: Array, range_errors: Array, blur: float = 0) -> Placing:
        """For these rows of `NUCLEI`. `range_errors` has, for each, a share of every energy, and microns of range.

        `blur` widens the tracks by that share of each signal, and by some channels.
        """
        signals, deep = events.signals(stack), events.deep
        widths = np.array([each.mev_per_channel for each in stack.analyzers])
        thresholds = np.array([each.threshold_mev for each in stack.detectors[:3]])
        residual, last = np.maximum(np.where(deep, signals[2], signals[1]), _RESIDUALS[0]), 1 + deep
        found = self._at(nuclei, residual, deep)
        loss, slope, by_path, by_end, path_variance = found[0:2], found[2:4], found[4:6], found[6:8], found[8]
        by_scale = loss - slope * residual
        loss = loss + by_scale * range_errors[nuclei, :1] + by_end * range_errors[nuclei, 1:]
        both = np.stack([np.ones(len(deep)), deep])[:, None]
        miss = (signals[:2, None] - loss) * both

        noise = (thresholds / _THRESHOLD_SIGMAS) ** 2 + widths**2 * (1 / 12 + (15 * blur) ** 2)
        along = noise[last] + (blur * residual) ** 2
        charges = np.array([[NUCLEI[n].charge] for n in nuclei])
        first, second = ((_STRAGGLING * charges) ** 2 * each.thickness_mm for each in stack.detectors[:2])
        # What straggling adds to one detector, the last one misses.
        causes = [(path_variance, by_path), (along, slope), (first, slope + [[[1]], [[0]]])]
        causes += [(second * deep, slope + [[[0]], [[1]]])]
        variance = sum(size * each**2 for size, each in causes) + noise[:2, None, None] + (blur * loss) ** 2
        lean = sum(size * each[0] * each[1] for size, each in causes) / variance[0] * deep
        sigma = np.sqrt([variance[0], np.where(deep, variance[1] - lean**2 * variance[0], 1)])

        def whitened(pair: Array) -> Array:
            return np.asarray(np.stack([pair[0], (pair[1] - lean * pair[0]) * deep]) / sigma)

        misses, tangent = whitened(miss), whitened(slope)
        # Slopes are taken at the nearest point of the track. At the event itself, noise would shrink the gains.
        step = np.clip(along * (misses * tangent).sum(axis=0), -residual / 2, residual / 2)
        nearest, left = loss + slope * step, residual + step
        one, none = np.ones(lean.shape), np.zeros(lean.shape)
        by_signal = [whitened(np.stack([one, none])), whitened(np.stack([none, one])) - tangent * ~deep, -tangent * deep]
        on_track = [nearest[0], np.where(deep, nearest[1], left), left]
        slopes = [each * mev for each, mev in zip(by_signal, on_track, strict=True)]
        slopes += [each * -width for each, width in zip(by_signal, widths, strict=True)]

        floors = np.maximum(thresholds, [each.mev(np.array(0.5)) for each in stack.analyzers])
        clear = np.where(both > 0, (nearest - floors[:2, None, None]) / np.sqrt(variance), np.inf).min(axis=0)
        trust = _ramp((left - floors[last]) / np.sqrt(12 * noise[last]), 0.4, 1.4)
        trust *= found[10] * (1 if blur else _ramp(clear, 1.5, 2.5))
        # Past the knee, a particle that fires no third detector folds back under its track.
        trust *= np.where(deep, 1, _ramp(signals.sum(axis=0) / self._knees[nuclei], 1.0, 0.9))
        area = widths[0] * widths[1] * np.where(deep, widths[2], 1) / sigma.prod(axis=0) / (residual + widths[last])
        log_area = np.log(area / _TRACK_SPAN) - np.where(found[9] > 0.5, 0, 50)
        return Placing(loss, misses, log_area, trust, np.stack([*slopes, -whitened(by_scale), -whitened(by_end)]))

    def _at(self, nuclei: Array, residual: Array, deep: Array) -> Array:
        place = np.interp(np.log(residual), np.log(_RESIDUALS[[0, -1]]), [0, len(_RESIDUALS) - 1.001])
        cell, tables = place.astype(np.int64) + deep * len(_RESIDUALS), self._tables[:, nuclei]
        below = tables.take(cell, axis=2)
        return np.asarray(below + (tables.take(cell + 1, axis=2) - below) * (place % 1))


def memberships(events: Events, placing: Placing, shares: Array, spread: float) -> tuple[Array, float]:
    """The chance that each event is of each nucleus, and the log likelihood. The last share is the background's."""
    distance = (placing.misses**2).sum(axis=0) / spread**2
    log_density = placing.log_area - distance / 2 - (1 + events.deep) * np.log(spread * np.sqrt(2 * np.pi))
    spans = (events.channels + 1) * _BACKGROUND_SPAN
    density = shares[:-1, None] * np.exp(np.maximum(log_density, -200))
    total = density.sum(axis=0) + shares[-1] / (spans[0] * spans[1] * np.where(events.deep, spans[2], 1))
    return density / total, float(np.log(total).sum())


@lru_cache(32)
def tracks_in(stack: Stack) -> Tracks:
    return Tracks(stack)


def _ramp(value: Array, zero_at: float, one_at: float) -> Array:
    return np.asarray(np.clip((value - zero_at) / (one_at - zero_at), 0, 1))


def _tabulate(stack: Stack, species: Species, depth: int) -> Array:
    """At `_RESIDUALS`, behind `depth` detectors. Four pairs: the losses, and their slopes by residual energy, by path
    and by a micron more of range. Then the variance of the path, 1 as far as the track goes, and its trust.
    """
    *front, last = stack.detectors[:2] if depth == 1 else stack.detectors
    longer = replace(stack, detectors=(*front, replace(last, thickness_mm=last.thickness_mm * _LONGER)))
    secant, weight, longest = paths(stack)
    usual = float(np.average(secant, weights=weight))

    def losses(tilt: float) -> tuple[Array, float]:
        ends = longer.stopping_energies(species, tilt)[[depth - 1, -1]]
        signals = longer.signals(longer.deposits(species, ends[0] + np.diff(ends) * np.geomspace(1e-6, 1, 1500), tilt))
        residual = np.maximum.accumulate(signals[depth])
        return np.stack([np.interp(_RESIDUALS, residual, row) for row in signals[:2]]), residual[-1]

    (loss, end), (tilted, _) = losses(usual), losses(usual + _TILT)
    by_path, left = (tilted - loss) / _TILT, range_of(species, _RESIDUALS / species.nucleons)
    # Slanting rays leave by the side, so a deep particle's path is straighter.
    order = np.argsort(longest)
    sums = np.cumsum((weight * secant ** np.arange(3)[:, None])[:, order[::-1]], axis=1)[:, ::-1]
    reach = np.minimum(left + stack.depths()[2 * depth] * usual, stack.depths()[-2])
    mean, square = (np.interp(reach, longest[order], row / sums[0]) for row in sums[1:])
    loss += by_path * (mean - usual)
    slope = np.gradient(loss, _RESIDUALS, axis=1)
    by_end = slope / np.maximum(np.gradient(left / _G_CM2_PER_MICRON, _RESIDUALS), 1e-6)
    trust = _ramp(left / _G_CM2_PER_MICRON, *_SCREENED_MICRONS) if species.charge > 2 else np.ones(len(left))
    return np.vstack([loss, slope, by_path, by_end, np.maximum(square - mean**2, 0), _RESIDUALS <= end, trust])
