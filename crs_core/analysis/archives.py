"""Time histories from tables that have no volumes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from crs_core.analysis import expressions, poisson
from crs_core.analysis.intervals import interval_edges
from crs_core.analysis.results import Origin, Series, TimeHistory, ratio, where_exposed
from crs_core.analysis.selection import Rate
from crs_core.basics import tables
from crs_core.basics.arrays import Array, Columns, take
from crs_core.basics.errors import CrsError, UsageError
from crs_core.basics.text import counted
from crs_core.basics.user_times import MS_PER_DAY, Every, Step, When, length_warnings, to_step
from crs_core.missions.registry import CURVES
from crs_core.reduction.curves import Curve
from crs_core.store.reader import Store, span_of


@dataclass(frozen=True)
class _Sums:
    """For each interval."""

    total: Array
    rows: Array
    exposure: Array
    """Seconds for a rate, and otherwise the rows."""
    coverage: Array
    untimed: int
    """The readouts that were left out for want of their seconds."""


@dataclass(frozen=True)
class SectorSums:
    """The arrays have a row for each interval and a column for each sector."""

    origin: Origin
    notes: list[str]
    edges: Array
    step: Step | None
    counts: Array
    seconds: Array
    coverage: Array


def archive_history(
    store: Store,
    spacecraft: str,
    texts: Sequence[str],
    every: Every,
    start: When | None,
    stop: When | None,
    calibration: bool,
) -> TimeHistory:
    """Each interval's counts over its seconds for a rate, and otherwise its mean. Only counts have errors and limits."""
    spelled = {name.upper(): name for name in CURVES[spacecraft]}
    parsed = [expressions.parse(text, list(spelled), []) for text in texts]
    curves = {rate: CURVES[spacecraft][spelled[rate.name]] for each in parsed for rate in expressions.rates_in(each)}
    first, last = span_of(start, stop)
    held = span_held(store, spacecraft, {each.table for each in curves.values()}, first, last)
    edges = interval_edges(first, last, held, step := to_step(every), 1)
    sums = {rate: _sums(store, spacecraft, rate.name, curve, edges, calibration) for rate, curve in curves.items()}
    measured = {
        rate: (poisson.estimate if curves[rate].readouts else _mean)(each.total, each.exposure)
        for rate, each in sums.items()
    }
    series, asked, notes = {}, {}, length_warnings(every)
    notes += dict.fromkeys(each.note for each in curves.values() if each.note)
    notes += [
        f"{spelled[rate.name]} leaves out {counted(each.untimed, 'readout')} of unknown accumulation time"
        for rate, each in sums.items()
        if each.untimed
    ]
    for text, expression in zip(texts, parsed, strict=True):
        used, name, extras = [curves[rate] for rate in expressions.rates_in(expression)], text.strip().upper(), {}
        alike, power = len({each.units for each in used}) == 1, expressions.power_of_rate(expression)
        units = {0: "1", 1: used[0].units}.get(power, "mixed units") if alike else "mixed units"
        if isinstance(expression, Rate):
            own = sums[expression]
            name, extras = spelled[expression.name], {"readouts": (where_exposed(own.rows, own.rows), "1")}
            extras |= {"counts": (where_exposed(own.rows, own.total), "counts")} if used[0].readouts else {}
            extras |= {"seconds": (where_exposed(own.rows, own.exposure), "s")} if used[0].turn else {}
        value, error, lower, upper = expressions.estimate(expression, measured)
        found = Series(name, units, value, error, extras, has_error=all(each.readouts for each in used))
        if found.has_error:
            parts = [sums[rate] for rate in expressions.rates_in(expression)]
            found = _with_exposure(replace(found, lower=lower, upper=upper), parts, all(each.turn for each in used))
        series[name], asked[text] = found, name
        notes += [f"{name} has no data in this period"] * bool(np.isnan(value).all())
    origin = origin_of(store, spacecraft, (first, last), calibration)
    return TimeHistory(origin, notes, edges, list(series.values()), step=step, asked=asked)


def sector_sums(
    store: Store, spacecraft: str, names: Sequence[str], locked: str, every: Every,
    period: tuple[When | None, When | None], calibration: bool,
) -> SectorSums:  # fmt: skip
    """Without the readouts of times when the column `locked` of the housekeeping is 0."""
    (first, last), curves = span_of(*period), [CURVES[spacecraft][name] for name in names]
    held = span_held(store, spacecraft, {each.table for each in curves}, first, last)
    edges = interval_edges(first, last, held, step := to_step(every), 1)
    is_locked, unlocked = _is_set(store, spacecraft, locked, edges), []

    def usable(rows: Columns) -> Array:
        kept = is_locked(rows["time"])
        unlocked.append(int(np.count_nonzero(~kept)))
        return kept

    sums = [_sums(store, spacecraft, *each, edges, calibration, usable) for each in zip(names, curves, strict=True)]
    left_out = {
        "of unknown accumulation time": sum(each.untimed for each in sums),
        f"with the {locked.replace('_', ' ')} off": sum(unlocked),
    }
    notes = length_warnings(every)
    notes += [f"the sectors leave out {counted(number, 'readout')} {why}" for why, number in left_out.items() if number]
    parts = (np.column_stack([getattr(each, part) for each in sums]) for part in ("total", "exposure", "coverage"))
    return SectorSums(origin_of(store, spacecraft, (first, last), calibration), notes, edges, step, *parts)


