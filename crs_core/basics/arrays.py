"""Small whole-array idioms that the decoders and the reduction share."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Columns = dict[str, Array]
"""Arrays of one length, by name. A row may itself be an array, such as a block's 64 quality flags."""


def take(columns: Columns, rows: Array | slice) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def within(values: Array, start: int | None, stop: int | None) -> Array:
    """From `start` up to `stop`. None leaves that end open."""
    inside: Array = (values >= (-np.inf if start is None else start)) & (values < (np.inf if stop is None else stop))
    return inside


def rows_at(data: bytes, offsets: Array | list[int], size: int) -> Array:
    """`size` bytes from each offset, one to a row."""
    if not len(offsets):
        return np.zeros((0, size), np.uint8)
    rows: Array = np.lib.stride_tricks.sliding_window_view(np.frombuffer(data, np.uint8), size)[offsets]
    return rows


def all_in_row(flags: Array) -> Array:
    return np.asarray(flags.all(axis=1))


def count_in_row(flags: Array) -> Array:
    """Far faster than `count_nonzero`, which adds in 64 bits."""
    count: Array = np.einsum("ij->i", flags.view(np.uint8), dtype=np.min_scalar_type(flags.shape[1]))
    return count.astype(np.int64)


def previous(values: Array, first: Any) -> Array:
    """Each row's predecessor, with `first` standing before row 0."""
    shifted = np.empty_like(values)
    shifted[:1] = first
    shifted[1:] = values[:-1]
    return shifted


def following(values: Array, last: Any) -> Array:
    return previous(values[::-1], last)[::-1]


def changes(values: Array) -> Array:
    """True in every row that differs from the one before it; never in row 0."""
    changed = np.zeros(len(values), bool)
    changed[1:] = (values[1:] != values[:-1]).any(axis=tuple(range(1, values.ndim)))
    return changed


def run_starts(values: Array) -> Array:
    """The rows at which a run of equal values begins."""
    begins = changes(values)
    begins[:1] = True
    return np.flatnonzero(begins)


def places_in_runs(sizes: Array) -> Array:
    """0, 1, 2, ... afresh for each of several runs of these sizes."""
    places: Array = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return places


def spans_of_runs(starts: Array, weights: Array, about: int) -> list[slice]:
    """Divide the rows, only at `starts`, into spans whose weights add up to about so much."""
    before = (np.cumsum(weights) - weights)[starts]
    return [slice(*ends) for ends in pairwise([*starts[run_starts(before // about)].tolist(), len(weights)])]


def latest_known(known: Array, group: Array | None = None) -> Array:
    """For each row, the last known row up to it within its group, or -1."""
    if known.all():
        return np.arange(len(known))
    row = np.maximum.accumulate(np.where(known, np.arange(len(known)), -1))
    return row if group is None else np.where(group[row] == group, row, -1)


def next_known(known: Array, group: Array | None = None) -> Array:
    """For each row, the first known row from it on within its group, or -1."""
    row = latest_known(known[::-1], None if group is None else group[::-1])[::-1]
    return np.where(row < 0, -1, len(known) - 1 - row)


def nearest_known(known: Array, group: Array | None = None) -> Array:
    """The last known row, or failing that the next one, or -1."""
    latest = latest_known(known, group)
    return np.where(latest >= 0, latest, next_known(known, group))


def bit_fields(octets: Array, start: int, width: int, count: int = 1, step: int | None = None) -> Array:
    """Read `count` big-endian fields of up to 25 bits from each row of bytes, the first at bit `start`."""
    fields = np.empty((len(octets), count), np.uint32)
    for index in range(count):
        first_bit = start + index * (step or width)
        end_byte = (first_bit + width + 7) // 8
        value = octets[:, first_bit // 8].astype(np.uint32)
        for byte in range(first_bit // 8 + 1, end_byte):
            value = value << 8 | octets[:, byte]
        fields[:, index] = value >> (end_byte * 8 - first_bit - width) & ((1 << width) - 1)
    return fields


def count_by(values: Array, names: dict[int, str]) -> dict[str, int]:
    return {name: int(np.count_nonzero(values == code)) for code, name in names.items()}
