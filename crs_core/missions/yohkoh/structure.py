"""A structure of the File Control Document or of SolarSoft, and how its bytes become columns."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from crs_core.basics import tables, tape_dates
from crs_core.basics.arrays import Array, rows_at
from crs_core.basics.user_times import to_ms
from crs_core.missions.yohkoh.compression import COUNTS

ByteOrder = Literal["<", ">"]
DAY_ONE = to_ms("1979-01-01")
_MOMENT = np.dtype([("ms", "i4"), ("day", "i2")])
_KINDS: dict[str, tuple[Any, pa.DataType]] = {
    "byte": ("u1", pa.uint8()),
    "i2": ("i2", pa.int16()),
    "u2": ("u2", pa.uint16()),
    "i4": ("i4", pa.int32()),
    "real": ("V4", pa.float32()),
    "when": (_MOMENT, tables.TIME),
}
_LONGEST_LIST = 64
_LAST_DAY = 12_000
_FIELD = re.compile(r"(\w+)(?::(\w+))?(?:\(([\d,]+)\))?")


def _vax(octets: Array) -> Array:
    """F_floating: two little-endian halves, the high one first; a hidden 0.1, and an exponent in excess 128."""
    word = octets[..., [1, 0, 3, 2]].copy().view(">u4")[..., 0].astype(np.int64)
    exponent = (word >> 23 & 0xFF).astype(np.int32)
    magnitude = np.ldexp(word & 0x7F_FFFF | 0x80_0000, exponent - 152) * (exponent > 0)
    return np.where(word >> 31, np.where(exponent > 0, -magnitude, np.nan), magnitude).astype(np.float32)


REAL_FORMATS: dict[str, Callable[[Array], Array]] = {
    "IEEE, little-endian": lambda octets: octets.copy().view("<f4")[..., 0],
    "IEEE, big-endian": lambda octets: octets.copy().view(">f4")[..., 0].astype(np.float32),
    "VAX": _vax,
    "unknown": lambda octets: np.full(octets.shape[:-1], np.nan, np.float32),
}


@dataclass(frozen=True)
class Encoding:
    byte_order: ByteOrder
    real_format: str

    def reals(self, octets: Array) -> Array:
        """From bytes, four to a number along the last axis."""
        return REAL_FORMATS[self.real_format](octets.reshape(*octets.shape[:-1], octets.shape[-1] // 4, 4))


def moments(values: Array) -> tuple[Array, Array]:
    """The times of `when` fields, and whether each is possible."""
    ms, day = values["ms"], values["day"]
    possible = (day >= 1) & (day < _LAST_DAY) & (ms >= 0) & (ms <= tape_dates.LAST_MS_OF_LEAP_DAY)
    return tape_dates.from_day_number(day, ms, DAY_ONE), possible


@dataclass(frozen=True)
class Structure:
    """Fields are written `name:type(dimensions)`, in the source's order and with its names.

    The type is `byte` unless given. `when` is a time of day and a day, and `text` has the length in brackets.
    """

    name: str
    text: str
    version: int | None = None
    note: str = ""
    """Added to the description of each field that `noted` matches."""
    noted: str = ".*"
    counted: bool = False
    """The noted fields hold HXT's or WBS's compressed counts, so each has a column of counts too."""

    @cached_property
    def members(self) -> list[tuple[str, str, int]]:
        """Name, type and number of items."""
        return [
            (name, kind or "byte", prod(map(int, (sizes or "1").split(","))))
            for name, kind, sizes in _FIELD.findall(self.text)
        ]

    @cached_property
    def _dtype(self) -> np.dtype[Any]:
        return np.dtype(
            [
                (name, f"S{n}") if kind == "text" else (name, _KINDS[kind][0], (n,) * (n > 1))
                for name, kind, n in self.members
            ]
        )

    @property
    def size(self) -> int:
        return self._dtype.itemsize

    @cached_property
    def fields(self) -> list[pa.Field]:
        """An array is a list with its first index running fastest, or bytes if it is long."""
        fields = []
        for name, kind, count in self._shown:
            item = pa.string() if kind == "text" else _KINDS[kind][1]
            whole = (
                item if count == 1 or kind == "text" else pa.binary(count) if _is_long(kind, count) else pa.list_(item)
            )
            note = f": {self.note}" * bool(self.note and re.fullmatch(self.noted, name))
            fields.append(tables.field(name, whole, f"From {self.name}{note}"))
        return fields + [counts_field(name) for name in self._compressed]

    def read(self, data: bytes, offsets: Array | list[int], encoding: Encoding) -> Array:
        rows = rows_at(data, offsets, self.size)
        return np.asarray(rows.view(self._dtype.newbyteorder(encoding.byte_order))[:, 0])

    def columns(self, records: Array, encoding: Encoding) -> dict[str, Any]:
        stored = {name: _column(records[name], kind, count, encoding) for name, kind, count in self._shown}
        return stored | {f"{name}_counts": tables.rows_as_lists(COUNTS[records[name]]) for name in self._compressed}

    @property
    def _compressed(self) -> list[str]:
        return [name for name, _, _ in self._shown if self.counted and re.fullmatch(self.noted, name)]

    @property
    def _shown(self) -> list[tuple[str, str, int]]:
        return [each for each in self.members if not each[0].startswith(("spare", "cont_mark"))]


def counts_field(name: str) -> pa.Field:
    return tables.field(f"{name}_counts", pa.list_(pa.uint16()), f"{name}, decompressed", "counts")


def united(groups: Iterable[list[pa.Field]]) -> list[pa.Field]:
    """Of fields with one name, the first stands."""
    fields: dict[str, pa.Field] = {}
    for each in (each for group in groups for each in group):
        fields.setdefault(each.name, each)
    return list(fields.values())


def text_of(value: bytes) -> str:
    return value.decode("ascii", "replace").replace("\0", " ").strip()


def _is_long(kind: str, count: int) -> bool:
    return kind == "byte" and count > _LONGEST_LIST


def _column(values: Array, kind: str, count: int, encoding: Encoding) -> Any:
    if kind == "text":
        return [text_of(each) for each in values.tolist()]
    if kind == "when":
        return tables.nullable(*moments(values))
    if kind == "real":
        reals = encoding.reals(values.copy().view(np.uint8).reshape(len(values), 4 * count))
        return reals[:, 0] if count == 1 else tables.rows_as_lists(reals, ~np.isnan(reals))
    return values if count == 1 else tables.binary(values) if _is_long(kind, count) else tables.rows_as_lists(values)
