"""Cut flat files and blocked records into a format's own records."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from crs_core.basics.arrays import places_in_runs
from crs_core.tapes.findings import Findings
from crs_core.tapes.image import RECORD, TapeImage, place
from crs_core.tapes.labels import LABEL_BYTES, is_label

SNIFF_BYTES = 1 << 16
_NOT_ZERO = re.compile(rb"[^\0]")
_RECORDS_SAMPLED = 24
_LEAST_UNIT = 8
_DISK_BLOCK = 512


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
            if size and (unframed or (start == offset and length >= size)):
                return True
        return False


def matches_of(pattern: re.Pattern[bytes]) -> Callable[[bytes, int, int], Iterator[int]]:
    """A Framing's candidates, for records that begin with this pattern."""
    return lambda data, start, stop: (match.start() for match in pattern.finditer(data, start, stop))


def cut_unframed(image: TapeImage, framing: Framing) -> TapeImage:
    """Replace each run of bytes by the records in it."""
    if image.unconfirmed and framing.lengths:
        image = _without_shifted(image, framing)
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


def cut_records(image: TapeImage, framing: Framing) -> TapeImage:
    """Like `cut_unframed`, and also split blocks of several records, and trim those that are always too long.

    A block that is neither stays as it is, for the format to judge.
    """
    image = cut_unframed(image, framing)
    records, data = image.records, image.data
    # The usual tape needs no walk through each block.
    if np.isin(records["length"], framing.lengths).all() and np.isin(framing.lengths[:1], records["length"]).all():
        return image
    spans = records[["offset", "length"]].tolist()
    ends = [_record_ends(data, offset, length, framing) for offset, length in spans]
    spare = {n: sum(spans[n]) - each[-1] for n, each in enumerate(ends) if each}
    if all(len(each) <= 1 for each in ends) and not any(spare.values()):
        return image
    blocks = [(spans[n][1], rest) for n, rest in spare.items()]
    over_long, lengths, rests = _is_over_long(blocks), Counter(length for length, _ in blocks), Counter(spare.values())
    findings, parts, unread = Findings(), [records[:0]], 0
    for index, (offset, length) in enumerate(spans):
        block, rest = records[index], spare.get(index)
        filled = rest and data.count(0, offset + length - rest, offset + length) < rest
        habitual = over_long and rest and (lengths[length] > 1 or rests[rest] > 1 or _is_round(length, filled))
        if rest == 0 or habitual:
            bounds = np.array([offset, *ends[index]])
            split = np.repeat(block, len(bounds) - 1)
            split["offset"], split["length"] = bounds[:-1], np.diff(bounds)
            split["position"] += bounds[:-1] - offset
            parts.append(split)
            unread += bool(filled)
        elif length > max(framing.lengths, default=0) and framing.next_start(data, offset + 1, offset + length):
            parts.append(_cut(data, block, framing, findings))
        else:
            parts.append(block.reshape(1))
    if unread:
        findings.warn(f"{unread:,} blocks are longer than their records; the bytes after the record are not read")
    return image.with_records(np.concatenate(parts), findings)


def _is_round(length: int, filled: object) -> bool:
    return length % _DISK_BLOCK == 0 and not filled


