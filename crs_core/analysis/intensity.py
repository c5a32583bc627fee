"""Intensities from pulse heights: in each stretch, Σw·R / (T·ΔE·N).

N events were analysed while the rate counted R in T seconds. Each that lies in the species' box and the energy
range ΔE has a weight w, which is about the inverse of the geometry factor. An interval's intensity is the mean of
its stretches', so a day's is the mean of its hours'.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from crs_core.analysis import poisson, pulse_heights, sampling
from crs_core.analysis.results import ratio
from crs_core.analysis.selection import Rate, Selection, Sums
from crs_core.basics.arrays import Array, Columns
from crs_core.basics.tape_dates import VOLUME_SECONDS
from crs_core.missions.registry import modes_of
from crs_core.response import boxes, tracks
from crs_core.response.acceptance import Weights, acceptance
from crs_core.response.species import ABUNDANT, Species
from crs_core.response.stack import Mode, Stack

_STRETCHES_AT_ONCE = 20_000
# Blocks are not split, so a volume that lacks nothing can be this short.
_WHOLE = 0.95
_NOTED_SHARE = 0.02
_unknown = partial(np.zeros, (0, 0))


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
    """With no events, it is the upper limit."""
    events: Array
    lower: Array = field(default_factory=_unknown)
    upper: Array = field(default_factory=_unknown)
    """The limits of 68 % confidence."""
    exposure: Array = field(default_factory=_unknown)
    """In cm² s sr."""
    coverage: Array = field(default_factory=_unknown)
    """The share of the interval that has data."""


@dataclass(frozen=True)
class _Source:
    """A rate's events, while its condition takes those with two parameters or while it does not."""

    rate: Rate
    stack: Stack
    shallow: bool


@dataclass(frozen=True)
class _Counter:
    """What a rate did in each stretch."""

    counts: Array
    seconds: Array
    """Less the dead time, and 0 where its counts cannot be used."""
    analysed: Array
    lender: Array
    present: Array
    """The milliseconds for which its telescope gave data, in either gain."""


