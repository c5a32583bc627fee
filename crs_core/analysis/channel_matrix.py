"""A matrix of Helios's pulse heights, in channels."""

import numpy as np

from crs_core.analysis.archives import span_held
from crs_core.analysis.histogram import Histogram, Matrix
from crs_core.analysis.results import Origin
from crs_core.basics import tables
from crs_core.basics.choices import check_choice
from crs_core.basics.errors import UsageError
from crs_core.basics.user_times import When
from crs_core.missions.helios.experiment7 import AMPLITUDES, channel_of
from crs_core.response.stack import Analyzer
from crs_core.store.reader import Store, span_of

_HELIOS_MODES = ("HET", "HET0", "HET1", "HET2", "HET3", "LET", "LET0", "LET1")
_USUAL_AXES = {"HET": ("CI+CII", "B"), "LET": ("E", "DI")}


def helios_matrix(
    store: Store, spacecraft: str, mode: str, axes: tuple[str | None, str | None], period: tuple[When | None, When | None],
    compression: int | None, log: bool, calibration: bool,
) -> Matrix:  # fmt: skip
    """The mode is a telescope, and perhaps an event type."""
    check_choice("Helios mode", mode := mode.strip().upper(), _HELIOS_MODES)
    telescope, event_type = mode[:3], mode[3:]
    names = [(given or usual).upper() for given, usual in zip(axes, _USUAL_AXES[telescope], strict=True)]
    for name in names:
        check_choice(
            f"amplitude of the {telescope}", name, [n for n, each in AMPLITUDES.items() if each[0] == telescope]
        )
    if set(names) == {"A", "CIII"}:
        raise UsageError("an event holds A or CIII, never both; put B or CI+CII on one axis")
    first, last = span_of(*period)
    held, histogram = span_held(store, spacecraft, {"events"}, first, last), Histogram()
    for piece in store.pieces(spacecraft, "events", first, last):
        shown = (tables.to_numpy(piece["telescope"]) == telescope) & (
            calibration | ~tables.to_numpy(piece["calibration"])
        )
        shown &= tables.to_numpy(piece["event_type"]) == int(event_type) if event_type else True
        for is_c3 in {AMPLITUDES[name][2] for name in names} - {None}:
            shown &= tables.to_numpy(piece["pha1_is_c3"], False) == is_c3
        across, up = (channel_of(tables.to_numpy(piece[AMPLITUDES[name][1]])[shown]) for name in names)
        histogram.add(across, up)
    x, y = (Analyzer(name, AMPLITUDES[name][1], np.nan, 0) for name in names)
    notes = ["the Helios report gives no calibration, so the axes are channels and there are no tracks"]
    origin, span = Origin(spacecraft, store.snapshot.number), (first or held[0], last or held[1])
    compression, cells, counts = histogram.compressed(compression)
    return Matrix(origin, notes, mode, *span, (x, y), compression, cells, counts, {}, log=log)
