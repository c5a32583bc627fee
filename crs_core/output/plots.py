"""Figures for each kind of result."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from crs_core.analysis.anisotropy import Anisotropy
from crs_core.analysis.histogram import Matrix
from crs_core.analysis.response import Response
from crs_core.analysis.results import INTENSITY_UNITS, Result, TimeHistory
from crs_core.analysis.spectrum import Spectrum
from crs_core.basics.arrays import Array
from crs_core.output.style import AXIS_LABELS, bars, colour, draw_upper_limits, new_figure, upper_limit_key
from crs_core.output.time_plots import draw_anisotropy, draw_history
from crs_core.response import tracks
from crs_core.response.species import ABUNDANT, Species
from crs_core.response.stack import Mode

_MARKERS = "osD^v<>PXph*"


def draw(result: Result) -> Figure:
    """A Matplotlib figure, which can be restyled before it is saved."""
    match result:
        case Anisotropy():
            return draw_anisotropy(result)
        case TimeHistory():
            return draw_history(result)
        case Spectrum():
            return _draw_spectrum(result)
        case Matrix():
            return _draw_matrix(result)
        case Response():
            return _draw_response(result)
    raise TypeError(f"{type(result).__name__} has no plot")


def _draw_spectrum(spectrum: Spectrum) -> Figure:
    """A colour for each species and a marker for each mode."""
    figure = new_figure(spectrum.origin, "energy spectra", (8.5, 6.5), (spectrum.start, spectrum.stop))
    axes = figure.subplots()
    species = list(dict.fromkeys(curve.species for curve in spectrum.curves))
    modes = list(dict.fromkeys(curve.mode for curve in spectrum.curves))
    markers = {
        mode: (_MARKERS[n % len(_MARKERS)], "full" if n < len(_MARKERS) else "none") for n, mode in enumerate(modes)
    }
    heights, any_limit = [], False
    for curve in spectrum.curves:
        series, (marker, fill) = curve.as_series(), markers[curve.mode]
        unseen, (lower, upper) = series.is_upper_limit(), series.limits()
        seen, low, high = curve.value > 0, curve.edges[:-1], curve.edges[1:]
        centre, shade = np.sqrt(low * high), colour(species.index(curve.species))
        widths, lengths = bars(centre, low, high), bars(curve.value, lower, upper)
        style: dict[str, Any] = {"color": shade, "fillstyle": fill, "ms": 4, "lw": 0.7, "alpha": 0.8}
        axes.errorbar(centre[seen], curve.value[seen], lengths[:, seen], widths[:, seen], marker, **style)
        if unseen.any():
            any_limit = True
            axes.hlines(upper[unseen], low[unseen], high[unseen], shade, lw=0.5, alpha=0.45)
            draw_upper_limits(axes, centre[unseen], upper[unseen], shade, alpha=0.45)
        heights += [curve.value[seen], upper[unseen]]
    keys = [axes.plot([], [], lw=4, color=colour(n), label=name)[0] for n, name in enumerate(species)]
    keys += [
        axes.plot([], [], marker, fillstyle=fill, color="0.3", ms=5, label=mode)[0]
        for mode, (marker, fill) in markers.items()
    ]
    keys += [upper_limit_key(axes, "upper limit\n(84 %)")] if any_limit else []
    figure.legend(handles=keys, loc="outside right center", fontsize="small")
    values = np.concatenate(heights)
    edges = np.concatenate([curve.edges for curve in spectrum.curves])
    axes.set(
        xlim=(edges.min() / 1.3, edges.max() * 1.3),
        ylim=(values.min() / 4, values.max() * 3) if len(values) else (1e-9, 1),
    )
    axes.set(xscale="log", yscale="log", xlabel="Energy (MeV/nucleon)", ylabel=AXIS_LABELS[INTENSITY_UNITS])
    axes.grid(alpha=0.25)
    return figure


def _draw_matrix(matrix: Matrix) -> Figure:
    title = f"{matrix.title}: {matrix.counts.sum():,} events, compression {matrix.compression}"
    figure = new_figure(matrix.origin, title, (8.5, 7), (matrix.start, matrix.stop))
    axes = figure.subplots()

    def scaled(x: Array, y: Array) -> Array:
        points = np.stack([matrix.axes[0].mev(x), matrix.axes[1].mev(y)] if matrix.in_mev else [x, y], axis=-1)
        return np.maximum(points, floor) if matrix.log else points

    floor = [each.mev_per_channel / 2 if matrix.in_mev else 0.5 for each in matrix.axes]
    corners = np.array([[0, 1, 1, 0], [0, 0, 1, 1]]) * matrix.compression - 0.5
    squares = scaled(*(matrix.cells[n][:, None] + corners[n] for n in (0, 1)))
    norm = LogNorm(1, max(matrix.counts.max(initial=0), 10))
    cells = PolyCollection(
        list(squares), array=matrix.counts, norm=norm, cmap="viridis", edgecolors="face", lw=0.4, rasterized=True
    )
    figure.colorbar(axes.add_collection(cells, autolim=False), ax=axes, label="Events in a cell")
    shown = squares.reshape(-1, 2) if len(squares) else scaled(np.array([1, 4096]), np.array([1, 4096]))
    low, high = (
        (shown.min(axis=0) / 1.2, shown.max(axis=0) * 1.5) if matrix.log else (np.zeros(2), shown.max(axis=0) * 1.08)
    )
    for index, (name, channels) in enumerate(matrix.overlays.items()):
        points = scaled(*channels)
        axes.plot(*points.T, color=colour(1), lw=0.6, alpha=0.8, label=None if index else "nominal tracks")
        if len(inside := points[((points >= low) & (points <= high)).all(axis=1)]):
            axes.annotate(name, tuple(inside[-1]), (3, -3), textcoords="offset points", color=colour(1), weight="bold")
    scale, unit = "log" if matrix.log else "linear", "MeV" if matrix.in_mev else "channel"
    axes.set(xscale=scale, yscale=scale, xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set(xlabel=f"{matrix.axes[0].name} ({unit})", ylabel=f"{matrix.axes[1].name} ({unit})")
    if matrix.overlays:
        axes.legend(loc="upper left" if matrix.log else "upper right", fontsize="small")
    return figure


def _draw_response(response: Response) -> Figure:
    """A panel for each mode of the first telescope of each kind, unless few modes were chosen."""
    panels: dict[str, list[tuple[Mode, Species]]] = defaultdict(list)
    several = len({mode.name for mode, _ in response.entries}) > 9
    for mode, species in response.entries:
        if not several or mode.stack.telescope in ("HET-I", "LET-A", "VLET-I"):
            panels[mode.name].append((mode, species))
    columns = min(len(panels), 2 if len(panels) <= 4 else 4 if len(panels) > 6 else 3)
    rows = -(-len(panels) // columns)
    figure = new_figure(response.origin, "nominal ΔE–E tracks", (1.5 + 3.6 * columns, 1.2 + 3.6 * rows))
    for place, (name, entries) in enumerate(panels.items(), 1):
        axes, first = figure.add_subplot(rows, columns, place), entries[0][0]
        for mode, species in entries:
            if found := tracks.track(mode, species):
                x, y = found.signals[mode.parameters - 1], found.signals[0]
                named = species in ABUNDANT or len(entries) < 10
                axes.loglog(x, y, color=colour(0) if named else "0.75", lw=1 if named else 0.4)
                axes.annotate(
                    species.symbol * named, (x[-1], y[-1]), (2, -2), textcoords="offset points", size="x-small"
                )
        last, front = first.stack.analyzers[first.parameters - 1], first.stack.analyzers[0]
        axes.set(title=f"{name}, {first.stack.telescope}", xlabel=f"{last.name} (MeV)", ylabel=f"{front.name} (MeV)")
        axes.margins(x=0.1)
    return figure
