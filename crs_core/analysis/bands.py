"""One band's events and rates, pooled over its modes in each stretch and averaged over each interval."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

import numpy as np

from crs_core.analysis import poisson, sampling
from crs_core.analysis.results import ratio
from crs_core.analysis.selection import Rate
from crs_core.basics.arrays import Array
from crs_core.response import tracks
from crs_core.response.acceptance import Weights, acceptance, spill
from crs_core.response.identity import Identified
from crs_core.response.species import HELIUM_3, Species, means_all_isotopes, species_named
from crs_core.response.stack import Mode, Stack

_unknown = partial(np.zeros, (0, 0))
# With fewer rivals than this for each event, it is not worth working out how many of them stray.
_FEW_RIVALS = 0.05
_LAST_RESORT = 1e-3
_WIDEST_PENETRATING = 1.35


@dataclass(frozen=True)
class Band:
    """A species in adjoining energy bins, as some modes see it."""

    species: Species
    edges: tuple[float, ...]
    modes: tuple[Mode, ...]
    all_isotopes: bool = False

    @classmethod
    def named(cls, name: str, edges: Iterable[float], modes: Iterable[Mode]) -> "Band":
        return cls(species_named(name), tuple(edges), tuple(modes), means_all_isotopes(name))

    @property
    def name(self) -> str:
        return self.species.symbol if self.all_isotopes else self.species.name


@dataclass(frozen=True)
class Intensities:
    """A row for each interval and a column for each energy bin."""

    value: Array
    error: Array
    """With no events, it is the upper limit."""
    events: Array
    lower: Array = field(default_factory=_unknown)
    upper: Array = field(default_factory=_unknown)
    """The limits of 68 % confidence."""
    exposure: Array = field(default_factory=_unknown)
    """In cm² s sr."""
    coverage: Array = field(default_factory=_unknown)
    """The share of the interval that has data."""
    strays: Array = field(default_factory=_unknown)
    """How much of the value is to be expected from the species that is most easily mistaken for this one."""


@dataclass(frozen=True)
class Source:
    """A rate's events, while its condition takes those with two parameters or while it does not."""

    rate: Rate
    stack: Stack
    shallow: bool


@dataclass(frozen=True)
class Counter:
    """What a rate did in each stretch."""

    counts: Array
    seconds: Array
    """Less the dead time, and 0 where its counts cannot be used."""
    analysed: Array
    lender: Array
    present: Array
    """The milliseconds for which its telescope gave data, in either gain."""


