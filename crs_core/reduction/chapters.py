"""Divide the blocks into volumes and chapters, and fill in what all introductions have in common."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from crs_core.basics import tables, tape_dates
from crs_core.basics.arrays import Array, Columns, changes, count_in_row, following, run_starts
from crs_core.basics.user_times import iso
from crs_core.reduction.format import Facts
from crs_core.reduction.timeline import QUALITY_NAMES
from crs_core.settings.schema import Volumes

# The bits of a chapter's subject matter code.
SUBJECT_BITS = {
    "status_unusual": 0x80,
    "calibration": 0x40,
    "analog_unusual": 0x20,
    "gap": 0x10,
    "mode_change": 0x08,
    "status_change": 0x02,
}


@dataclass(frozen=True)
class Chapters:
    index: Array
    """Each block's chapter, counted from 0 over the whole tape."""
    block_volume: Array

    @cached_property
    def first(self) -> Array:
        return run_starts(self.index)

    @cached_property
    def last(self) -> Array:
        last: Array = np.append(self.first[1:], len(self.index)) - 1
        return last

    @cached_property
    def volume(self) -> Array:
        volume: Array = self.block_volume[self.first]
        return volume

    @cached_property
    def number(self) -> Array:
        return number_within(self.volume)

    def __len__(self) -> int:
        return len(self.first)

    def of_blocks(self, span: slice) -> "Chapters":
        """They must make up whole volumes."""
        return Chapters(self.index[span] - self.index[span.start], self.block_volume[span])

    def keys(self, index: Array) -> Columns:
        """The `volume` and `chapter` columns for rows that belong to these chapters."""
        return {"volume": self.volume[index], "chapter": self.number[index]}

    def repeated_keys(self, rows_per_block: Array | int) -> Columns:
        return {name: np.repeat(each, rows_per_block) for name, each in self.keys(self.index).items()}

    def sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self.first, dtype=np.result_type(values, np.int64))

    def any(self, values: Array) -> Array:
        return np.logical_or.reduceat(values, self.first)

    def mean(self, values: Array) -> Array:
        """Of the values that are not NaN; NaN where there are none."""
        known = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            mean: Array = self.sum(np.where(known, values, 0)) / self.sum(known)
        return mean


def chapter_keys(table: pa.Table) -> Array:
    return key_of(tables.unpack(table.select(["volume", "chapter"])))


def key_of(rows: Columns) -> Array:
    """One number for a volume and a chapter, which sorts as they do."""
    key: Array = rows["volume"].astype(np.int64) << 16 | rows["chapter"]
    return key


def number_within(volume: Array) -> Array:
    """Number sorted chapters from 1 in each volume."""
    starts = run_starts(volume)
    before = np.repeat(starts, np.diff(starts, append=len(volume)))
    number: Array = (np.arange(len(volume)) - before + 1).astype(np.int16)
    return number


def divide(marks: Columns, settings: Volumes) -> Chapters:
    """A chapter ends with its volume, at a gap, and at any change in the instrument's conditions."""
    volume = tape_dates.volume_of(marks["time"], settings.seconds)
    begins = changes(volume) | marks["gap"] | marks["mode_change"] | marks["status_change"]
    begins |= changes(marks["calibration"]) | changes(marks["analog_unusual"])
    begins[0] = False
    return Chapters(np.cumsum(begins, dtype=np.int32), volume)


def chapter_of_readouts(marks: Columns, chapters: Chapters) -> Array:
    """Where each block's readouts are summed, or -1.

    The blocks that open a calibration read out particles counted before it, and those go to the chapter before.
    With no readout lag it is the block that trails it, whose particles go to the chapter after. They go nowhere
    if that chapter is in another volume or is itself a calibration.
    """
    index, stimulus = chapters.index, marks["calibration_readouts"]
    particles = marks["calibration"] & ~stimulus
    so_far = np.cumsum(stimulus)
    opens = so_far == (so_far - stimulus)[chapters.first][index]
    trails = following(changes(index) & ~marks["gap"] & ~marks["mode_change"], False)
    beside = np.clip(np.where(opens, index - 1, index + trails), 0, len(chapters) - 1)
    takes = (chapters.volume[beside] == chapters.block_volume) & ~marks["calibration"][chapters.first[beside]]
    return np.where(particles, np.where(takes, beside, -1), index)


def introductions(marks: Columns, chapters: Chapters, settings: Volumes) -> Columns:
    first, quality = chapters.first, marks["frame_quality"]
    frames = {f"frames_{name}": chapters.sum(count_in_row(quality == code)) for code, name in QUALITY_NAMES.items()}
    flags = {name: chapters.any(marks[name]) for name in SUBJECT_BITS}
    weights = {
        "poor": settings.poor_weight,
        "good": settings.good_weight,
        "excellent": settings.excellent_weight,
    }
    return {
        "volume": chapters.volume,
        "chapter": chapters.number,
        "start": marks["time"][first],
        "stop": marks["stop"][chapters.last],
        "subject_code": np.sum([flags[name] * bit for name, bit in SUBJECT_BITS.items()], axis=0),
        "blocks": chapters.last - first + 1,
        "blocks_left_out": chapters.sum(marks["left_out"] > 0),
        "frames": np.sum(list(frames.values()), axis=0),
        "dqsum": np.sum([frames[f"frames_{name}"] * weight for name, weight in weights.items()], axis=0),
        **frames,
        **flags,
    }


def span_facts(introduction: Columns, volume_seconds: int) -> Facts:
    volume = introduction["volume"]
    return {
        "start": iso(introduction["start"].min()),
        "stop": iso(introduction["stop"].max()),
        "volume_seconds": volume_seconds,
        "volumes": len(run_starts(volume)),
        "first_volume": int(volume[0]),
        "last_volume": int(volume[-1]),
        "chapters": len(volume),
    }
