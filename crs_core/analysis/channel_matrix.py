"""A matrix of pulse heights that have no calibration, in channels."""

import numpy as np

from crs_core.analysis.archives import span_held
from crs_core.analysis.histogram import Histogram, Matrix
from crs_core.analysis.results import Origin
from crs_core.basics import tables
from crs_core.basics.errors import UsageError
from crs_core.basics.user_times import When
from crs_core.missions.registry import MISSIONS
from crs_core.response.stack import Analyzer
from crs_core.store.reader import Store, span_of


def channel_matrix(
    store: Store, spacecraft: str, mode: str, axes: tuple[str | None, str | None], period: tuple[When | None, When | None],
    compression: int | None, log: bool, calibration: bool,
) -> Matrix:  # fmt: skip
    """What `matrix` gives for a mission with no calibration: it has no tracks, and its MeV are null."""
    if (choose := MISSIONS[spacecraft].views.pulse_heights) is None:
        raise UsageError(f"{spacecraft} has no pulse heights in channels")
    chosen, (first, last) = choose(mode, *axes), span_of(*period)
    held, histogram = span_held(store, spacecraft, {"events"}, first, last), Histogram()
    for piece in store.pieces(spacecraft, "events", first, last):
        histogram.add(*chosen.channels(piece if calibration else piece.filter(~tables.to_numpy(piece["calibration"]))))
    x, y = (Analyzer(name, column, np.nan, 0) for name, column in zip(chosen.names, chosen.columns, strict=True))
    origin = Origin(spacecraft, store.snapshot.number, calibration=calibration)
    span = first or held[0], last or held[1]
    compression, cells, counts = histogram.compressed(compression)
    return Matrix(origin, [chosen.note], chosen.mode, *span, (x, y), compression, cells, counts, {}, log=log)