def cut_blocks(image: TapeImage, framing: Framing) -> TapeImage:
    """Like `cut_records`, and no block stays that is not a record: one that is damaged may still hold whole ones."""
    image, findings = cut_records(image, framing), Findings()
    whole = [
        length == framing.length_at(image.data, offset)
        for offset, length in image.records[["offset", "length"]].tolist()
    ]
    parts = [
        record.reshape(1) if is_whole else _cut(image.data, record, framing, findings)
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
    framed = ~image.records["unframed"]
    usual = np.any([length[1:] % each == 0 for each in framing.lengths], axis=0)
    odd = np.flatnonzero(framed[:-1] & framed[1:] & ~usual)
    shifted = [index for index in odd.tolist() if not framing.length_at(image.data, offset[index + 1])]
    if len(length) and framed[-1] and _is_followed_out_of_place(image, framing):
        shifted.append(len(length) - 1)
    findings = Findings()
    for index in shifted:
        findings.lose(f"{image.place(index)} is followed by nonsense, so it may have gained bytes", length[index])
    return replace(image.with_records(np.delete(image.records, shifted), findings), unconfirmed=False)


def _is_followed_out_of_place(image: TapeImage, framing: Framing) -> bool:
    """Anything may follow the last block, but a whole record only straight after the next length."""
    offset, length, position = image.records[["offset", "length", "position"]][-1].tolist()
    starts = [offset, *_record_ends(image.data, offset, length, framing)[:-1]]
    found = framing.next_start(image.data, starts[-1] + 1, len(image.data))
    if found is None or found == offset + length + offset - position:
        return False
    return found + framing.length_at(image.data, found) <= len(image.data)


def _record_ends(data: bytes, offset: int, length: int, framing: Framing) -> list[int]:
    """Of the whole records that follow one another from a block's start."""
    ends, stop = [offset], offset + length
    while ends[-1] < stop and (size := framing.length_at(data, ends[-1])):
        if ends[-1] + size > stop and size in (framing.lengths or [size]):
            break
        # A record whose length the format does not know ends with its block at the latest.
        ends.append(min(ends[-1] + size, stop))
    return ends[1:]


def _is_over_long(blocks: list[tuple[int, int]]) -> bool:
    """From each block's length and what it has to spare. A few long blocks gained bytes; most are a habit."""
    spare = [(length, rest) for length, rest in blocks if rest]
    alike = (Counter(values).most_common(1)[0][1] for values in zip(*spare, strict=True))
    return max(alike, default=0) >= max(2, len(blocks) * 2 / 3)


def _padding_unit(data: bytes, first: int, stop: int, framing: Framing) -> int:
    """The multiple of bytes to which zeros fill the records of a flat file, as `dd conv=sync` does; or 1."""
    gaps: dict[int, int] = {}
    offset = framing.next_start(data, first, min(stop, first + SNIFF_BYTES))
    for _ in range(_RECORDS_SAMPLED):
        if offset is None or (end := offset + framing.length_at(data, offset)) >= stop:
            break
        if (filled := _NOT_ZERO.search(data, end, stop)) is None:
            gaps[stop - first] = stop - end
            break
        offset = framing.next_start(data, end, min(filled.start() + SNIFF_BYTES, stop))
        if offset is None or offset > filled.start():
            offset = filled.start() if framing.length_at(data, filled.start()) else offset
        if offset is not None and end < offset <= filled.start():
            gaps[offset - first] = offset - end
    # Zeros that were added inside records look the same, but do not keep bringing the next record to a multiple.
    starts = list(gaps)
    least = 2 if stop - first in gaps else 3
    # Damage moves all the records after it alike, so those before it or those after it tell.
    before = [(0, starts[:count]) for count in range(len(starts), least - 1, -1)]
    for origin, run in before + [(starts[n], starts[n + 1 :]) for n in range(len(starts) - 3)]:
        unit = math.gcd(*(start - origin for start in run))
        if unit >= _LEAST_UNIT and 2 * sum(gaps[start] < unit for start in run) > len(run):
            return unit
    return 1


def _cut(data: bytes, run: np.void, framing: Framing, findings: Findings) -> np.ndarray:
    first, file = int(run["offset"]), int(run["file"])
    shift, stop = int(run["position"]) - first, first + int(run["length"])
    rows = []
    is_block, offset, number = not run["unframed"], first, 0
    base, unit = first, 1 if is_block else _padding_unit(data, first, stop, framing)
    length = framing.length_at(data, offset)
    while offset < stop:
        end = offset + length
        padded = min(end + (base - end) % unit, stop)
        if length and padded > end and data.count(0, end, padded) == padded - end:
            end = padded
        next_length = framing.length_at(data, end) if length and end < stop else 0
        if unit > 1 and not _NOT_ZERO.search(data, end, end + next_length):
            next_length = 0  # padding may pass for a record, but vouches for nothing
        number = int(run["number"]) if is_block else number + 1
        if unit > 1 and not _NOT_ZERO.search(data, offset, min(offset + max(unit, length), stop)):
            # What `dd conv=noerror,sync` writes for a block that it cannot read.
            end = min(offset + unit, stop)
            findings.lose(f"{place(file, number, offset + shift)} is a run of zeros", end - offset)
            next_length = framing.length_at(data, end)
        elif length and (end == stop or next_length or _is_whole(data, offset, end, stop, framing, is_block, unit)):
            rows.append((offset, length, file, number, offset + shift, run["flagged"], False))
        else:
            if is_label(data, offset):
                end = offset + LABEL_BYTES
            else:
                end = framing.next_start(data, offset + 1, stop) or stop
                cause = _cause(length, end - offset, at_end=end == stop)
                if is_block or end < stop or data.count(0, offset, stop) < stop - offset:
                    findings.lose(f"{place(file, number, offset + shift)} {cause}", end - offset)
            base, next_length = end, framing.length_at(data, end)
        offset, length = end, next_length
    return np.array(rows, RECORD)


def _is_whole(data: bytes, offset: int, end: int, stop: int, framing: Framing, is_block: bool, unit: int) -> bool:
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
    if unit > 1:
        return unit >= _DISK_BLOCK and (resume - end) % unit == 0
    # A hole of whole records like it did not move it. With any usual length, too many shifts would pass.
    return end - offset in framing.lengths and (resume - end) % (end - offset) == 0


def _cause(length: int, found: int, at_end: bool) -> str:
    if not length:
        return "is no record"
    return "is cut short" if at_end and found < length else f"is {found:,} bytes, not {length:,}"