def origin_of(store: Store, spacecraft: str, period: tuple[int | None, int | None], calibration: bool) -> Origin:
    simulated = any(each.simulated for each in store.snapshot.members(*period, spacecraft=spacecraft))
    return Origin(spacecraft, store.snapshot.number, simulated, calibration=calibration)


def _is_set(store: Store, spacecraft: str, flag: str, edges: Array) -> Callable[[Array], Array]:
    """By time, as the flag last read. One that was never read, or has no name, counts as set."""
    if not flag:
        return lambda time: np.ones(len(time), bool)
    read = store.table(spacecraft, "housekeeping", int(edges[0]) - MS_PER_DAY, int(edges[-1]), ["time", flag])
    times, is_set = tables.to_numpy(read["time"]), np.append(True, tables.to_numpy(read[flag], 1) != 0)
    return lambda time: is_set[np.searchsorted(times, time, side="right")]


def _with_exposure(series: Series, parts: Sequence[_Sums], timed: bool) -> Series:
    least = np.min([each.exposure if timed else each.rows for each in parts], axis=0)
    if not timed:
        return replace(series, exposure=where_exposed(least, least), exposure_units="readouts")
    coverage = np.min([each.coverage for each in parts], axis=0)
    return replace(series, exposure=where_exposed(least, least), coverage=where_exposed(least, coverage))


def _mean(total: Array, rows: Array) -> poisson.Estimate:
    return poisson.Estimate(ratio(total, rows), *np.full((3, len(rows)), np.nan))


def refuse(spacecraft: str, **asked: object) -> None:
    if wanted := [name.replace("_", " ") for name, value in asked.items() if value]:
        raise UsageError(f"no source gives {spacecraft}'s calibration, so there is no {wanted[0]} for it")


def span_held(store: Store, spacecraft: str, names: set[str], start: int | None, stop: int | None) -> tuple[int, int]:
    members = [
        each for each in store.snapshot.members(start, stop, spacecraft=spacecraft) if names & set(each.parts[0].tables)
    ]
    if not members:
        period = " in that period" * (start is not None or stop is not None)
        raise CrsError(f"snapshot {store.snapshot.number} has no {spacecraft} {' or '.join(sorted(names))}{period}")
    return min(each.start for each in members), max(each.stop for each in members)


def _sums(
    store: Store, spacecraft: str, name: str, curve: Curve, edges: Array, calibration: bool,
    usable: Callable[[Columns], Array] | None = None,
) -> _Sums:  # fmt: skip
    total, number, exposure, covered_ms = np.zeros((4, len(edges) - 1))
    untimed = 0
    for rows in _rows(store, spacecraft, name, curve, (int(edges[0]), int(edges[-1])), calibration):
        rows = take(rows, usable(rows)) if usable else rows
        if curve.turn:
            if np.isnan(rows["set_seconds"]).any():
                raise CrsError(
                    f"{spacecraft}'s {curve.table} in this period were stored without their accumulation times, so "
                    f"{name} cannot be given in counts per second; run `crs rerun --stale`, then use the new snapshot"
                )
            timed = ~np.isnan(rows["seconds"])
            untimed += int(np.count_nonzero(~timed))
            rows = take(rows, timed)
            covered_ms += _covered_ms(rows, *curve.turn, edges)
        interval = np.searchsorted(edges, rows["time"], side="right") - 1
        np.add.at(total, interval, rows[curve.column])
        np.add.at(number, interval, 1)
        np.add.at(exposure, interval, rows["seconds"] if curve.turn else 1)
    return _Sums(total, number, exposure, np.minimum(covered_ms / np.diff(edges), 1), untimed)


def _covered_ms(rows: Columns, place: int, turns: int, edges: Array) -> Array:
    """In each interval. A readout stands for the whole round of its counter, and overlaps count once."""
    set_ms = np.rint(1000 * rows["set_seconds"])
    start = rows["time"] - place * set_ms
    order = np.argsort(start)
    start, stop = start[order], np.maximum.accumulate((start + turns * set_ms)[order])
    start[1:] = np.maximum(start[1:], stop[:-1])
    whole = np.searchsorted(stop, edges, side="right")
    begun = np.maximum(edges - np.append(start, np.inf)[whole], 0)
    return np.asarray(np.diff(np.append(0, np.cumsum(stop - start))[whole] + begun))


def _rows(
    store: Store, spacecraft: str, name: str, curve: Curve, period: tuple[int, int], calibration: bool
) -> Iterator[Columns]:
    def named(table: pa.Table) -> Array:
        return tables.to_numpy(pc.equal(table["name"].cast(pa.string()), name))

    columns = [
        "time",
        curve.column,
        *(("name", "calibration", "power_on") if curve.readouts else ()),
        *(("seconds", "set_seconds") if curve.turn else ()),
        *filter(None, [curve.present[0]]),
    ]
    for piece in store.pieces(spacecraft, curve.table, *period, columns, named if curve.readouts else None):
        rows = tables.unpack(piece)
        usable = ~np.isnan(rows[curve.column])
        if curve.readouts:
            # A zero from an instrument that is off is no measurement.
            usable &= (calibration | ~rows["calibration"]) & (rows["power_on"] | (rows[curve.column] > 0))
        if curve.present[0]:
            usable &= rows[curve.present[0]] & curve.present[1] > 0
        yield take(rows, usable)