class BandTally:
    """A band, cut into parts wherever a rate's modes begin or end, and its sums over each interval."""

    def __init__(self, band: Band, intervals: int) -> None:
        self.band = band
        self._spans = spans = _spans(band)
        ends = [end for _, own in spans.values() for span in own for end in span]
        floors = {each: _floor_of_isotopes(band, mode, each.shallow) for each, (mode, _) in spans.items()}
        ends += [*floors.values(), *_inner_cuts(band)]
        self.cuts = cuts = np.unique(np.clip([*band.edges, *ends], band.edges[0], band.edges[-1]))
        self.weights: dict[Source, list[Weights | None]] = {}
        for source, (mode, own) in spans.items():
            if any(covered := [any(a <= low < b for a, b in own) for low in cuts[:-1]]):
                seen = acceptance(mode, band.species, (2, 3) if source.shallow else (3,), band.all_isotopes)
                self.weights[source] = [seen.weights(*cuts[n : n + 2]) if c else None for n, c in enumerate(covered)]
        self._favour = {each: np.where(cuts[:-1] < floor, _LAST_RESORT, 1) for each, floor in floors.items()}
        self._firsts = np.searchsorted(cuts, band.edges[:-1])
        self._sums: dict[str, Array] = defaultdict(lambda: np.zeros((intervals, len(self._firsts))))
        self._moments: dict[Source, Array] = {}

    def add_events(self, source: Source, found: Identified, usable: Array, stretch: Array, stretches: int) -> None:
        """Keeps, for each stretch and part: the events, the sums of their weights and their squares, and the rivals."""
        if source not in self._moments:
            self._moments[source] = np.zeros((4, stretches, len(self.cuts) - 1))
        *moments, rivals = self._moments[source]
        chosen = np.flatnonzero(usable & (found.own | found.rival))
        energy, own, stretch = found.energy[chosen], found.own[chosen], stretch[chosen]
        for part, weights in enumerate(self.weights[source]):
            if weights:
                inside = (energy >= weights.low) & (energy < weights.high)
                weight = weights.of(energy[rows := inside & own])
                for power, target in enumerate(moments):
                    target[:, part] += np.bincount(stretch[rows], weight**power, stretches)
                rivals[:, part] += np.bincount(stretch[inside & ~own], None, stretches)

    def add_stretches(self, counters: Mapping[Source, Counter], interval: Array) -> None:
        """Pools the sources in each stretch, and adds that to its interval. The events kept are then forgotten."""
        pools, time = {}, np.zeros((len(interval), len(self.cuts) - 1))
        for source in self.weights:
            own = counters[source]
            pools[source] = np.outer(
                own.seconds * sampling.steady_share(own.analysed, own.counts),
                self._factors(source, "worth") * self._favour[source],
            )
            time = np.maximum(time, own.present[:, None] * (pools[source] > 0))
        pooled = sum(pools.values(), np.zeros(time.shape))
        # A bin has data only while all its parts do.
        time = np.minimum.reduceat(time, self._firsts, axis=1)
        np.add.at(self._sums["time"], interval, time)
        time = np.repeat(time, np.diff(self._firsts, append=len(self.cuts) - 1), axis=1)
        for source, pool in pools.items():
            if pool.any():
                self._add_source(source, counters[source], time * or_zero(pool, pooled), interval)
        self._moments = {}

    def _add_source(self, source: Source, own: Counter, share: Array, interval: Array) -> None:
        rows = np.flatnonzero(share.any(axis=1))
        share, interval, lender = share[rows], interval[rows], own.lender[rows]
        counts, seconds, analysed = own.counts[rows], own.seconds[rows], own.analysed[rows]
        moments = self._moments.get(source, np.zeros((4, len(own.counts), share.shape[1])))
        self._add("events", interval, moments[0, rows] * (share > 0))
        # Where the rate counted nothing, the analyzer missed nothing.
        live = seconds * np.where(counts > 0, or_zero(np.maximum(analysed, 1), counts), 1)
        widths, used = np.diff(self.cuts), (share > 0) * (lender == rows)[:, None]
        self._add("exposure", interval, np.outer(live, self._factors(source, "geometry") * widths) * used)
        self._add("grain", interval, or_zero(share**2 * widths, np.outer(live, self._factors(source, "worth"))))
        # Events that are lent within an interval count more than once, and their scatter with them.
        pairs, pair = np.unique(interval * len(own.counts) + lender, return_inverse=True)
        interval, lender = np.divmod(pairs, len(own.counts))
        analysed, scale = own.analysed[lender], np.zeros((len(pairs), share.shape[1]))
        np.add.at(scale, pair, share * or_zero(counts / seconds, analysed[pair])[:, None])
        total, squares = (
            np.add.reduceat(scale**power * moments[power, lender], self._firsts, axis=1) for power in (1, 2)
        )
        if (moments[3] > _FEW_RIVALS * np.maximum(moments[0], 1)).any():
            each = or_zero(
                spill(self._spans[source][0], self.band.species, self.cuts), self._factors(source, "geometry")
            )
            self._add("strays", interval, scale * moments[3, lender] * each)
        # The events in the bin are a part of those analysed, so their scatter is binomial; R's is Poisson.
        binomial = or_zero(1 - or_zero(analysed, np.bincount(pair, counts)), analysed - 1)
        np.add.at(self._sums["value"], interval, total)
        np.add.at(self._sums["variance"], interval, squares - binomial[:, None] * (total**2 - squares))

    def _factors(self, source: Source, name: str) -> Array:
        return np.array([getattr(each, name) if each else 0.0 for each in self.weights[source]])

    def _add(self, name: str, interval: Array, by_part: Array) -> None:
        np.add.at(self._sums[name], interval, np.add.reduceat(by_part, self._firsts, axis=1))

    def result(self, lengths: Array) -> Intensities:
        sums, widths = self._sums, np.diff(self.band.edges)
        scale = ratio(np.array(1), sums["time"] * widths)
        value, variance = sums["value"] * scale, np.maximum(sums["variance"], 0) * scale**2
        error, lower, upper = uncertainty(value, variance, sums["grain"] * scale**2)
        events = np.where(np.isnan(value), np.nan, sums["events"])
        exposure, coverage = sums["exposure"] / widths, sums["time"] / lengths[:, None]
        return Intensities(value, error, events, lower, upper, exposure, coverage, sums["strays"] * scale)


