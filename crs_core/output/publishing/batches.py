"""Read the store a few days at a time, for queries that each take one day."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from crs_core.basics import tables, tape_dates
from crs_core.basics.user_times import MS_PER_DAY, When
from crs_core.store.reader import RowFilter, Store, span_of

_MARGIN_MS = MS_PER_DAY // 8
# Single readouts are many, and only a few volumes' are asked for.
_KEPT = ("rates", "events", "chapters", "coincidence")


class Batch(Store):
    """The same snapshot, with the rows from `start` to `stop` kept in memory once they are read.

    One query over all the days would not do: a stretch with no events borrows from its neighbours, and the notes
    speak of the whole period, so a day would depend on the days that are published with it.
    """

    def __init__(self, store: Store, start: int, stop: int) -> None:
        self.storage, self.snapshot, self._store = store.storage, store.snapshot, store
        self._start, self._stop = start - _MARGIN_MS, stop + _MARGIN_MS
        self._kept: dict[tuple[str, ...], pa.Table] = {}

    def pieces(
        self,
        spacecraft: str,
        table: str,
        start: When | None = None,
        stop: When | None = None,
        columns: Sequence[str] | None = None,
        where: RowFilter | None = None,
    ) -> Iterator[pa.Table]:
        first, last = span_of(start, stop)
        seconds = self.volume_seconds(spacecraft)
        keeps = table in _KEPT and columns is not None and "volume" in columns
        if not (keeps and columns and seconds and first and last and self._start <= first and last <= self._stop):
            yield from self._store.pieces(spacecraft, table, start, stop, columns, where)
            return
        if (key := (spacecraft, table, *columns)) not in self._kept:
            self._kept[key] = self._store.table(spacecraft, table, self._start, self._stop, columns).combine_chunks()
        rows = self._kept[key]
        after = tape_dates.volume_of(np.array([first, last]) - 1, seconds)
        low, high = np.searchsorted(tables.to_numpy(rows["volume"]), after, side="right").tolist()
        rows = rows.slice(low, high - low)
        if len(rows) and len(rows := rows.take(np.flatnonzero(where(rows))) if where else rows):
            yield rows
