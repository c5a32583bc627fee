"""Time histories, and anisotropy as a time series and a polar plot."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from crs_core.analysis.anisotropy import Anisotropy
from crs_core.analysis.comparison import Comparison
from crs_core.analysis.results import RATE_UNITS, Series, TimeHistory
from crs_core.basics.arrays import Array
from crs_core.output.scales import Axis, Scales
from crs_core.output.style import (
    AXIS_LABELS,
    bars,
    colour,
    draw_upper_limits,
    figure_of,
    heights,
    legend_beside,
    line,
    marker,
    members,
    new_figure,
    upper_limit_key,
)
from crs_core.output.time_axis import TimeAxis, averages

_MOST_ERROR_BARS, _MOST_MARKERS = 400, 30
_DECADES_FOR_LOG = 1.3
_MOST_AMPLITUDE = 2.25  # what the sectors give when one has all the counts
_LEGEND_INCHES_A_LETTER, _LEGEND_INCHES = 0.0055, 0.22


class _Trace(NamedTuple):
    label: str
    edges: Array
    """In the units of the time axis."""
    series: Series


def draw_history(history: TimeHistory | Comparison, **scales: Any) -> Figure:
    """A panel for each kind of quantity."""
    chosen, histories, time = Scales(**scales), members(history, TimeHistory), TimeAxis(history)
    chosen.allow("a time history", "ylim", "yscale")
    panels: dict[str, list[_Trace]] = defaultdict(list)
    for label, member in histories.items():
        for each in member.series:
            panels[each.units].append(_Trace(": ".join(filter(None, [label, _legend(each)])), time.edges[label], each))
    # A panel grows with its legend.
    sizes = [
        max(3.4, sum(_LEGEND_INCHES + _LEGEND_INCHES_A_LETTER * len(each.label) for each in traces) + 0.5)
        for traces in panels.values()
    ]
    figure = figure_of(history, averages(histories.values()), (10.5, 1.4 + sum(sizes)))
    rows = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=sizes)[:, 0]
    for axes, (units, traces), y in zip(rows, panels.items(), chosen.y(len(rows)), strict=True):
        legend_beside(axes, _draw_panel(axes, traces, AXIS_LABELS.get(units, units), y))
    time.label(rows[-1])
    return figure


def draw_anisotropy(result: Anisotropy) -> Figure:
    period = int(result.edges[0]), int(result.edges[-1])
    if result.polar:
        figure = new_figure(result.origin, f"sectors of {result.rate}", (6.5, 7), period)
        _draw_polar(figure.add_subplot(projection="polar"), result)
        return figure
    figure = new_figure(result.origin, f"anisotropy of {result.rate}, {averages([result])}", (12, 7), period)
    panels = figure.subplot_mosaic(
        [["rate", "polar"], ["amplitude", "polar"], ["phase", "polar"]],
        width_ratios=[1.7, 1],
        per_subplot_kw={"polar": {"projection": "polar"}},
    )
    time = TimeAxis(result)
    above: dict[str, Any] = {"fontsize": "small", "loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False}
    mean = _Trace("mean rate", time.edges[""], result["mean_rate"])
    keys = _draw_panel(panels["rate"], [mean], AXIS_LABELS[RATE_UNITS], Axis("y"))
    panels["rate"].legend(*zip(*keys, strict=True), ncols=3, **above)
    centres = _centres(mean.edges)
    for n in (1, 2):
        amplitude, phase, shade = result[f"amplitude{n}"], result[f"phase{n}"], colour(n - 1)
        weak, (lower, upper) = amplitude.is_upper_limit(), amplitude.limits()
        shape = "o^"[n - 1]
        style: dict[str, Any] = {"color": shade, "fmt": shape, "ms": 4, "lw": 0.8}
        shown = np.where(weak, np.nan, amplitude.value)
        panels["amplitude"].errorbar(centres, shown, bars(shown, lower, upper), label=f"harmonic {n}", **style)
        hollow: dict[str, Any] = style | {"mew": 0.6, "mfc": "none"}
        limits = np.minimum(upper[weak], _MOST_AMPLITUDE)
        draw_upper_limits(panels["amplitude"], centres[weak], limits, shade)
        panels["amplitude"].errorbar(centres[weak], limits, **hollow)
        panels["phase"].errorbar(centres, np.where(weak, np.nan, phase.value), phase.error, **style)
        panels["phase"].errorbar(centres[weak], phase.value[weak], **hollow)
    if any(result[f"amplitude{n}"].is_upper_limit().any() for n in (1, 2)):
        upper_limit_key(panels["amplitude"], "not significant: upper limit, and a hollow phase")
    for quantity, label in (("amplitude", "Amplitude"), ("phase", f"Phase (° from the {result.zero})")):
        panels[quantity].set_ylabel(label)
        panels[quantity].grid(alpha=0.25)
    panels["amplitude"].set_ylim(0, min(panels["amplitude"].get_ylim()[1], _MOST_AMPLITUDE * 1.05))
    panels["amplitude"].legend(ncols=3, **above)
    panels["phase"].set(ylim=(0, 360), yticks=range(0, 361, 90))
    for name in ("rate", "amplitude"):
        panels[name].sharex(panels["phase"])
        panels[name].tick_params(labelbottom=False)
    time.label(panels["phase"])
    _draw_polar(panels["polar"], result)
    return figure


def _draw_panel(axes: Axes, traces: list[_Trace], label: str, y: Axis) -> list[tuple[Any, str]]:
    """Returns the keys for its legend."""
    values = np.concatenate([heights(each.series) for each in traces])
    positive = values[values > 0]
    wide = len(positive) > 0 and not (values < 0).any() and np.ptp(np.log10(positive)) > _DECADES_FOR_LOG
    log = y.is_log(bool(wide))
    keys = [(_draw_trace(axes, each, n, log, len(traces) > 1), each.label) for n, each in enumerate(traces)]
    if log and (values <= 0).any():
        keys.append(
            (Line2D([], [], marker="v", ms=3, ls="none", color="0.4"), "zero" + " or less" * bool((values < 0).any()))
        )
    low, high = axes.get_ylim()
    if any(each.series.is_upper_limit().any() for each in traces):
        keys.append((upper_limit_key(axes), "upper limit (84 %)"))
        low, high = min(low, 0), high * 1.1
    if log:
        low, high = (positive.min() / 3, positive.max() * 3) if len(positive) else (0.1, 10)
        axes.set_yscale("log")
    axes.set(ylim=y.within(low, high), ylabel=label)
    axes.grid(alpha=0.25)
    return keys


def _draw_trace(axes: Axes, trace: _Trace, index: int, log: bool, among_others: bool) -> Line2D:
    """Returns its key."""
    series, centres, shade = trace.series, _centres(trace.edges), colour(index)
    unseen, (lower, upper), few = series.is_upper_limit(), series.limits(), len(centres) <= _MOST_ERROR_BARS
    shown = np.where(unseen | (log & (series.value <= 0)), np.nan, series.value)
    # Each interval is a level of its own, and a NaN breaks the line: nothing is drawn across a gap.
    x = np.repeat(trace.edges, 2)[1:-1]
    axes.plot(x, np.repeat(shown, 2), lw=1.2, label=trace.label, **line(index))
    mark: dict[str, Any] = marker(index) | {"ms": 4} if among_others or len(centres) == 1 else {}
    if few:
        axes.errorbar(centres, shown, bars(shown, lower, upper), fmt="none", lw=0.7, ecolor=shade)
    else:
        low, high = (np.repeat(np.where(np.isnan(shown), np.nan, each), 2) for each in (lower, upper))
        axes.fill_between(x, low, high, alpha=0.25, lw=0, color=shade, rasterized=True)
    if unseen.any():
        crowded = {} if few else {"ms": 10, "mew": 0.5, "alpha": 0.5, "rasterized": True}
        draw_upper_limits(axes, centres[unseen], upper[unseen], shade, **crowded)
    if mark:
        # Dashes are lost in a jagged line, so some of its points carry a marker too.
        points = np.flatnonzero(unseen | ~np.isnan(shown))
        stride = len(points) // _MOST_MARKERS + 1
        points = points[index % stride :: stride]
        axes.plot(centres[points], heights(series)[points], ls="none", color=shade, zorder=3, **mark)
    if log and len(zeros := centres[(series.value <= 0) & ~unseen]):
        place = axes.get_xaxis_transform()
        axes.plot(zeros, np.full(len(zeros), 0.012 + 0.012 * index), "v", ms=3, color=shade, transform=place)
    return Line2D([], [], lw=1.2, **line(index) | mark)


def _draw_polar(axes: Any, result: Anisotropy) -> None:
    sectors, (mean, *harmonics) = result.sectors, result.overall
    style = {"color": colour(5), "alpha": 0.45, "edgecolor": "white"}
    axes.bar(result.look, np.nan_to_num(sectors.value), np.pi / 4, label="sector rate (counts s$^{-1}$)", **style)
    unseen, (lower, upper) = sectors.is_upper_limit(), sectors.limits()
    shown = np.where(unseen, np.nan, sectors.value)
    axes.errorbar(result.look, shown, bars(shown, lower, upper), fmt="none", ecolor="0.2")
    for look, limit in zip(result.look[unseen], upper[unseen], strict=True):
        axes.plot(look + np.linspace(-0.1, 0.1, 5), np.full(5, limit), color="0.2", lw=0.8)
        axes.annotate(
            "", (look, limit * 0.6), (look, limit), arrowprops={"arrowstyle": "->", "color": "0.2", "shrinkA": 0}
        )
    angle, fit, lines = np.linspace(0, 2 * np.pi, 361), np.ones(361), []
    for n, (amplitude, phase) in enumerate(zip(harmonics[0::2], harmonics[1::2], strict=True), 1):
        size, direction = amplitude.value[0], phase.value[0]
        if np.isnan(size):
            lines.append(f"$a_{n}$ is not measured")
        elif amplitude.is_upper_limit()[0]:
            lines.append(f"$a_{n}$ < {amplitude.limits()[1][0]:.3f}: not significant, and not drawn")
        else:
            fit += size * np.cos(n * (angle - np.radians(np.nan_to_num(direction))))
            lines.append(f"$a_{n}$ = {size:.3f} ± {amplitude.error[0]:.3f} at {direction:.1f}° ± {phase.error[0]:.1f}°")
    axes.plot(angle, np.maximum(mean.value[0] * fit, 0), color=colour(1), label="\n".join(lines))
    axes.set_thetagrids(range(0, 360, 45), [result.zero, *(f"{degrees}°" for degrees in range(45, 360, 45))])
    axes.set_theta_zero_location("N")
    seen = "Look direction, seen from ecliptic north" if result.zero == "Sun" else "Angle of roll; direction unknown"
    axes.set_title(f"{seen}\n(whole period)", size="medium")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), fontsize="small")


def _centres(edges: Array) -> Array:
    centres: Array = (edges[:-1] + edges[1:]) / 2
    return centres


def _legend(series: Series) -> str:
    if not series.energy:
        return series.name
    species, _, modes = (series.family or "").partition(":")
    return f"{species} {series.energy[0]:g}–{series.energy[1]:g} {series.energy_units}" + f" ({modes})" * bool(modes)
