"""Write a table to a CSV or Parquet file of the user's."""

import os
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv
import pyarrow.parquet as pq

from crs_core.basics import parquet
from crs_core.basics.user_files import replacing, suffix_of

# A column that ends in one of these has its value's units, or says its own.
_NEED_NO_UNITS = {
    *("error", "lower", "upper"),
    *("counts", "events", "readouts", "seconds", "coverage", "significant", "mev", "channel"),
}


def write_table(path: str | os.PathLike[str], schema: pa.Schema, pieces: Iterable[pa.Table]) -> int:
    """The suffix, .csv or .parquet, chooses the format. Returns the number of rows.

    >>> pieces = store.pieces("isee3", "volumes", stop="1978-09-22T00:30")
    >>> write_table("volumes.csv", store.schema("isee3", "volumes"), pieces)
    2
    """
    as_csv = suffix_of(path, (".csv", ".parquet")) == ".csv"
    rows = 0
    with replacing(path) as partial, partial.open("wb") as file:
        if as_csv:
            writer = csv.CSVWriter(file, for_csv(schema.empty_table()).schema)
        else:
            writer = pq.ParquetWriter(file, schema, **parquet.options(schema))
        with writer:
            for piece in pieces:
                writer.write_table(for_csv(piece) if as_csv else piece.cast(schema))
                rows += len(piece)
    return rows


def with_unit_columns(table: pa.Table) -> pa.Table:
    """CSV has no place for units but a column. They come last, as NAME_units, and are empty where the value is."""
    for each in table.schema:
        units = (each.metadata or {}).get(b"units", b"").decode()
        if units and each.name.rpartition("_")[2] not in _NEED_NO_UNITS:
            table = table.append_column(f"{each.name}_units", pc.if_else(table[each.name].is_null(), None, units))
    return table


def for_csv(table: pa.Table) -> pa.Table:
    """ISO times, bytes in hex, lists with spaces between, and text that no spreadsheet will run."""
    names = _inert(pa.array(table.column_names)).to_pylist()
    return pa.table([as_text(column, inert=True) for column in table.columns], names=names)


def as_text(column: pa.ChunkedArray, inert: bool = False) -> pa.ChunkedArray:
    """Numbers and booleans stay as they are."""
    kind = column.type
    if pa.types.is_timestamp(kind):
        plain = column.cast(pa.timestamp(kind.unit)).cast(pa.string())
        return pc.binary_join_element_wise(pc.replace_substring(plain, " ", "T"), "Z", "")
    if pa.types.is_fixed_size_binary(kind) or pa.types.is_large_binary(kind):
        return pa.chunked_array([[None if each is None else each.hex() for each in column.to_pylist()]], pa.string())
    if pa.types.is_list(kind):
        items = column.combine_chunks()
        words = items.values.cast(pa.string()).fill_null("null")
        joined = pc.binary_join(pa.ListArray.from_arrays(items.offsets, words), " ")
        return pa.chunked_array([pc.if_else(items.is_null(), None, joined)])
    if pa.types.is_dictionary(kind) or pa.types.is_string(kind):
        return _inert(column.cast(pa.string())) if inert else column.cast(pa.string())
    return column


def _inert(text: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.replace_substring_regex(text, r"^([=+\-@\t\r])", r"'\1")
