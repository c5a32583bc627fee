"""Time histories from tables that have no volumes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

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
from crs_core.basics.user_times import Every, When, length_warnings, to_step
from crs_core.missions.registry import CURVES
from crs_core.reduction.curves import Curve
from crs_core.store.reader import Store, span_of


def archive_history(
    store: Store,
    spacecraft: str,
    texts: Sequence[str],
    every: Every,
    start: When | None,
    stop: When | None,
    calibration: bool,
) -> TimeHistory:
    """Each interval's mean. Only counts have errors and limits."""
    spelled = {name.upper(): name for name in CURVES[spacecraft]}
    parsed = [expressions.parse(text, list(spelled), []) for text in texts]
    curves = {rate: CURVES[spacecraft][spelled[rate.name]] for each in parsed for rate in expressions.rates_in(each)}
    first, last = span_of(start, stop)
    held = span_held(store, spacecraft, {each.table for each in curves.values()}, first, last)
    edges = interval_edges(first, last, held, step := to_step(every), 1)
    sums = {rate: _sums(store, spacecraft, rate.name, curve, edges, calibration) for rate, curve in curves.items()}
    measured = {rate: (poisson.estimate if curves[rate].readouts else _mean)(*each) for rate, each in sums.items()}
    series, asked, notes = {}, {}, length_warnings(every)
    notes += dict.fromkeys(each.note for each in curves.values() if each.note)
    for text, expression in zip(texts, parsed, strict=True):
        used, name, extras = [curves[rate] for rate in expressions.rates_in(expression)], text.strip().upper(), {}
        alike, power = len({each.units for each in used}) == 1, expressions.power_of_rate(expression)
        units = {0: "1", 1: used[0].units}.get(power, "mixed units") if alike else "mixed units"
        if isinstance(expression, Rate):
            total, rows = (np.where(sums[expression][1] > 0, each, np.nan) for each in sums[expression])
            name, extras = spelled[expression.name], {"readouts": (rows, "1")}
            extras |= {"counts": (total, "counts")} if used[0].readouts else {}
        value, error, lower, upper = expressions.estimate(expression, measured)
        found = Series(name, units, value, error, extras, has_error=all(each.readouts for each in used))
        if found.has_error:
            fewest = np.min([sums[rate][1] for rate in expressions.rates_in(expression)], axis=0)
            found = replace(
                found, lower=lower, upper=upper, exposure=where_exposed(fewest, fewest), exposure_units="readouts"
            )
        series[name], asked[text] = found, name
        notes += [f"{name} has no data in this period"] * bool(np.isnan(value).all())
    origin = Origin(spacecraft, store.snapshot.number, calibration=calibration)
    return TimeHistory(origin, notes, edges, list(series.values()), step=step, asked=asked)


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
    store: Store, spacecraft: str, name: str, curve: Curve, edges: Array, calibration: bool
) -> tuple[Array, Array]:
    """The sum of the values in each interval, and their number."""
    total, number = np.zeros((2, len(edges) - 1))
    for rows in _rows(store, spacecraft, name, curve, (int(edges[0]), int(edges[-1])), calibration):
        interval = np.searchsorted(edges, rows["time"], side="right") - 1
        np.add.at(total, interval, rows[curve.column])
        np.add.at(number, interval, 1)
    return total, number


def _rows(
    store: Store, spacecraft: str, name: str, curve: Curve, period: tuple[int, int], calibration: bool
) -> Iterator[Columns]:
    def named(table: pa.Table) -> Array:
        return tables.to_numpy(pc.equal(table["name"].cast(pa.string()), name))

    columns = [
        "time",
        curve.column,
        *(("name", "calibration", "power_on") if curve.readouts else ()),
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
