"""Intensities from pulse heights: n·R / (T·GF·ΔE·N).

n events lie on the species' track and in the energy range ΔE, of N that were analysed. The rate
counted R in T seconds, and GF is the geometry factor. So T·N/R is the time for which the analyzer
was in effect live, and GF times that is a mode's exposure. Modes that overlap pool their events
and their exposures.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from crs_core.analysis.results import ratio
from crs_core.analysis.selection import Rate, Selection, Sums
from crs_core.basics.arrays import Array, Columns
from crs_core.response import tracks
from crs_core.response.species import Species
from crs_core.response.stack import Mode, Stack


@dataclass(frozen=True)
class Band:
    """A species in adjoining energy bins, as some modes see it."""

    species: Species
    edges: tuple[float, ...]
    modes: tuple[Mode, ...]


@dataclass(frozen=True)
class Intensities:
    """A row for each interval and a column for each energy bin."""

    value: Array
    error: Array
    events: Array
    lower: Array
    upper: Array
    """The limits of 68 % confidence."""
    exposure: Array
    """In cm² s sr."""
    coverage: Array
    """The share of the interval that has data."""


@dataclass
class _Tally:
    """A band, cut wherever a mode begins or ends or its geometry factor steps."""

    band: Band
    cuts: Array
    stacks: dict[Rate, Stack] = field(default_factory=dict)
    geometry: dict[Rate, Array] = field(default_factory=dict)
    events: dict[Rate, Array] = field(default_factory=dict)


def rate_of(mode: Mode) -> Rate:
    return Rate(mode.rate, mode.deleted_terms)


def is_readable(stack: Stack, events: Columns, spacecraft: str) -> Array:
    """Not an overflow, and not marked with caution."""
    readable = ~events.get("caution", np.zeros(len(events["tag"]), bool))
    for analyzer in (each for each in stack.analyzers if each.frozen_at is not None):
        readable &= events[analyzer.column] != analyzer.frozen_at
    return readable


def measure(
    selection: Selection, bands: Sequence[Band], dead_time: dict[str, Array] | None = None
) -> list[Intensities]:
    """`dead_time` gives, by telescope, the factor that corrects each interval."""
    tallies = [_prepare(band, len(selection)) for band in bands]
    rates = list(dict.fromkeys(rate for tally in tallies for rate in tally.stacks))
    analysed: dict[Rate, Array] = defaultdict(lambda: np.zeros(len(selection)))
    for rate, events in selection.events(rates):
        np.add.at(analysed[rate], events["interval"], 1)
        energies: dict[Species, Array] = {}
        for tally in (each for each in tallies if rate in each.stacks):
            species = tally.band.species
            if species not in energies:
                energies[species] = _energies(tally.stacks[rate], rate, species, events, selection.spacecraft)
            cut = np.searchsorted(tally.cuts, energies[species], side="right") - 1
            inside = (cut >= 0) & (cut < len(tally.cuts) - 1)
            np.add.at(tally.events[rate], (events["interval"][inside], cut[inside]), 1)
    sums = selection.sums(rates)
    return [_combine(tally, sums, analysed, dead_time or {}) for tally in tallies]


def _prepare(band: Band, intervals: int) -> _Tally:
    spans = {mode: span for mode in band.modes if (span := tracks.limits(mode, band.species))}
    steps = [
        energy for mode, span in spans.items() for energy in (*span, *mode.stack.stopping_energies(band.species)[1:-1])
    ]
    tally = _Tally(band, np.unique(np.clip([*band.edges, *steps], band.edges[0], band.edges[-1])))
    middle = (tally.cuts[:-1] + tally.cuts[1:]) / 2
    for mode, (low, high) in spans.items():
        if (covered := (middle > low) & (middle < high)).any():
            rate = rate_of(mode)
            tally.stacks[rate], tally.events[rate] = mode.stack, np.zeros((intervals, len(middle)))
            tally.geometry[rate] = tally.geometry.get(rate, 0) + covered * mode.stack.geometry(band.species, middle)
    return tally


def _energies(stack: Stack, rate: Rate, species: Species, events: Columns, spacecraft: str) -> Array:
    signals = stack.measured(events)
    deep = (signals[2] >= stack.detectors[2].threshold_mev) | (stack.needs_third and not rate.deleted)
    # A channel of the third analyzer can be as wide as an energy bin. Spreading events over their
    # channel avoids a comb; the spread comes from the event itself, so it is the same in every query.
    seed = events["volume"].astype(np.uint32)
    for name in ("tag", "pha1", "pha2", "pha3"):
        seed = (seed ^ events[name]) * np.uint32(0x9E3779B1)
        seed ^= seed >> 15
    signals[2] += (signals[2] > 0) * (seed / 2**32 - 0.5) * stack.analyzers[2].mev_per_channel
    energy = tracks.energy_if_species(stack, species, signals, deep)
    return np.where(is_readable(stack, events, spacecraft), energy, np.nan)


def _combine(
    tally: _Tally, sums: dict[Rate, Sums], analysed: dict[Rate, Array], dead_time: dict[str, Array]
) -> Intensities:
    exposures, events, sampling = [], [], []
    for rate, stack in tally.stacks.items():
        counted, seconds, total = sums[rate].counts, sums[rate].seconds, analysed[rate]
        # Where the rate counted nothing, the analyzer missed nothing.
        live = seconds * np.where(counted > 0, ratio(total, counted), 1) / dead_time.get(stack.telescope, 1)
        exposures.append(np.nan_to_num(live)[:, None] * tally.geometry[rate])
        events.append(tally.events[rate] * (exposures[-1] > 0))
        sampling.append(np.nan_to_num(ratio(np.array(1), counted) - ratio(np.array(1), total)))
    exposure, bins = np.sum(exposures, axis=0), np.searchsorted(tally.cuts, tally.band.edges[:-1])
    widths = np.diff(tally.band.edges)
    shares = np.add.reduceat(ratio(np.array(events), exposure), bins, axis=2) / widths
    variance = np.add.reduceat(ratio(np.sum(events, axis=0), exposure**2), bins, axis=1) / widths**2
    # n is a part of N, so its scatter is binomial; R has a Poisson scatter of its own.
    variance += (shares**2 * np.array(sampling)[:, :, None]).sum(axis=0)
    value = shares.sum(axis=0)
    variance += (_unseen_weight(exposure, np.sum(events, axis=0), bins) / widths) ** 2
    counted = np.where(np.isnan(value), np.nan, np.add.reduceat(np.sum(events, axis=0), bins, axis=1))
    error = np.sqrt(np.maximum(variance, 0))
    mean_exposure = np.add.reduceat(exposure * np.diff(tally.cuts), bins, axis=1) / widths
    return Intensities(value, error, counted, value - error, value + error, mean_exposure, 1.0 * (mean_exposure > 0))


def _unseen_weight(exposure: Array, events: Array, bins: Array) -> Array:
    """What one event would add in a part of the bin that has none and is far less exposed than those that have some.

    Without it, a well-sampled mode would lend its small error to energies that it does not see.
    """
    weight = np.nan_to_num(ratio(np.array(1), exposure))
    seen, unseen = (np.maximum.reduceat(weight * part, bins, axis=1) for part in (events > 0, events == 0))
    return np.where((seen > 0) & (unseen > 2 * seen), unseen, 0)
