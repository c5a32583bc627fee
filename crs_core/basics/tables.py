"""Between NumPy and Arrow: intermediates as they are, and users' tables with units and nulls."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from crs_core.basics.arrays import Array, Columns

TIME = pa.timestamp("ms", tz="UTC")
TEXT = pa.dictionary(pa.int16(), pa.string())
_LARGE_BYTES = 1 << 26


def field(name: str, kind: pa.DataType | str, description: str, units: str | None = None) -> pa.Field:
    metadata = {"description": description} | ({"units": units} if units else {})
    return pa.field(name, pa.type_for_alias(kind) if isinstance(kind, str) else kind, metadata=metadata)


def key(of: pa.Field) -> pa.Field:
    """Mark a column as part of what tells a row from any other, in a table that has no volumes."""
    return of.with_metadata(of.metadata | {b"key": b"true"})


def key_names(schema: pa.Schema) -> list[str]:
    return [each.name for each in schema if b"key" in (each.metadata or {})]


def numbered_keys(table: pa.Table) -> pa.Table:
    """The key columns and a `row` number. Arrow cannot group or join text whose chunks have their own dictionaries."""
    keys = table.select(key_names(table.schema))
    return keys.cast(plain_schema(keys.schema)).append_column("row", pa.array(np.arange(len(table))))


def build_partly(fields: Sequence[pa.Field], columns: dict[str, Any]) -> pa.Table:
    """Like `build`, with null for every field that the source does not give."""
    rows = len(next(iter(columns.values())))
    return build(fields, {each.name: pa.nulls(rows, each.type) for each in fields} | columns)


def build(fields: Sequence[pa.Field], columns: dict[str, Any]) -> pa.Table:
    """A table of exactly these fields. NaN becomes null, and a value that does not fit is an error."""
    arrays = [_as_arrow(columns[each.name], each.type) for each in fields]
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields))


def plain_schema(schema: pa.Schema) -> pa.Schema:
    """With names as strings: dictionaries save space, but many tools stumble on them."""
    return pa.schema(each.with_type(pa.string()) if each.type == TEXT else each for each in schema)


def columns_of(table: pa.Table) -> dict[str, Any]:
    return dict(zip(table.column_names, table.columns, strict=True))


def nullable(values: Array, known: Array) -> pa.Array:
    values = np.ascontiguousarray(values).ravel()
    plain = from_numpy(values)
    if known.all():
        return plain
    validity = pa.py_buffer(np.packbits(known.ravel(), bitorder="little"))
    return pa.Array.from_buffers(plain.type, len(values), [validity, plain.buffers()[1]])


def labelled(codes: Array, labels: Sequence[str], known: Array | None = None) -> pa.Array:
    indices = codes.astype(np.int16)
    return pa.DictionaryArray.from_arrays(
        from_numpy(indices) if known is None else nullable(indices, known), pa.array(labels, pa.string())
    )


def constant(text: str, rows: int) -> pa.Array:
    return labelled(np.zeros(rows, np.int16), [text])


def binary(rows: Array) -> pa.Array:
    """One fixed-size binary value for each row of an array."""
    width = int(np.prod(rows.shape[1:])) * rows.itemsize
    buffer = pa.py_buffer(np.ascontiguousarray(rows).reshape(-1).view(np.uint8))
    return pa.Array.from_buffers(pa.binary(width), len(rows), [None, buffer])


def lists(values: pa.Array, offsets: Array) -> pa.Array:
    return pa.ListArray.from_arrays(from_numpy(offsets.astype(np.int32)), values)


def rows_as_lists(values: Array, known: Array | None = None) -> pa.Array:
    return lists(
        nullable(values, np.ones(1, bool) if known is None else known), np.arange(len(values) + 1) * values.shape[1]
    )


def flatten(column: pa.ChunkedArray, null: int) -> tuple[Array, Array]:
    """A list column's items, and the offset at which each row's begin."""
    items = column.combine_chunks()
    return to_numpy(items.flatten(), null), np.append(0, np.cumsum(to_numpy(items.value_lengths(), 0)))


def octets(column: pa.ChunkedArray) -> Array:
    """A fixed-size binary column as rows of bytes."""
    array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    width = column.type.byte_width
    return np.frombuffer(array.buffers()[1] or b"", np.uint8, len(array) * width, array.offset * width).reshape(
        -1, width
    )


def to_numpy(column: pa.ChunkedArray | pa.Array, null: Any = None) -> Array:
    """Times come as milliseconds. Nulls come as `null`, or else as NaN."""
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.int64())
    if null is not None and column.null_count:
        column = column.fill_null(null)
    values: Array = column.to_numpy(zero_copy_only=False)
    return values


def pack(columns: Columns) -> pa.Table:
    """Rows that are arrays go as binary with their type and shape: Parquet lists are far slower."""
    fields, arrays = [], []
    for name, values in columns.items():
        array = from_numpy(values) if values.ndim == 1 else binary(values)
        layout = {"dtype": values.dtype.str, "shape": json.dumps(values.shape[1:])}
        fields.append(pa.field(name, array.type, False, metadata=layout if values.ndim > 1 else None))
        arrays.append(array)
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields))


def unpack(table: pa.Table) -> Columns:
    columns: Columns = {}
    for each, column in zip(table.schema, table.columns, strict=True):
        if not each.metadata or b"shape" not in each.metadata:
            columns[each.name] = to_numpy(column)
            continue
        shape = (len(column), *json.loads(each.metadata[b"shape"]))
        columns[each.name] = octets(column).view(each.metadata[b"dtype"].decode()).reshape(shape)
    return columns


def release_memory(columns: Columns) -> None:
    """Arrow keeps freed memory, which NumPy cannot use. Beside small columns that only saves time, and it may stay."""
    if sum(each.nbytes for each in columns.values()) > _LARGE_BYTES:
        pa.default_memory_pool().release_unused()


def taken(values: Array, rows: Array) -> Array:
    """`values[rows]`, in Arrow's memory: what NumPy frees of this size is never given back, nor of use to Arrow."""
    shape = (len(rows), *values.shape[1:])
    chosen = np.ndarray(shape, values.dtype, pa.allocate_buffer(int(np.prod(shape)) * values.itemsize))
    return values.take(rows, axis=0, out=chosen)


def from_numpy(values: Array) -> pa.Array:
    """Without a copy where the layouts allow."""
    if values.dtype == bool:
        bits = pa.py_buffer(np.packbits(values, bitorder="little"))
        return pa.Array.from_buffers(pa.bool_(), len(values), [None, bits])
    native = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    return pa.Array.from_buffers(pa.from_numpy_dtype(native.dtype), len(native), [None, pa.py_buffer(native)])


def _as_arrow(values: Any, kind: pa.DataType) -> pa.Array:
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        values = nullable(values, ~np.isnan(values)) if values.dtype.kind == "f" else from_numpy(values)
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        return pa.array(values, kind)
    return values if values.type == kind else values.cast(kind)
