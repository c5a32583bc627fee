"""Tables with many rows to a block. Whole, they are several times the tape's size, so they are built in pieces."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from crs_core.basics.arrays import Array, run_starts, spans_of_runs
from crs_core.basics.tables import to_numpy

PIECE_ROWS = 500_000  # each piece becomes a row group


@dataclass(frozen=True)
class LongTable:
    schema: pa.Schema
    build: Callable[[slice], pa.Table]
    """The rows of some blocks, which must make up whole volumes."""
    block_volume: Array
    block_rows: Array
    first_block: int = 0

    def __len__(self) -> int:
        return int(self.block_rows.sum())

    def whole(self) -> pa.Table:
        return self.build(slice(self.first_block, self.first_block + len(self.block_rows)))

    def of_blocks(self, span: slice) -> "LongTable":
        first = self.first_block + span.start
        return replace(self, block_volume=self.block_volume[span], block_rows=self.block_rows[span], first_block=first)


class LongTables(Mapping[str, pa.Table]):
    """Builds a long table whole for one who asks for it by name."""

    def __init__(self, held: Mapping[str, pa.Table | LongTable]) -> None:
        self.held = held

    def __getitem__(self, name: str) -> pa.Table:
        table = self.held[name]
        return table.whole() if isinstance(table, LongTable) else table

    def __iter__(self) -> Iterator[str]:
        return iter(self.held)

    def __len__(self) -> int:
        return len(self.held)


def as_held(tables: Mapping[str, pa.Table]) -> Mapping[str, pa.Table | LongTable]:
    """With the long ones not yet built."""
    return tables.held if isinstance(tables, LongTables) else tables


def pieces(table: pa.Table | LongTable) -> Iterator[pa.Table]:
    if not isinstance(table, LongTable):
        return iter([table])
    spans = spans_of_runs(run_starts(table.block_volume), table.block_rows, PIECE_ROWS)
    return (table.of_blocks(span).whole() for span in spans)


def cut_at_volumes(table: pa.Table | LongTable, bounds: Array) -> list[pa.Table | LongTable]:
    """The rows from each of these volumes up to the next."""
    if isinstance(table, LongTable):
        return [table.of_blocks(slice(*ends)) for ends in pairwise(np.searchsorted(table.block_volume, bounds))]
    return [table[start:stop] for start, stop in pairwise(np.searchsorted(to_numpy(table["volume"]), bounds))]