class _Tally:
    """A band, cut into parts wherever a rate's modes begin or end, and its sums over each interval."""

    def __init__(self, band: Band, intervals: int) -> None:
        self.band = band
        spans = _spans(band)
        ends = [end for _, own in spans.values() for span in own for end in span]
        self.cuts = cuts = np.unique(np.clip([*band.edges, *ends], band.edges[0], band.edges[-1]))
        self.weights: dict[_Source, list[Weights | None]] = {}
        for source, (mode, own) in spans.items():
            if any(covered := [any(a <= low < b for a, b in own) for low in cuts[:-1]]):
                seen = acceptance(mode, band.species, (2, 3) if source.shallow else (3,))
                self.weights[source] = [seen.weights(*cuts[n : n + 2]) if c else None for n, c in enumerate(covered)]
        self._firsts = np.searchsorted(cuts, band.edges[:-1])
        self._sums: dict[str, Array] = defaultdict(lambda: np.zeros((intervals, len(self._firsts))))
        self._moments: dict[_Source, Array] = {}

    def add_events(self, source: _Source, energy: Array, stretch: Array, stretches: int) -> None:
        """Keeps the number of events in each stretch and part, and the sums of their weights and their squares."""
        if source not in self._moments:
            self._moments[source] = np.zeros((3, stretches, len(self.cuts) - 1))
        for part, weights in enumerate(self.weights[source]):
            if weights:
                rows = (energy >= weights.low) & (energy < weights.high)
                weight = weights.of(energy[rows])
                for power, target in enumerate(self._moments[source]):
                    target[:, part] += np.bincount(stretch[rows], weight**power, stretches)

    def add_stretches(self, counters: Mapping[_Source, _Counter], interval: Array) -> None:
        """Pools the sources in each stretch, and adds that to its interval. The events kept are then forgotten."""
        pools, time = {}, np.zeros((len(interval), len(self.cuts) - 1))
        for source in self.weights:
            own = counters[source]
            pools[source] = np.outer(
                own.seconds * sampling.steady_share(own.analysed, own.counts), self._factors(source, "worth")
            )
            time = np.maximum(time, own.present[:, None] * (pools[source] > 0))
        pooled = sum(pools.values(), np.zeros(time.shape))
        # A bin has data only while all its parts do.
        time = np.minimum.reduceat(time, self._firsts, axis=1)
        np.add.at(self._sums["time"], interval, time)
        time = np.repeat(time, np.diff(self._firsts, append=len(self.cuts) - 1), axis=1)
        for source, pool in pools.items():
            if pool.any():
                self._add_source(source, counters[source], time * _or_zero(pool, pooled), interval)
        self._moments = {}

    def _add_source(self, source: _Source, own: _Counter, share: Array, interval: Array) -> None:
        rows = np.flatnonzero(share.any(axis=1))
        share, interval, lender = share[rows], interval[rows], own.lender[rows]
        counts, seconds, analysed = own.counts[rows], own.seconds[rows], own.analysed[rows]
        moments = self._moments.get(source, np.zeros((3, len(own.counts), share.shape[1])))
        self._add("events", interval, moments[0, rows] * (share > 0))
        # Where the rate counted nothing, the analyzer missed nothing.
        live = seconds * np.where(counts > 0, _or_zero(np.maximum(analysed, 1), counts), 1)
        widths, used = np.diff(self.cuts), (share > 0) * (lender == rows)[:, None]
        self._add("exposure", interval, np.outer(live, self._factors(source, "geometry") * widths) * used)
        self._add("grain", interval, _or_zero(share**2 * widths, np.outer(live, self._factors(source, "worth"))))
        # Events that are lent within an interval count more than once, and their scatter with them.
        pairs, pair = np.unique(interval * len(own.counts) + lender, return_inverse=True)
        interval, lender = np.divmod(pairs, len(own.counts))
        analysed, scale = own.analysed[lender], np.zeros((len(pairs), share.shape[1]))
        np.add.at(scale, pair, share * _or_zero(counts / seconds, analysed[pair])[:, None])
        total, squares = (
            np.add.reduceat(scale**power * moments[power, lender], self._firsts, axis=1) for power in (1, 2)
        )
        # The events in the bin are a part of those analysed, so their scatter is binomial; R's is Poisson.
        binomial = _or_zero(1 - _or_zero(analysed, np.bincount(pair, counts)), analysed - 1)
        np.add.at(self._sums["value"], interval, total)
        np.add.at(self._sums["variance"], interval, squares - binomial[:, None] * (total**2 - squares))

    def _factors(self, source: _Source, name: str) -> Array:
        return np.array([getattr(each, name) if each else 0.0 for each in self.weights[source]])

    def _add(self, name: str, interval: Array, by_part: Array) -> None:
        np.add.at(self._sums[name], interval, np.add.reduceat(by_part, self._firsts, axis=1))

    def result(self, lengths: Array) -> Intensities:
        sums, widths = self._sums, np.diff(self.band.edges)
        scale = ratio(np.array(1), sums["time"] * widths)
        value, variance = sums["value"] * scale, np.maximum(sums["variance"], 0) * scale**2
        error, lower, upper = _uncertainty(value, variance, sums["grain"] * scale**2)
        events = np.where(np.isnan(value), np.nan, sums["events"])
        return Intensities(
            value, error, events, lower, upper, sums["exposure"] / widths, sums["time"] / lengths[:, None]
        )


def rate_of(mode: Mode) -> Rate:
    return Rate(mode.rate, mode.deleted_terms)


def is_readable(stack: Stack, events: Columns, spacecraft: str) -> Array:
    """Not an overflow, and not marked with caution."""
    return pulse_heights.readable(stack, events)


