"""Find the introductions and verses on a classic tape, and which belong together."""

import re
import struct
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.missions.classic import layout
from crs_core.missions.classic.dialect import DIALECTS, Dialect
from crs_core.reduction.verses import COINCIDENCE_MAP, MOST_DATA_TYPES, RATE_SUMMARY, RAW_RATES
from crs_core.tapes.blocking import logical_records
from crs_core.tapes.findings import Findings
from crs_core.tapes.image import TapeImage
from crs_core.tapes.records import SNIFF_BYTES, Framing, cut_unframed, matches_of

_START = struct.Struct(">BBxBi")
# No chapter and no verse; then, from byte 20, a year, month, day, hour and minute, and a count of chapters.
_VOLUME = re.compile(
    rb"(?=\0\0.{18}(?:\0[\x00-\xc7]|\x07[\xb9-\xff])\0[\x01-\x0c]\0[\x01-\x1f]\0[\x00-\x17]\0[\x00-\x3b]..\0)",
    re.DOTALL,
)
_SHORTEST_VOLUME, _LONGEST_VOLUME = 96, 128
_LONGEST_CHAPTER = 320  # with room for padding


@dataclass
class Contents:
    """Indexes of records in the image."""

    image: TapeImage
    dialect: Dialect
    volumes: list[int] = field(default_factory=list)
    chapters: list[int] = field(default_factory=list)
    volume_of_chapter: list[int] = field(default_factory=list)
    """A place in `volumes`, or -1 where the introduction is lost."""
    verses: dict[int, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))
    """By data type, and by place in `chapters`."""

    def introductions(self, which: list[int], kind: np.dtype[np.void]) -> Array:
        padded = (self.image.record(index, kind.itemsize).ljust(kind.itemsize, b"\0") for index in which)
        return np.frombuffer(b"".join(padded), kind)

    def volume_introductions(self) -> Array:
        return self.introductions(self.volumes, self.dialect.volume)

    def chapter_introductions(self) -> Array:
        return self.introductions(self.chapters, self.dialect.chapter)

    def verses_present(self) -> Array:
        """A row for each chapter, and a column for each data type."""
        present = np.zeros((len(self.chapters), MOST_DATA_TYPES), bool)
        for code, found in self.verses.items():
            present[list(found), code] = True
        return present


def verse_length(dialect: Dialect, data: bytes, offset: int) -> int:
    """What the verse's own counts call for, without padding; 0 for a data type that there is not."""

    def count(at: int, size: int) -> int:
        start = offset + layout.PREFACE_BYTES + at
        return int.from_bytes(data[start : start + size])

    code = data[offset + 3]
    if code == RAW_RATES:
        body = layout.RAW_HEAD.itemsize + 4 * dialect.counters * count(6, 2)
    elif code == COINCIDENCE_MAP:
        body = 2 * len(dialect.instrument.conditions)
    elif code == RATE_SUMMARY:
        body = layout.SUMMARY.itemsize * len(dialect.instrument.rate_names)
    elif code in dialect.histories:
        body = layout.HISTORY_HEAD.itemsize + count(0, 4)
    elif code == dialect.words_verse:
        body = layout.WORDS_HEAD.itemsize + layout.WORDS_PER_BLOCK * count(0, 4)
    elif code in dialect.instrument.rate_of_type:
        body = layout.EVENTS_HEAD.itemsize + layout.EVENT_BYTES * count(16, 4)
    else:
        return 0
    return layout.PREFACE_BYTES + body


def recognise(image: TapeImage) -> bool:
    start = logical_records(image.with_records(image.records[:64], Findings()))
    return any(
        _VOLUME.match(start.data, offset) and length >= _SHORTEST_VOLUME and (unframed or length <= _LONGEST_VOLUME)
        for offset, length, unframed in start.records[["offset", "length", "unframed"]][:256].tolist()
    )


def open_records(image: TapeImage) -> tuple[TapeImage, Dialect]:
    image = logical_records(image)
    if not image.records["unframed"].any():
        return image, _dialect(image)

    def cut(source: TapeImage, dialect: Dialect) -> TapeImage:
        return cut_unframed(source, Framing(partial(_flat_length, dialect), matches_of(_VOLUME)))

    sample = image.records[:1].copy()
    sample["length"] = np.minimum(sample["length"], SNIFF_BYTES)

    def misfit(dialect: Dialect) -> tuple[int, bool]:
        found = cut(image.with_records(sample, Findings()), dialect)
        return found.findings.bytes_lost, _dialect(found) is not dialect

    dialect = min(dict.fromkeys(DIALECTS.values()), key=misfit)
    return cut(image, dialect), dialect


