"""What all plots share."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.path import Path

from crs_core.analysis.results import INTENSITY_UNITS, RATE_UNITS, Origin
from crs_core.basics.arrays import Array
from crs_core.basics.user_times import iso
from crs_core.missions.registry import MISSIONS

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
AXIS_LABELS = {
    RATE_UNITS: "Rate (counts s$^{-1}$)",
    INTENSITY_UNITS: "Intensity (cm$^2$ s sr MeV/nucleon)$^{-1}$",
    "1": "Ratio",
    "counts/readout": "Counts in a readout (accumulation time unknown)",
}
# A marker is centred on its point, so this one hangs from it.
_ARROW = Path([(-0.22, 0), (0.22, 0), (0, 0), (0, -1), (-0.2, -0.62), (0, -1), (0.2, -0.62)], [1, 2, 1, 2, 1, 2, 2])
_LETTERS_AN_INCH, _MOST_FOOTER_LINES = 18, 4


def new_figure(origin: Origin, title: str, size: tuple[float, float], period: tuple[int, int] | None = None) -> Figure:
    figure = Figure(size, layout="constrained")
    lines = [f"{'SIMULATED ' * origin.simulated}{MISSIONS[origin.spacecraft].title}: {title}"]
    lines += [" to ".join(iso(time)[:16].replace("T", " ") for time in period) + " UTC"] if period else []
    figure.suptitle("\n".join(lines), parse_math=False)
    footer = textwrap.fill(origin.summary(), int(size[0] * _LETTERS_AN_INCH), max_lines=_MOST_FOOTER_LINES)
    figure.supxlabel(footer, x=0.995, ha="right", size=6.5, color="0.45", parse_math=False)
    return figure


def draw_upper_limits(axes: Axes, x: Array, upper: Array, shade: str, **more: Any) -> Any:
    """Arrows that point down from the limits."""
    style: dict[str, Any] = {
        "marker": _ARROW,
        "ms": 18,
        "mew": 0.8,
        "fillstyle": "none",
        "ls": "none",
        "gid": "upper-limits",
    }
    return axes.plot(x, upper, color=shade, **(style | more))[0]


def upper_limit_key(axes: Axes, label: str = "upper limit (84 %)") -> Any:
    return draw_upper_limits(axes, np.zeros(0), np.zeros(0), "0.4", label=label, ms=13, gid=None)


def bars(value: Array, lower: Array, upper: Array) -> Array:
    """The lengths of error bars that reach to the limits."""
    return np.maximum([value - lower, upper - value], 0)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]
