"""Intensity against energy, with each mode apart so that modes that overlap can be compared."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from crs_core.analysis import intensity
from crs_core.analysis.intensity import Band
from crs_core.analysis.results import EXPOSURE_UNITS, INTENSITY_UNITS, QUALIFIERS, Result, Series, with_origin
from crs_core.analysis.selection import Selection
from crs_core.basics import tables
from crs_core.basics.arrays import Array
from crs_core.basics.errors import CrsError, UsageError
from crs_core.basics.tables import TIME, field
from crs_core.basics.user_times import When
from crs_core.missions.registry import modes_of, spacecraft_name
from crs_core.response import tracks
from crs_core.response.species import species_named
from crs_core.response.telescopes import modes_named
from crs_core.settings.schema import Settings
from crs_core.store.reader import Store

_FIELDS = [
    *(field(name, "string", text) for name, text in (("species", "Nucleus"), ("mode", "Mode of analysis"))),
    *(field(name, "float64", "Edge of the energy bin", "MeV/nucleon") for name in ("e_min", "e_max")),
    field("intensity", "float64", "Mean over the bin", INTENSITY_UNITS),
    field("error", "float64", "Statistical error", INTENSITY_UNITS),
    field("events", "float64", "Events in the bin", "counts"),
    *(field(name, TIME, "Edge of the period") for name in ("start", "stop")),
]
_QUALIFIERS = {"lower": INTENSITY_UNITS, "upper": INTENSITY_UNITS, "exposure": EXPOSURE_UNITS, "coverage": "1"}
_FIELDS += [field(name, "float64", QUALIFIERS[name], units) for name, units in _QUALIFIERS.items()]


@dataclass(frozen=True)
class Curve:
    """One species as one mode measures it."""

    species: str
    mode: str
    edges: Array
    """Of the energy bins, in MeV per nucleon: one more than there are values."""
    value: Array
    """Each bin's mean intensity, in 1/(cm² s sr MeV/nucleon), as is its statistical `error`."""
    error: Array
    events: Array
    lower: Array | None = None
    upper: Array | None = None
    """The limits of 68 % confidence."""
    exposure: Array | None = None
    """In cm² s sr."""
    coverage: Array | None = None
    """The share of the period that has data."""

    def as_series(self, bins: slice = slice(None)) -> Series:
        """With a value for each of those bins."""
        known = {name: values[bins] for name in _QUALIFIERS if (values := getattr(self, name)) is not None}
        family = f"{self.species}:{self.mode}"
        measured = INTENSITY_UNITS, self.value[bins], self.error[bins]
        return Series(family, *measured, family=family, exposure_units=EXPOSURE_UNITS, **known)


@dataclass(frozen=True)
class Spectrum(Result):
    """Averaged from `start` up to `stop`, in UTC milliseconds since 1970. A mode with no data has no curve."""

    start: int
    stop: int
    curves: list[Curve]

    def table(self) -> pa.Table:
        """A row for each energy bin of each curve."""

        def rows(curve: Curve) -> pa.Table:
            alike = {"species": curve.species, "mode": curve.mode, "start": self.start, "stop": self.stop}
            own = {"e_min": curve.edges[:-1], "e_max": curve.edges[1:], "intensity": curve.value, "error": curve.error}
            own |= {name: values for name, (values, _) in curve.as_series().qualifiers().items()}
            return tables.build_partly(
                _FIELDS, own | {"events": curve.events} | {k: [v] * len(curve.value) for k, v in alike.items()}
            )

        return with_origin(pa.concat_tables(map(rows, self.curves)), self.origin, list(_QUALIFIERS))


def spectrum(
    store: Store,
    spacecraft: str,
    species: Sequence[str] | str = ("H", "He4"),
    modes: Sequence[str] = (),
    *,
    start: When | None = None,
    stop: When | None = None,
    bins_per_decade: int = 8,
    calibration: bool = False,
    raw: bool = False,
    dead_time: bool | float = False,
    settings: Settings | None = None,
) -> Spectrum:
    """All modes share their bin edges, apart from those at a mode's own limits.

    Energies are MeV per nucleon, and intensities 1/(cm² s sr MeV/nucleon). With no `modes`, all are used.
    `calibration` takes calibration data in too, and `raw` the readouts that fail the trend check.
    `dead_time` is as for `time_history`.

    >>> [(curve.species, curve.mode) for curve in spectrum(store, "isee3", "H", ["IA3"]).curves]
    [('H', 'IA3')]
    """
    spacecraft = spacecraft_name(spacecraft)
    chosen = modes_named(modes_of(spacecraft, settings), list(modes))
    bands = [
        Band(nucleus, _edges(*span, bins_per_decade), (mode,))
        for nucleus in dict.fromkeys(map(species_named, [species] if isinstance(species, str) else species))
        for mode in chosen
        if (span := tracks.limits(mode, nucleus))
    ]
    if not bands:
        raise UsageError("none of those modes measures those species; `crs response` lists which do")
    selection = Selection(store, spacecraft, start, stop, None, calibration, raw)
    curves = [
        Curve(
            band.species.name, band.modes[0].name, np.array(band.edges), found.value[0], found.error[0], found.events[0],
            found.lower[0], found.upper[0], found.exposure[0], found.coverage[0],
        )
        for band, found in zip(bands, intensity.measure(selection, bands, dead_seconds=dead_time), strict=True)
        if not np.isnan(found.value).all()
    ]  # fmt: skip
    if not curves:
        raise CrsError("none of those modes has data in that period")
    origin = replace(selection.origin, dead_time=dead_time).with_response(settings)
    return Spectrum(origin, selection.notes, int(selection.edges[0]), int(selection.edges[-1]), curves)


def _edges(low: float, high: float, per_decade: int) -> tuple[float, ...]:
    """An edge that would leave a sliver at either end is dropped."""
    steps = np.arange(np.ceil(np.log10(low) * per_decade + 0.4), np.floor(np.log10(high) * per_decade - 0.4) + 1)
    return (low, *(float(f"{10 ** (step / per_decade):.4g}") for step in steps), high)
