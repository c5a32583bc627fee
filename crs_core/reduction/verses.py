"""Build the columns of the tables that make up a WORK file, whatever the spacecraft."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from crs_core.basics import tables, tape_dates
from crs_core.basics.arrays import Array, Columns, count_in_row, run_starts, take
from crs_core.basics.user_times import to_ms
from crs_core.reduction import trend
from crs_core.reduction.chapters import Chapters
from crs_core.reduction.readouts import LEFT_OUT_NAMES, Readouts
from crs_core.reduction.timeline import FILL

Verse = dict[str, Any]

NULL_EVENT, PADDED = 0, 255
EVENTS_BEFORE = 16
PROGRAM_VERSION = 101  # above any that the original program is likely to have had
PROGRAM_DATE = to_ms("2026-12-20")
TOTALLED = ["volume", "start", "stop", "subject_code", "frames", "dqsum"]
RAW_RATES, COINCIDENCE_MAP, RATE_SUMMARY = range(3)  # the data types that all spacecraft share
MOST_DATA_TYPES = 32


@dataclass(frozen=True)
class EventSlots:
    """Arrays with a row for each block and a column for each of its event slots."""

    data_type: Array
    quality: Array
    words: Mapping[str, Array]
    """tag, pha1, pha2, pha3, and any column that the spacecraft adds."""

    @property
    def real(self) -> Array:
        real: Array = (self.data_type != NULL_EVENT) & (self.data_type != PADDED)
        return real

    def of_blocks(self, span: slice) -> "EventSlots":
        return EventSlots(self.data_type[span], self.quality[span], take(dict(self.words), span))


def volume_totals(chapters: Columns) -> Verse:
    """The part of each volume's introduction that follows from its chapters' TOTALLED columns."""
    first = run_starts(chapters["volume"])
    bounds = np.append(first, len(chapters["volume"]))
    codes = chapters["subject_code"].astype(np.uint8)
    return {
        "volume": chapters["volume"][first],
        "chapters": np.diff(bounds),
        "chapter_codes": tables.lists(tables.from_numpy(codes), bounds),
        "seconds": np.add.reduceat(chapters["stop"] - chapters["start"], first) / 1000,
        "frames": np.add.reduceat(chapters["frames"], first),
        "dqsum": np.add.reduceat(chapters["dqsum"], first),
    }


def volumes(chapters: Columns, seconds: int, **alike: Any) -> Verse:
    """`alike` holds the fields that are the same in all of a tape's volumes."""
    totals = volume_totals(chapters)
    start = tape_dates.volume_start(totals["volume"], seconds)
    alike = {"program_version": PROGRAM_VERSION, "program_date": PROGRAM_DATE, "created": None} | alike
    repeated = {
        name: tables.constant(value, len(start)) if isinstance(value, str) else np.full(len(start), value)
        for name, value in alike.items()
        if value is not None
    }
    missing = {name: pa.nulls(len(start)) for name, value in alike.items() if value is None}
    return totals | repeated | missing | {"start": start, "stop": start + seconds * 1000}


def data_types_present(chapters: Chapters, events: EventSlots, always: Sequence[int], mapped: Array) -> pa.Array:
    """`mapped` tells the chapters that have a coincidence map."""
    types = events.data_type * events.real
    bits = np.bitwise_or.reduceat(np.left_shift(1, types, dtype=np.uint32).ravel(), chapters.first * types.shape[1])
    present = bits[:, None] >> np.arange(MOST_DATA_TYPES) & 1 == 1
    present[:, NULL_EVENT] = False
    present[:, always] = True
    present[:, COINCIDENCE_MAP] = mapped
    return type_lists(present)


def type_lists(present: Array) -> pa.Array:
    codes = np.nonzero(present)[1].astype(np.uint8)
    bounds = np.append(0, np.cumsum(present.sum(axis=1)))
    return tables.lists(tables.from_numpy(codes), bounds)


def blocks(ordered: Columns, marks: Columns, chapters: Chapters) -> Verse:
    reasons = ["", *LEFT_OUT_NAMES.values()]
    return {
        **chapters.keys(chapters.index),
        **{name: ordered[name] for name in ("time", "file", "record", "byte", "clock")},
        "left_out": tables.labelled(marks["left_out"], reasons, marks["left_out"] > 0),
    }


