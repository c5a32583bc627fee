"""How crs writes and reads Parquet."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq


def options(schema: pa.Schema) -> dict[str, Any]:
    # Dictionaries pay for names and for keys that repeat. On counts they only cost time.
    repeating = [each.name for each in schema if pa.types.is_dictionary(each.type) or each.name in _REPEATING]
    return {
        "compression": "zstd",
        "use_dictionary": repeating,
        "write_statistics": [name for name in ("volume", "time", "slot") if name in schema.names],
        "write_page_checksum": True,
    }


_REPEATING = {"volume", "chapter", "time", "seconds", "raw_seconds"}
_ROWS_FOR_THREADS = 500_000


def encode(table: pa.Table) -> memoryview:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, **options(table.schema))
    return memoryview(sink.getvalue())


def read(source: Any, columns: Sequence[str] | None = None, or_null: Sequence[pa.Field] = ()) -> pa.Table:
    """From bytes, a path or an open file. A page that fails its checksum raises ValueError.

    A field of `or_null` that the file lacks, being older than that column, comes last and is null.
    """
    try:
        source = pa.BufferReader(source) if isinstance(source, bytes) else source
        # Buffering saves requests to S3. On a disk it only makes the readers wait for each other.
        remote = not isinstance(source, str | pa.BufferReader)
        with pq.ParquetFile(source, page_checksum_verification=True, pre_buffer=remote) as file:
            table = file.read(columns, use_threads=file.metadata.num_rows > _ROWS_FOR_THREADS)
    except OSError as error:
        if error.errno is None and type(error) is OSError:  # Arrow's own word for bytes that make no sense
            raise ValueError(str(error)) from None
        raise
    held = set(table.column_names)
    for each in (each for each in or_null if each.name not in held):
        table = table.append_column(each, pa.nulls(len(table), each.type))
    return table
