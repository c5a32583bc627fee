"""Time histories, and anisotropy as a time series and a polar plot."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from crs_core.analysis.anisotropy import Anisotropy
from crs_core.analysis.results import RATE_UNITS, Series, TimeHistory
from crs_core.basics.arrays import Array
from crs_core.basics.user_times import MS_PER_DAY, CalendarStep
from crs_core.output.style import AXIS_LABELS, bars, colour, draw_upper_limits, new_figure, upper_limit_key

_MOST_ERROR_BARS = 400
_DECADES_FOR_LOG = 1.3
_MOST_AMPLITUDE = 2.25  # what the sectors give when one has all the counts


def draw_history(history: TimeHistory) -> Figure:
    """A panel for each kind of quantity."""
    panels: dict[str, list[Series]] = defaultdict(list)
    for each in history.series:
        panels[each.units].append(each)
    figure = new_figure(history.origin, f"{_interval(history)} averages", (9, 1.4 + 3.4 * len(panels)))
    rows = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (units, members) in zip(rows, panels.items(), strict=True):
        _draw_panel(axes, history.edges, members, AXIS_LABELS.get(units, units))
    _date_axis(rows[-1], history.edges)
    return figure


def draw_anisotropy(result: Anisotropy) -> Figure:
    period = int(result.edges[0]), int(result.edges[-1])
    if result.polar:
        figure = new_figure(result.origin, f"sectors of {result.rate}", (6.5, 7), period)
        _draw_polar(figure.add_subplot(projection="polar"), result)
        return figure
    figure = new_figure(result.origin, f"anisotropy of {result.rate}, {_interval(result)} averages", (12, 7), period)
    panels = figure.subplot_mosaic(
        [["rate", "polar"], ["amplitude", "polar"], ["phase", "polar"]],
        width_ratios=[1.7, 1],
        per_subplot_kw={"polar": {"projection": "polar"}},
    )
    _draw_panel(panels["rate"], result.edges, [result["mean_rate"]], AXIS_LABELS[RATE_UNITS])
    centres = _centres(result.edges)
    for n in (1, 2):
        amplitude, phase, shade = result[f"amplitude{n}"], result[f"phase{n}"], colour(n - 1)
        weak, (lower, upper) = amplitude.is_upper_limit(), amplitude.limits()
        style: dict[str, Any] = {"color": shade, "fmt": "o", "ms": 3, "lw": 0.8}
        shown = np.where(weak, np.nan, amplitude.value)
        panels["amplitude"].errorbar(centres, shown, bars(shown, lower, upper), label=f"harmonic {n}", **style)
        draw_upper_limits(panels["amplitude"], centres[weak], np.minimum(upper[weak], _MOST_AMPLITUDE), shade)
        panels["phase"].errorbar(centres, np.where(weak, np.nan, phase.value), phase.error, **style)
        panels["phase"].plot(centres[weak], phase.value[weak], "o", ms=3, mew=0.6, mfc="none", color=shade)
    if any(result[f"amplitude{n}"].is_upper_limit().any() for n in (1, 2)):
        upper_limit_key(panels["amplitude"], "not significant: upper limit, and a hollow phase")
    for quantity, label in (("amplitude", "Amplitude"), ("phase", "Phase (° from the Sun)")):
        panels[quantity].set_ylabel(label)
        panels[quantity].grid(alpha=0.25)
    panels["amplitude"].set_ylim(0, min(panels["amplitude"].get_ylim()[1], _MOST_AMPLITUDE * 1.05))
    panels["amplitude"].legend(fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    panels["phase"].set(ylim=(0, 360), yticks=range(0, 361, 90))
    for name in ("rate", "amplitude"):
        panels[name].sharex(panels["phase"])
        panels[name].tick_params(labelbottom=False)
    _date_axis(panels["phase"], result.edges)
    _draw_polar(panels["polar"], result)
    return figure


def _draw_panel(axes: Axes, edges: Array, members: list[Series], label: str) -> None:
    values = np.concatenate([np.where(each.is_upper_limit(), each.limits()[1], each.value) for each in members])
    positive, centres = values[values > 0], _centres(edges)
    log = len(positive) and (values[~np.isnan(values)] >= 0).all() and np.ptp(np.log10(positive)) > _DECADES_FOR_LOG
    for index, series in enumerate(members):
        unseen, (lower, upper), few = series.is_upper_limit(), series.limits(), len(centres) <= _MOST_ERROR_BARS
        shown = np.where(unseen | (bool(log) & (series.value <= 0)), np.nan, series.value)
        # Each interval is a level of its own, and a NaN breaks the line: nothing is drawn across a gap.
        x = np.repeat(edges / MS_PER_DAY, 2)[1:-1]
        axes.plot(x, np.repeat(shown, 2), lw=1.2, label=_legend(series), color=colour(index))
        if few:
            axes.errorbar(centres, shown, bars(shown, lower, upper), fmt="none", lw=0.7, ecolor=colour(index))
        else:
            low, high = (np.repeat(np.where(np.isnan(shown), np.nan, each), 2) for each in (lower, upper))
            axes.fill_between(x, low, high, alpha=0.25, lw=0, color=colour(index), rasterized=True)
        if unseen.any():
            crowded = {} if few else {"ms": 10, "mew": 0.5, "alpha": 0.5, "rasterized": True}
            draw_upper_limits(axes, centres[unseen], upper[unseen], colour(index), **crowded)
        if log and len(zeros := centres[(series.value == 0) & ~unseen]):
            place = axes.get_xaxis_transform()
            axes.plot(
                zeros, np.full(len(zeros), 0.012 + 0.012 * index), "v", ms=3, color=colour(index), transform=place
            )
    if log:
        axes.set(yscale="log", ylim=(positive.min() / 3, positive.max() * 3))
        if (values == 0).any():
            axes.plot([], [], "v", ms=3, color="0.4", label="zero")
    if any(each.is_upper_limit().any() for each in members):
        upper_limit_key(axes)
        if not log:
            axes.set_ylim(min(axes.get_ylim()[0], 0), axes.get_ylim()[1] * 1.1)
    axes.set_ylabel(label)
    axes.grid(alpha=0.25)
    axes.legend(fontsize="small", loc="best" if len(edges) < 5000 else "upper right")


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
    axes.set_thetagrids(range(0, 360, 45), ["Sun", *(f"{degrees}°" for degrees in range(45, 360, 45))])
    axes.set_theta_zero_location("N")
    axes.set_title("Look direction, seen from ecliptic north\n(whole period)", size="medium")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), fontsize="small")


def _date_axis(axes: Axes, edges: Array) -> None:
    # Matplotlib counts days from 1970, as crs counts milliseconds.
    dates: Any = AutoDateLocator, ConciseDateFormatter
    axes.xaxis.set_major_locator(locator := dates[0](tz="UTC"))
    axes.xaxis.set_major_formatter(dates[1](locator, tz="UTC"))
    axes.set(xlim=(edges[0] / MS_PER_DAY, edges[-1] / MS_PER_DAY), xlabel="Time (UTC)")


def _centres(edges: Array) -> Array:
    centres: Array = (edges[:-1] + edges[1:]) / 2 / MS_PER_DAY
    return centres


def _legend(series: Series) -> str:
    if not series.energy:
        return series.name
    species, _, modes = (series.family or "").partition(":")
    return f"{species} {series.energy[0]:g}–{series.energy[1]:g} MeV/nucleon" + f" ({modes})" * bool(modes)


def _interval(history: TimeHistory) -> str:
    if isinstance(history.step, CalendarStep):
        return f"{history.step.count}-{history.step.unit}"
    seconds = int(history.edges[1] - history.edges[0]) / 1000
    for unit, size in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if not seconds % size:
            return f"{seconds / size:g}-{unit}"
    return f"{seconds:g}-second"
