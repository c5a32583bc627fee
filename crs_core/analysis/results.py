"""What an analysis gives."""

import os
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pkgutil import resolve_name

import numpy as np
import pyarrow as pa

from crs_core.basics import tables
from crs_core.basics.arrays import Array
from crs_core.basics.tables import TIME
from crs_core.basics.user_times import Step

# Found by name as it is called: a result is plain data, and nothing else here may know of file formats.
_SAVE = "crs_core.output.save:save"
RATE_UNITS, INTENSITY_UNITS = "1/s", "1/(cm2 s sr MeV/n)"


@dataclass(frozen=True)
class Origin:
    """Which data a result was made from."""

    spacecraft: str
    snapshot: int | None = None
    """Give it to `open_store` as `as_of` to read the same data again. None if no store was read."""
    simulated: bool = False
    """True if any tape of the period was."""

    def columns(self, rows: int) -> dict[str, Array]:
        return {"snapshot": np.full(rows, self.snapshot), "simulated": np.full(rows, self.simulated)}


@dataclass(frozen=True)
class Result(ABC):
    """Numbers with their origin and their caveats. Read `notes` before using them."""

    origin: Origin
    notes: list[str]
    """What the user should know before trusting the numbers."""

    @abstractmethod
    def table(self) -> pa.Table:
        """The numbers as Arrow, with units in each field's metadata."""
        ...

    def save(self, path: str | os.PathLike[str]) -> None:
        """The suffix chooses the format: .png, .svg, .pdf, .csv or .parquet, and for series .cdf, .fth or .tap."""
        resolve_name(_SAVE)(self, path)


@dataclass(frozen=True)
class Series:
    """A value and its statistical error for each interval, both in `units`. NaN stands where there is no data."""

    name: str
    units: str
    value: Array
    error: Array
    extras: dict[str, tuple[Array, str]] = field(default_factory=dict)
    """Further columns, such as the counts and the seconds, each with its units."""
    family: str | None = None
    """For an intensity: its species and modes."""
    energy: tuple[float, float] | None = None
    """For an intensity: its limits in MeV per nucleon."""
    has_error: bool = True
    """False for a reading such as a temperature, whose `error` is NaN."""


def reading(name: str, units: str, value: Array) -> Series:
    """A series with no statistical error, such as a temperature."""
    return Series(name, units, value, np.full(len(value), np.nan), has_error=False)


@dataclass(frozen=True)
class TimeHistory(Result):
    """Series over the same intervals. Index it by a series' name, as in `history["IAS"].value`."""

    edges: Array
    """Of the intervals, in UTC milliseconds since 1970: one more than a series has values."""
    series: list[Series]
    step: Step | None = field(default=None, kw_only=True)
    """The interval that was asked for. The period may cut the first and the last short."""

    def __getitem__(self, name: str) -> Series:
        return {each.name: each for each in self.series}[name]

    def table(self) -> pa.Table:
        """A row for every interval. A gap has nulls."""
        fields = [
            tables.field("time", TIME, "Start of the interval"),
            tables.field("stop", TIME, "End of the interval"),
        ]
        columns = {"time": self.edges[:-1], "stop": self.edges[1:]}
        for each in self.series:
            error = {"error": (each.error, each.units)} if each.has_error else {}
            parts = {"": (each.value, each.units), **error, **each.extras}
            for part, (values, units) in parts.items():
                name = f"{each.name}_{part}".removesuffix("_")
                fields.append(tables.field(name, "float64", f"{each.name} {part}".strip(), units))
                columns[name] = values
        return with_origin(tables.build(fields, columns), self.origin)


def with_origin(table: pa.Table, origin: Origin) -> pa.Table:
    for name, values in origin.columns(len(table)).items():
        table = table.append_column(name, pa.array(values))
    return table


def ratio(numerator: Array, denominator: Array) -> Array:
    """NaN, and no warning, where the denominator is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(denominator != 0, numerator / denominator, np.nan)