def sort_records(image: TapeImage, dialect: Dialect) -> Contents:
    contents, findings = Contents(image, dialect), Findings()
    volume_number, chapter_key = None, None
    for index, (offset, length) in enumerate(image.records[["offset", "length"]].tolist()):
        chapter, verse, code, volume = _START.unpack(image.record(index, _START.size).ljust(_START.size, b"\xff"))
        fault = None
        if chapter == verse == 0:
            chapter_key, volume_number = None, None
            if _VOLUME.match(image.data, offset) and length >= _SHORTEST_VOLUME:
                contents.volumes.append(index)
                volume_number = volume
            else:
                fault = "is no sound volume introduction"
        elif verse == 0:
            chapter_key = None
            if length >= dialect.shortest_chapter:
                contents.chapters.append(index)
                contents.volume_of_chapter.append(len(contents.volumes) - 1 if volume == volume_number else -1)
                chapter_key = (volume, chapter)
            else:
                fault = f"is a chapter introduction of {length:,} bytes, not {dialect.chapter.itemsize}"
        elif length < layout.PREFACE_BYTES or (volume, chapter) != chapter_key:
            fault = "is no verse of the chapter before it"
        elif not _fits(needed := verse_length(dialect, image.data, offset), image.record(index)):
            fault = f"is a verse of {length:,} bytes, not {needed:,}" if needed else f"has the unknown data type {code}"
        elif contents.verses[code].setdefault(len(contents.chapters) - 1, index) != index:
            fault = f"repeats its chapter's verse of data type {code}"
        if fault:
            findings.lose(f"{image.place(index)} {fault}", length)
    contents.image = image.with_records(image.records, findings)
    return contents


def _fits(needed: int, record: bytes) -> bool:
    """Spare bytes may follow a verse. More than a double word of anything but zeros is data that its count misses."""
    return 0 < needed <= len(record) and (len(record) < needed + 8 or not any(record[needed:]))


def _dialect(image: TapeImage) -> Dialect:
    """They differ in the length of every verse but the events, and of the chapter introduction."""
    votes = dict.fromkeys(DIALECTS.values(), 0)
    for index, (offset, length) in enumerate(image.records[["offset", "length"]][:256].tolist()):
        if length < layout.PREFACE_BYTES or not image.data[offset]:
            continue
        if image.record(index, 2)[1] == 0:
            likeness = {dialect: dialect.chapter_likeness(image.record(index)) for dialect in votes}
            votes[max(likeness, key=likeness.__getitem__)] += 1
            continue
        for dialect in votes:
            votes[dialect] += 2 * (0 <= length - verse_length(dialect, image.data, offset) < layout.EVENT_BYTES)
    return max(votes, key=lambda dialect: votes[dialect])


def _flat_length(dialect: Dialect, data: bytes, offset: int) -> int:
    start = data[offset : offset + layout.PREFACE_BYTES]
    if len(start) < layout.PREFACE_BYTES or start[4]:
        return 0
    if start[0] == 0:
        return layout.VOLUME_BYTES if _VOLUME.match(data, offset) else 0
    if start[1] == 0:
        return _flat_chapter_length(dialect, data, offset)
    length = 0 if any(start[8:]) else verse_length(dialect, data, offset)
    if length and start[3] == COINCIDENCE_MAP:
        return layout.PREFACE_BYTES + dialect.map_bytes
    return length + -length % 8 if start[3] in dialect.histories else length


def _flat_chapter_length(dialect: Dialect, data: bytes, offset: int) -> int:
    """ISEE-3's length is not given, and either may be padded, so the introduction ends where its first verse begins."""
    chapter, _, _, volume = _START.unpack_from(data, offset)
    usual = dialect.chapter.itemsize
    for length in (usual, *range(dialect.shortest_chapter, _LONGEST_CHAPTER + 1, 2)):
        if offset + length + _START.size <= len(data):
            its_chapter, verse, _, its_volume = _START.unpack_from(data, offset + length)
            if (its_chapter, verse, its_volume) == (chapter, 1, volume):
                return length
    return usual
