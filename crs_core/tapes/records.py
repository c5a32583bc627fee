"""Cut flat files and blocked records into a format's own records."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from crs_core.arrays import places_in_runs
from crs_core.findings import Findings
from crs_core.tapes.image import RECORD, TapeImage, place
from crs_core.tapes.labels import LABEL_BYTES, is_label

SNIFF_BYTES = 1 << 16


@dataclass(frozen=True)
class Framing:
    """How a format finds its records in a run of bytes."""

    length_at: Callable[[bytes, int], int]
    """The length of the record that starts at this offset, or 0 if none does."""

    candidates: Callable[[bytes, int, int], Iterator[int]]
    """Offsets in a range, in order, at which a record may start."""

    lengths: tuple[int, ...] = ()
    """The usual lengths, if the format has any."""

    def next_start(self, data: bytes, start: int, stop: int) -> int | None:
        found = self.candidates(data, start, stop)
        return next((offset for offset in found if offset >= start and self.length_at(data, offset)), None)

    def appears_in(self, image: TapeImage) -> bool:
        """Whether a record stands near the start of the tape or of one of its first files."""
        first_records = image.records[image.records["number"] <= 16][:256]
        for offset, length, unframed in first_records[["offset", "length", "unframed"]].tolist():
            start = self.next_start(image.data, offset, offset + min(length, SNIFF_BYTES))
            size = 0 if start is None else self.length_at(image.data, start)
            if size and (unframed or (start == offset and length % size == 0)):
                return True
        return False


def matches_of(pattern: re.Pattern[bytes]) -> Callable[[bytes, int, int], Iterator[int]]:
    """A Framing's candidates, for records that begin with this pattern."""
    return lambda data, start, stop: (match.start() for match in pattern.finditer(data, start, stop))


def cut_unframed(image: TapeImage, framing: Framing) -> TapeImage:
    """Replace each run of bytes by the records in it."""
    if image.container == "length-prefixed" and framing.lengths:
        return _without_shifted(image, framing)
    if not image.records["unframed"].any():
        return image
    findings = Findings()
    parts = [
        _cut(image.data, record, framing, findings) if record["unframed"] else record.reshape(1)
        for record in image.records
    ]
    records = np.concatenate(parts)
    blocks = len(records) + len(image.labels)
    return replace(image.with_records(records, findings), blocks=blocks)


def cut_blocks(image: TapeImage, framing: Framing) -> TapeImage:
    """Like `cut_unframed`, for blocks too: one that is damaged may still hold whole records."""
    findings = Findings()
    whole = [
        length == framing.length_at(image.data, offset)
        for offset, length in image.records[["offset", "length"]].tolist()
    ]
    parts = [
        record.reshape(1) if is_whole and not record["unframed"] else _cut(image.data, record, framing, findings)
        for record, is_whole in zip(image.records, whole, strict=True)
    ]
    return image.with_records(np.concatenate([image.records[:0], *parts]), findings)


def fixed_records(image: TapeImage, size: int) -> TapeImage:
    """Split blocks that hold several records, and skip those of any other length."""
    findings = Findings()
    length = image.records["length"]
    for index in np.flatnonzero(length % size).tolist():
        findings.lose(f"{image.place(index)} is {length[index]:,} bytes, not {size:,}", length[index])
    count = np.where(length % size, 0, length // size)
    records = np.repeat(image.records, count)
    within = places_in_runs(count) * size
    records["offset"] += within
    records["position"] += within
    records["length"] = size
    return image.with_records(records, findings)


def _without_shifted(image: TapeImage, framing: Framing) -> TapeImage:
    """No second length confirms such a record. If it gained bytes, its tail shows as a block of nonsense."""
    offset, length = image.records["offset"], image.records["length"]
    odd = np.flatnonzero(np.all([length[1:] % each for each in framing.lengths], axis=0))
    shifted = [index for index in odd.tolist() if not framing.length_at(image.data, offset[index + 1])]
    findings = Findings()
    for index in shifted:
        findings.lose(f"{image.place(index)} is followed by nonsense, so it may have gained bytes", length[index])
    return image.with_records(np.delete(image.records, shifted), findings)


def _cut(data: bytes, run: np.void, framing: Framing, findings: Findings) -> np.ndarray:
    first, file = int(run["offset"]), int(run["file"])
    shift, stop = int(run["position"]) - first, first + int(run["length"])
    rows = []
    is_block, offset, number = not run["unframed"], first, 0
    length = framing.length_at(data, offset)
    while offset < stop:
        end = offset + length
        next_length = framing.length_at(data, end) if length and end < stop else 0
        number = int(run["number"]) if is_block else number + 1
        if length and (end == stop or next_length or _is_whole(data, offset, end, stop, framing, is_block)):
            rows.append((offset, length, file, number, offset + shift, run["flagged"], False))
        else:
            if is_label(data, offset):
                end = offset + LABEL_BYTES
            else:
                end = framing.next_start(data, offset + 1, stop) or stop
                cause = _cause(length, end - offset, at_end=end == stop)
                findings.lose(f"{place(file, number, offset + shift)} {cause}", end - offset)
            next_length = framing.length_at(data, end)
        offset, length = end, next_length
    return np.array(rows, RECORD)


def _is_whole(data: bytes, offset: int, end: int, stop: int, framing: Framing, is_block: bool) -> bool:
    """Judge a record that no record follows. Bytes added or dropped inside it would shift its data."""
    if end > stop:
        return False
    resume = framing.next_start(data, offset + 1, stop)
    if is_label(data, end):
        return True
    if resume is None:
        # A file may have anything after its last record, but a block only another record.
        return not is_block or stop - end in framing.lengths
    if resume < end:
        # The last record's own blocks can pass for the start of a record that is cut short.
        return resume + framing.length_at(data, resume) > stop
    # A hole of whole records like it did not move it. With any usual length, too many shifts would pass.
    return end - offset in framing.lengths and (resume - end) % (end - offset) == 0


def _cause(length: int, found: int, at_end: bool) -> str:
    if not length:
        return "is no record"
    return "is cut short" if at_end and found < length else f"is {found:,} bytes, not {length:,}"
