"""A spacecraft's data over a period, cut into averaging intervals: summed rates, and events."""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyarrow as pa

from crs_core.analysis.results import Origin
from crs_core.basics import tables, tape_dates
from crs_core.basics.arrays import Array, Columns, take
from crs_core.basics.choices import check_choice
from crs_core.basics.errors import CrsError, UsageError
from crs_core.basics.user_times import CalendarStep, Every, Step, When, length_warnings, to_step
from crs_core.missions.registry import INSTRUMENTS, spacecraft_name
from crs_core.reduction.chapters import key_of
from crs_core.reduction.coincidence import nominal_words
from crs_core.reduction.timeline import GOOD
from crs_core.store.reader import RowFilter, Store, span_of
from crs_core.store.work import ENCY

MOST_INTERVALS = 5_000_000
_ROWS_AT_ONCE = 100_000
_RAW_COLUMNS = ["volume", "chapter", "time", "slot", "counts", "seconds", "summed", "calibration"]


@dataclass(frozen=True)
class Rate:
    """A counter, in one state of its coincidence condition: by default with no term deleted."""

    name: str
    deleted: frozenset[str] | None = frozenset()
    """The terms that are deleted from its coincidence condition, or None for any state."""


@dataclass(frozen=True)
class Sums:
    """One rate's counts, and the time in which they were counted, for each interval."""

    counts: Array
    seconds: Array