def _spans(band: Band) -> dict[Source, tuple[Mode, list[tuple[float, float]]]]:
    """The energies that each source serves. A mode stands for its nominal range, whatever an event's depth."""
    spans: dict[Source, tuple[Mode, list[tuple[float, float]]]] = {}
    for mode in sorted(band.modes, key=lambda mode: mode.parameters):
        if not (span := tracks.limits(mode, band.species)):
            continue
        stack = mode.stack
        sources = [Source(Rate(mode.rate), stack, True), Source(Rate(mode.rate, mode.deleted_terms), stack, True)]
        if stack.needs_third:
            sources.append(Source(Rate(mode.rate, frozenset({stack.detectors[2].name})), stack, True))
            sources += [Source(Rate(mode.rate), stack, False)] * (mode.parameters == 3)
        for source in dict.fromkeys(sources):
            own = spans.setdefault(source, (mode, []))[1]
            own.append((own.pop()[0], span[1]) if own and own[-1][1] >= span[0] else span)
    return spans


def _inner_cuts(band: Band) -> list[float]:
    """Penetrating particles' energies are coarse, so one tilt of the weights does not serve a wide bin."""
    least = min((mode.span[0] for mode in band.modes if mode.span), default=np.inf)
    wide = [(low, high) for low, high in pairwise(band.edges) if low >= least]
    steps = [int(np.ceil(np.log(high / low) / np.log(_WIDEST_PENETRATING))) for low, high in wide]
    return [cut for ends, n in zip(wide, steps, strict=True) for cut in np.geomspace(*ends, n + 1)[1:-1]]


def _floor_of_isotopes(band: Band, mode: Mode, shallow: bool) -> float:
    """Helium-3 needs more MeV per nucleon to reach a detector. Below that, any other source serves all helium better."""
    lighter = tracks.track(replace(mode, parameters=2 if shallow else 3), HELIUM_3) if band.all_isotopes else None
    return float(lighter.energy[0]) if lighter else 0.0


def uncertainty(value: Array, variance: Array, grain: Array) -> tuple[Array, Array, Array]:
    """The error and the limits. `grain` is what one more event would add to the value.

    The limits are Fay and Feuer's for a weighted sum of counts. They are Garwood's when all weigh alike.
    """
    weight = or_zero(variance, value)
    lower = poisson.limits(or_zero(value, weight))[0] * weight
    next_weight = (variance + grain**2) / (value + grain)
    upper = poisson.limits(np.maximum((value + grain) / next_weight - 1, 0))[1] * next_weight
    # Else a well-sampled mode would lend its small error to energies or times that it does not see.
    error = np.sqrt(variance + grain**2 * (grain > 2 * weight))
    return np.where(value > 0, error, upper), np.where(np.isnan(value), np.nan, lower), upper


def or_zero(top: Array, bottom: Array) -> Array:
    top, bottom = np.broadcast_arrays(top, bottom)
    return np.asarray(np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0))
