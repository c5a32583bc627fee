"""Science from the encyclopedia. Each function returns a result that has `table()` and `save(path)`.

Results are plain data. May import store and below, but no mission and no file format.
"""

from crs_core.analysis.anisotropy import anisotropy
from crs_core.analysis.fluxplot import time_history
from crs_core.analysis.housekeeping import housekeeping
from crs_core.analysis.matrix import matrix
from crs_core.analysis.response import response
from crs_core.analysis.spectrum import spectrum

__all__ = ["anisotropy", "housekeeping", "matrix", "response", "spectrum", "time_history"]