class Selection:
    """`edges` bounds its intervals, in UTC milliseconds since 1970. `notes` gathers caveats as data is read."""

    def __init__(
        self,
        store: Store,
        spacecraft: str,
        start: When | None,
        stop: When | None,
        every: Every | None,
        calibration: bool = False,
    ) -> None:
        """With `every` None, the whole period is one interval. `calibration` takes calibration data in too."""
        spacecraft = spacecraft_name(spacecraft)
        check_choice("spacecraft with an encyclopedia", spacecraft, list(INSTRUMENTS))
        self.store, self.spacecraft, self.instrument = store, spacecraft, INSTRUMENTS[spacecraft]
        self.notes = length_warnings(every)
        self._calibration = calibration
        first, last = span_of(start, stop)
        members = store.snapshot.members(first, last, spacecraft=spacecraft, collection=ENCY)
        if not members:
            raise CrsError(
                f"snapshot {store.snapshot.number} has no {spacecraft} volumes"
                + " in that period" * (first is not None or last is not None)
            )
        self.origin = Origin(spacecraft, store.snapshot.number, any(each.simulated for each in members))
        self._volume_seconds = members[0].volume_seconds or tape_dates.VOLUME_SECONDS
        self.step = step = None if every is None else to_step(every)
        self._by_volume = not isinstance(step, int) or step % (self._volume_seconds * 1000) == 0
        self._held = held = min(each.start for each in members), max(each.stop for each in members)
        self.edges = interval_edges(first, last, held, step, self._volume_seconds * 1000 if self._by_volume else 1)
        self._maps = cache(self._read_map)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def stretches(self) -> tuple["Selection", Array]:
        """The same period cut into single volumes, and the index of each one's interval. The notes are shared.

        Intervals that are shorter than a volume, or no multiple of one, are their own stretches.
        Time before the first tape and after the last is not cut.
        """
        fine = copy(self)
        if self._by_volume:
            length = self._volume_seconds * 1000
            starts = np.arange(self.edges[0], min(self.edges[-1], self._held[1] + length), length)
            fine.edges, fine.step = np.union1d(self.edges, starts[starts > self._held[0] - length]), length
        return fine, np.searchsorted(self.edges, fine.edges[:-1], side="right") - 1

    def sums(self, rates: Iterable[Rate]) -> dict[Rate, Sums]:
        """Counts and seconds in each interval. The files are read once for all the rates."""
        totals = {rate: np.zeros((3, len(self))) for rate in rates}
        slots = {rate: self.instrument.slot(rate.name) for rate in totals}
        plain = self._by_volume and all(not rate.deleted for rate in totals)
        for rows in self._rate_rows(sorted(set(slots.values())), plain):
            usable = np.flatnonzero(self._calibration | ~rows["calibration"])
            by_slot = usable[np.argsort(rows["slot"][usable], kind="stable")]
            bounds = np.searchsorted(rows["slot"][by_slot], np.arange(max(slots.values()) + 2))
            for rate, total in totals.items():
                own = take(rows, by_slot[bounds[slots[rate]] : bounds[slots[rate] + 1]])
                wanted = own["nominal"] | (rate.deleted is None) if plain else self._in_state(rate, own)
                weights = (own["counts"] * wanted, own["seconds"] * wanted, own["seconds"] * ~wanted)
                for target, values in zip(total, weights, strict=True):
                    np.add.at(target, own["interval"], values)
        aside = {rate.name: total[2].sum() for rate, total in totals.items() if rate.deleted == frozenset()}
        if names := [name for name, seconds in aside.items() if seconds]:
            self.note(
                f"{', '.join(names)}: up to {max(aside.values()):,.0f} s with terms deleted by command are left out;"
                f" a rate such as {names[0]}[any] takes them"
            )
        return {rate: Sums(total[0], total[1]) for rate, total in totals.items()}

    def events(self, rates: Iterable[Rate]) -> Iterator[tuple[Rate, Columns]]:
        """The events that each rate counts, piece by piece, without those in poor frames or in blocks left out."""
        type_of = {name: code for code, name in self.instrument.rate_of_type.items()}
        wanted = {rate: type_of[rate.name] for rate in rates}
        names = ["volume", "chapter", "data_type", "quality", "tag", "pha1", "pha2", "pha3", "calibration", "left_out"]
        names += [name for name in self.store.schema(self.spacecraft, "events").names if name == "caution"]

        def usable(table: pa.Table) -> Array:
            rows = tables.unpack(table.select(["data_type", "quality", "calibration", "left_out"]))
            sound = (rows["quality"] >= GOOD) & ~rows["left_out"] & (self._calibration | ~rows["calibration"])
            return np.asarray(np.isin(rows["data_type"], list(wanted.values())) & sound)

        for rows in self._rows("events", names + ["time"] * (not self._by_volume), usable):
            for rate, data_type in wanted.items():
                yield rate, take(rows, (rows["data_type"] == data_type) & self._in_state(rate, rows))

    def chapters(self, columns: list[str]) -> Iterator[Columns]:
        if not self._by_volume:
            raise UsageError(
                f"housekeeping is kept by volume, so the interval must be a multiple of {self._volume_seconds}s"
            )
        return self._rows("chapters", list(dict.fromkeys(["volume", *columns])), None)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _rate_rows(self, slots: list[int], plain: bool) -> Iterator[Columns]:
        def chosen(table: pa.Table) -> Array:
            slot = tables.to_numpy(table["slot"], 0)
            rows: Array = slot == slots[0] if len(slots) == 1 else np.isin(slot, slots)
            if not self._by_volume and table["summed"].null_count:
                self.note("imported volumes have no times for single readouts, so they are gaps at this interval")
            return rows if self._by_volume else rows & tables.to_numpy(table["summed"], False)

        if not slots:
            return iter(())
        if not self._by_volume:
            for name in self.instrument.derived_rates.intersection(self.instrument.rate_names[n - 1] for n in slots):
                raise UsageError(
                    f"{name} is summed by volume only, so the interval must be a multiple of {self._volume_seconds}s"
                )
            return self._rows("raw_rates", _RAW_COLUMNS, chosen)
        columns = ["volume", "slot", "counts", "seconds", "calibration", "nominal" if plain else "chapter"]
        return self._rows("rates", columns, chosen)

    def _rows(self, table: str, columns: list[str], where: RowFilter | None) -> Iterator[Columns]:
        first_volume = tape_dates.volume_start(
            tape_dates.volume_of(self.edges[0], self._volume_seconds), self._volume_seconds
        )
        pieces = self.store.pieces(self.spacecraft, table, int(first_volume), int(self.edges[-1]), columns, where)
        for piece in _gathered(pieces):
            rows = tables.unpack(piece)
            time = tape_dates.volume_start(rows["volume"], self._volume_seconds) if self._by_volume else rows["time"]
            interval = np.searchsorted(self.edges, time, side="right") - 1
            yield take(rows | {"interval": interval}, (interval >= 0) & (interval < len(self)))

    def _in_state(self, rate: Rate, rows: Columns) -> Array:
        slot, conditions = self.instrument.slot(rate.name), self.instrument.conditions
        if rate.deleted is None or slot > len(conditions):
            return np.ones(len(rows["volume"]), bool)
        chapter, terms = self._maps(slot)
        missing = nominal_words([conditions[slot - 1]])[0] & ~terms
        if not rate.deleted:
            return ~np.isin(key_of(rows), chapter[missing != 0])
        return np.isin(
            key_of(rows), chapter[missing == sum(t.bit for t in conditions[slot - 1] if t.name in rate.deleted)]
        )

    def _read_map(self, slot: int) -> tuple[Array, Array]:
        start = int(self.edges[0]) - self._volume_seconds * 1000
        columns = ["volume", "chapter", "slot", "terms"]
        table = self.store.table(
            self.spacecraft,
            "coincidence",
            start,
            int(self.edges[-1]),
            columns,
            lambda t: tables.to_numpy(t["slot"]) == slot,
        )
        maps = tables.unpack(table)
        return key_of(maps), maps["terms"]


