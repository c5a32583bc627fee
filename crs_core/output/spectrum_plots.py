"""Intensity against energy."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crs_core.analysis.results import INTENSITY_UNITS
from crs_core.analysis.spectrum import Spectrum
from crs_core.output.style import AXIS_LABELS, bars, colour, draw_upper_limits, new_figure, upper_limit_key

_MARKERS = "osD^v<>PXph*"


def draw_spectrum(spectrum: Spectrum) -> Figure:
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