def measure(
    selection: Selection,
    bands: Sequence[Band],
    dead_time: dict[str, Array] | None = None,
    *,
    dead_time_in: Callable[[Selection], Mapping[str, Array]] | None = None,
) -> list[Intensities]:
    """`dead_time_in` is given the stretches, and returns by telescope the factor that corrects each of them.

    `dead_time` gives instead one factor for the whole of each interval, which is right only for a steady rate.
    """
    stretches, interval = _stretches(selection)
    factors = {telescope: each[interval] for telescope, each in (dead_time or {}).items()}
    factors |= dead_time_in(stretches) if dead_time_in else {}
    tallies = [_Tally(band, len(selection)) for band in bands]
    sources = list(dict.fromkeys(source for tally in tallies for source in tally.weights))
    clocks = {source: _clocks(selection.spacecraft, source) for source in sources}
    sums = stretches.sums(dict.fromkeys(rate for source in sources for rate in (source.rate, *clocks[source])))
    counted: dict[str, Array] = defaultdict(lambda: np.zeros(3))
    for first in range(0, len(stretches), _STRETCHES_AT_ONCE):
        rows = slice(first, first + _STRETCHES_AT_ONCE)
        some = _with_edges(stretches, stretches.edges[first : rows.stop + 1])
        analysed = _read_events(some, [each for each in sources if sums[each.rate].seconds[rows].any()], tallies)
        counters = {}
        for source in sources:
            counts, seconds = sums[source.rate].counts[rows], sums[source.rate].seconds[rows]
            if (factor := factors.get(source.stack.telescope)) is not None:
                seconds = np.nan_to_num(seconds / factor[rows])
            seconds, own = seconds * _in_state(source, analysed), analysed[source.rate].sum(axis=0)
            counts, own = counts * (seconds > 0), own * (seconds > 0)
            lender = sampling.lenders(own, counts, some.edges[:-1])
            present = _present((sums[rate] for rate in clocks[source]), rows, np.diff(some.edges))
            counters[source] = _Counter(counts, seconds * (lender >= 0), own, lender, present)
            counted[source.rate.name] += counts.sum(), counts @ ((own == 0) & (lender >= 0)), counts @ (lender < 0)
        for tally in tallies:
            tally.add_stretches(counters, interval[rows])
    _note_doubts(selection, bands, counted)
    return [tally.result(np.diff(selection.edges)) for tally in tallies]


