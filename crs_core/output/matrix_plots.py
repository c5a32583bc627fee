"""A matrix of pulse heights, with the tracks over it."""

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from crs_core.analysis.histogram import Matrix
from crs_core.basics.arrays import Array
from crs_core.output.style import colour, new_figure


def draw_matrix(matrix: Matrix) -> Figure:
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
