"""Write a result in the format that the file's suffix names. The heavy libraries load only when they are needed."""

import os
from pathlib import Path

import numpy as np
import pyarrow as pa

from crs_core.analysis.results import INTENSITY_UNITS, Result, Series, TimeHistory
from crs_core.analysis.spectrum import Spectrum
from crs_core.basics.tables import TIME
from crs_core.basics.user_files import replacing, suffix_of
from crs_core.output.classic_tapes import FTH_SUFFIXES, export_fth
from crs_core.output.table_files import write_table

PLOTS, TABLES = (".png", ".svg", ".pdf"), (".csv", ".parquet")
ALL_SUFFIXES = (*PLOTS, *TABLES, ".cdf", *FTH_SUFFIXES)


def save(result: Result, path: str | os.PathLike[str]) -> None:
    history = (
        result if isinstance(result, TimeHistory) else _as_history(result) if isinstance(result, Spectrum) else None
    )
    suffix = suffix_of(path, ALL_SUFFIXES if history else (*PLOTS, *TABLES))
    if suffix in TABLES:
        table = result.table()
        write_table(path, table.schema, [table])
    elif suffix in PLOTS:
        from crs_core.output.plots import draw

        with replacing(path) as partial:
            draw(result).savefig(partial, format=suffix[1:], dpi=150)
    elif history and suffix == ".cdf":
        from crs_core.output.cdf import write_cdf

        with replacing(path) as partial:
            write_cdf(history, type(result).__name__.lower(), partial, Path(path).stem)
    elif history:
        export_fth(_flux_history(history), history.origin.spacecraft, path, history.origin.simulated)


def _as_history(spectrum: Spectrum) -> TimeHistory:
    """One interval, with a series for each bin of each mode."""
    series = [
        Series(
            f"{curve.species}:{low:g}-{high:g}:{curve.mode}",
            INTENSITY_UNITS,
            curve.value[n : n + 1],
            curve.error[n : n + 1],
            family=f"{curve.species}:{curve.mode}",
            energy=(float(low), float(high)),
        )
        for curve in spectrum.curves
        for n, (low, high) in enumerate(zip(curve.edges[:-1], curve.edges[1:], strict=True))
    ]
    return TimeHistory(spectrum.origin, spectrum.notes, np.array([spectrum.start, spectrum.stop]), series)


def _flux_history(history: TimeHistory) -> pa.Table:
    times = history.edges[:-1]
    return pa.table(
        {
            "time": pa.array(np.tile(times, len(history.series)), TIME),
            "item": np.repeat([f"{each.name} ({each.units})" for each in history.series], len(times)),
            "value": np.concatenate([each.value for each in history.series]),
            "error": np.concatenate([each.error for each in history.series]),
        }
    )