def rates(sums: Columns, chapters: Chapters, calibration: Array, names: Sequence[str]) -> Verse:
    index = sums["chapter_index"]
    named = {"name": tables.labelled(sums["slot"] - 1, names), "calibration": calibration[index]}
    return sums | chapters.keys(index) | named


def raw_rates(marks: Columns, chapters: Chapters, readouts: Readouts, read: Array, set_ms: Array) -> Verse:
    """`set_ms` gives the start of each set of readouts within a block."""
    counts = readouts.counts
    seconds, timed = (np.broadcast_to(each, counts.shape) for each in (readouts.seconds, readouts.seconds > 0))
    per_block, sets = counts.shape[1], len(set_ms)
    bits, slot = marks["trend"], marks["slot"]
    summed = readouts.passed & (marks["readout_chapter"] >= 0)[:, None]
    return {
        **chapters.repeated_keys(per_block),
        "time": np.repeat((marks["time"][:, None] + set_ms).ravel(), per_block // sets),
        "counter": np.tile(np.arange(1, per_block // sets + 1, dtype=np.uint8), len(counts) * sets),
        "slot": tables.nullable(slot.astype(np.int16), slot > 0),
        "counts": tables.nullable(counts, read & (marks["readout_quality"] != FILL)),
        "quality": marks["readout_quality"].ravel(),
        "agrees_with_previous": tables.nullable(bits & trend.FAILED_PREVIOUS == 0, bits & trend.COMPARED_PREVIOUS != 0),
        "agrees_with_next": tables.nullable(bits & trend.FAILED_NEXT == 0, bits & trend.COMPARED_NEXT != 0),
        "seconds": tables.nullable(seconds, timed),
        "summed": summed.ravel(),
        "calibration": np.repeat(marks["calibration_readouts"], per_block),
    }


def events(slots: EventSlots, marks: Columns, chapters: Chapters, rate_of_type: Mapping[int, str]) -> Verse:
    real = slots.real
    per_block = count_in_row(real)
    chosen = np.flatnonzero(real)
    data_type = slots.data_type.take(chosen)
    return {
        **chapters.repeated_keys(per_block),
        **{name: values.take(chosen) for name, values in slots.words.items()},
        "time": np.repeat(marks["time"], per_block),
        "data_type": data_type,
        "rate": tables.labelled(data_type - min(rate_of_type), list(rate_of_type.values())),
        "quality": slots.quality.take(chosen),
        "calibration": np.repeat(marks["calibration"], per_block),
        "left_out": np.repeat(marks["left_out"] > 0, per_block),
    }


def pha_history(systems: Mapping[str, Array], marks: Columns, chapters: Chapters) -> Verse:
    """One row for each chapter and analyzer. `systems` gives the data type of each analyzer's slots."""
    first, sizes = chapters.first, chapters.last - chapters.first + 1
    unbroken = (first > 0) & (marks["stretch"][first] == marks["stretch"][first - 1])
    chapter, system = np.divmod(np.arange(len(first) * len(systems)), len(systems))

    def in_turn(of_system: Callable[[Array], Array]) -> Array:
        stacked = np.stack([of_system(types) for types in systems.values()], axis=1)
        return stacked.reshape(-1, *stacked.shape[2:])

    slots, before = in_turn(lambda t: sizes * t.shape[1]), in_turn(lambda t: t[first - 1, -EVENTS_BEFORE:])
    owner = np.repeat(system.astype(np.uint8), slots)
    every = np.empty(len(owner), np.uint8)
    for index, types in enumerate(systems.values()):
        every[owner == index] = types.ravel()
    return {
        **chapters.keys(chapter),
        "system": tables.labelled(system, list(systems)),
        "slots": slots,
        "null_events": in_turn(lambda t: chapters.sum(count_in_row(t == NULL_EVENT))),
        "padded": in_turn(lambda t: chapters.sum(count_in_row(t == PADDED))),
        "previous_types": tables.rows_as_lists(before, (before != PADDED) & unbroken[chapter, None]),
        "data_types": tables.lists(tables.nullable(every, every != PADDED), np.append(0, np.cumsum(slots))),
    }