def _gathered(pieces: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Small pieces together, since each costs much the same whatever its size."""
    waiting, rows = [], 0
    for piece in pieces:
        waiting.append(piece)
        if (rows := rows + len(piece)) >= _ROWS_AT_ONCE:
            yield pa.concat_tables(waiting)
            waiting, rows = [], 0
    if waiting:
        yield pa.concat_tables(waiting)


def interval_edges(start: int | None, stop: int | None, held: tuple[int, int], step: Step | None, grain: int) -> Array:
    """From `start`, or else from the last whole step before the data. Edges fall on multiples of `grain`."""
    if isinstance(step, CalendarStep):
        return _calendar_edges(start, stop, held, step, grain)
    if step is not None and step < 1000:
        raise UsageError("the averaging interval must be at least 1s")
    first = held[0] - (held[0] - tape_dates.VOLUME_EPOCH_MS) % (step or grain) if start is None else start
    first, last = first + -(first - tape_dates.VOLUME_EPOCH_MS) % grain, held[1] if stop is None else stop
    last += -(last - tape_dates.VOLUME_EPOCH_MS) % grain
    if last <= first:
        raise CrsError("no volume starts in that period")
    if (last - first) / (step or last - first) > MOST_INTERVALS:
        raise UsageError(f"that is more than {MOST_INTERVALS:,} intervals; choose a longer one, or a shorter period")
    edges = np.arange(first, last + (step or last - first), step or last - first, dtype=np.int64)
    return edges if stop is None else np.minimum(edges, last)


def _calendar_edges(
    start: int | None, stop: int | None, held: tuple[int, int], step: CalendarStep, grain: int
) -> Array:
    """Inner edges fall on the first of a month or year, so `start` and `stop` may cut an interval short."""
    first, last = interval_edges(start, stop, held, None, grain)
    epoch, opening, closing = (
        np.array([tape_dates.VOLUME_EPOCH_MS, first, last - 1], "M8[ms]").astype("M8[M]").astype(int)
    )
    opening -= (opening - epoch) % (step.months if start is None else step.unit_months)
    months = np.arange(opening, closing + step.months + 1, step.months)
    edges: Array = months.astype("M8[M]").astype("M8[ms]").astype(np.int64)
    edges[0], edges[-1] = edges[0] if start is None else first, edges[-1] if stop is None else last
    return edges
