"""The figure for each kind of result."""

from matplotlib.figure import Figure

from crs_core.analysis.anisotropy import Anisotropy
from crs_core.analysis.histogram import Matrix
from crs_core.analysis.response import Response
from crs_core.analysis.results import Result, TimeHistory
from crs_core.analysis.spectrum import Spectrum
from crs_core.output.matrix_plots import draw_matrix
from crs_core.output.response_plots import draw_response
from crs_core.output.spectrum_plots import draw_spectrum
from crs_core.output.time_plots import draw_anisotropy, draw_history


def draw(result: Result) -> Figure:
    """A Matplotlib figure, which can be restyled before it is saved."""
    match result:
        case Anisotropy():
            return draw_anisotropy(result)
        case TimeHistory():
            return draw_history(result)
        case Spectrum():
            return draw_spectrum(result)
        case Matrix():
            return draw_matrix(result)
        case Response():
            return draw_response(result)
    raise TypeError(f"{type(result).__name__} has no plot")