def _stretches(selection: Selection) -> tuple[Selection, Array]:
    stretches, interval = selection.stretches()
    if len(stretches) == len(selection) and isinstance(selection.step, int) and stretches.step == selection.step:
        # An interval that is no multiple of a volume can still be far longer than one.
        pieces = -(-selection.step // (VOLUME_SECONDS * 1000))
        inner = selection.edges[:-1, None] + np.arange(pieces) * selection.step // pieces
        stretches = _with_edges(stretches, np.union1d(np.minimum(inner, selection.edges[-1]), selection.edges))
        interval = np.searchsorted(selection.edges, stretches.edges[:-1], side="right") - 1
    return stretches, interval


def _with_edges(selection: Selection, edges: Array) -> Selection:
    other = copy(selection)
    other.edges = edges
    return other


def _spans(band: Band) -> dict[_Source, tuple[Mode, list[tuple[float, float]]]]:
    """The energies that each source serves. A mode stands for its nominal range, whatever an event's depth."""
    spans: dict[_Source, tuple[Mode, list[tuple[float, float]]]] = {}
    for mode in sorted(band.modes, key=lambda mode: mode.parameters):
        if not (span := tracks.limits(mode, band.species)):
            continue
        stack = mode.stack
        sources = [_Source(Rate(mode.rate), stack, True), _Source(rate_of(mode), stack, True)]
        if stack.needs_third:
            sources.append(_Source(Rate(mode.rate, frozenset({stack.detectors[2].name})), stack, True))
            sources += [_Source(Rate(mode.rate), stack, False)] * (mode.parameters == 3)
        for source in dict.fromkeys(sources):
            own = spans.setdefault(source, (mode, []))[1]
            own.append((own.pop()[0], span[1]) if own and own[-1][1] >= span[0] else span)
    return spans


def _clocks(spacecraft: str, source: _Source) -> list[Rate]:
    """Rates whose seconds add up to the time for which the source's telescope gave data."""
    if not source.stack.gain:
        return [source.rate]
    modes = [mode for mode in modes_of(spacecraft) if mode.stack.telescope == source.stack.telescope]
    return list({mode.stack.gain: Rate(mode.rate, None) for mode in modes[::-1]}.values()) or [source.rate]


def _present(clocks: Iterable[Sums], rows: slice, lengths: Array) -> Array:
    milliseconds = 1000 * np.sum([each.seconds[rows] for each in clocks], axis=0)
    return np.where(milliseconds >= _WHOLE * lengths, lengths, milliseconds)


def _read_events(stretches: Selection, sources: list[_Source], tallies: list[_Tally]) -> dict[Rate, Array]:
    """Hands the events to the tallies. Returns each rate's number in each stretch: with two parameters, and three."""
    analysed: dict[Rate, Array] = defaultdict(lambda: np.zeros((2, len(stretches))))
    stacks = {source.rate: source.stack for source in sources}
    for rate, events in stretches.events(stacks) if stacks else ():
        stack, stretch = stacks[rate], events["interval"]
        if not len(stretch):
            continue
        deep, signals = pulse_heights.is_deep(stack, events), pulse_heights.spread_signals(stack, events)
        analysed[rate] += np.bincount(deep * len(stretches) + stretch, None, 2 * len(stretches)).reshape(2, -1)
        readable, energies = pulse_heights.readable(stack, events), {}
        for tally in tallies:
            for source in (each for each in tally.weights if each.rate == rate):
                if (species := tally.band.species) not in energies:
                    energies[species] = boxes.incident_energy(stack, species, signals, deep)
                rows = readable & (deep | source.shallow) & (energies[species] > 0)
                tally.add_events(source, energies[species][rows], stretch[rows], len(stretches))
    return analysed


def _in_state(source: _Source, analysed: Mapping[Rate, Array]) -> Array | bool:
    if not source.stack.needs_third or source.rate.deleted:
        return True
    return np.asarray(sampling.takes_two_parameters(*analysed[source.rate]) == source.shallow)


def _uncertainty(value: Array, variance: Array, grain: Array) -> tuple[Array, Array, Array]:
    """The error and the limits. `grain` is what one more event would add to the value.

    The limits are Fay and Feuer's for a weighted sum of counts. They are Garwood's when all weigh alike.
    """
    weight = _or_zero(variance, value)
    lower = poisson.limits(_or_zero(value, weight))[0] * weight
    next_weight = (variance + grain**2) / (value + grain)
    upper = poisson.limits(np.maximum((value + grain) / next_weight - 1, 0))[1] * next_weight
    # Else a well-sampled mode would lend its small error to energies or times that it does not see.
    error = np.sqrt(variance + grain**2 * (grain > 2 * weight))
    return np.where(value > 0, error, upper), np.where(np.isnan(value), np.nan, lower), upper


def _note_doubts(selection: Selection, bands: Sequence[Band], counted: Mapping[str, Array]) -> None:
    for column, fate in ((1, "take their make-up from the nearest events"), (2, "are left out of the intensities")):
        shares = {name: each[column] / each[0] for name, each in counted.items() if each[column]}
        if names := [name for name, share in shares.items() if share > _NOTED_SHARE or column == 2]:
            selection.note(
                f"{', '.join(names)}: up to {100 * max(shares.values()):.3g} % of the counts came at times with no"
                f" events, and {fate}"
            )
    for species in dict.fromkeys(band.species for band in bands):
        if species not in ABUNDANT and species.charge > 8:
            selection.note(
                f"{species.name}: events of more abundant neighbours fall in its box, and are not subtracted"
            )


def _or_zero(top: Array, bottom: Array) -> Array:
    top, bottom = np.broadcast_arrays(top, bottom)
    return np.asarray(np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0))
