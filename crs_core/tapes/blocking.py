"""Records that come in segments: IBM's RECFM=VB, VS and VBS, and the segmented records of VMS.

In IBM's, a block and each segment in it begin with a four-byte word whose first half is their length.
"""

import re
import struct
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crs_core.tapes.findings import Findings, combined
from crs_core.tapes.image import RECORD, TapeImage
from crs_core.tapes.records import Framing, cut_unframed, matches_of

_DESCRIPTOR = struct.Struct(">HBB")
_WHOLE, _FIRST, _LAST, _MIDDLE = range(4)
_DESCRIPTOR_START = re.compile(rb"(?=..\x00\x00..[\x00-\x03]\x00)", re.DOTALL)
_SHORTEST_BLOCK = 18  # shorter ones were padded with zeros, as a drive takes them for noise


def logical_records(image: TapeImage) -> TapeImage:
    """The records in a variable-blocked image, each placed at its block. Any other image comes back as it is."""
    if not _is_blocked(image):
        return image
    return _assembled(cut_unframed(image, _FRAMING), _segments)


def described_records(image: TapeImage) -> TapeImage | None:
    """The records of blocks that have IBM's record descriptors but no block descriptor, if these are such."""
    first = image.records[~image.records["unframed"]][:4][["offset", "length"]].tolist()
    if any(_described(image.data, offset, length) for offset, length in first):
        return _assembled(image, _described)
    return None


def coded_records(image: TapeImage, vms: bool) -> TapeImage:
    """The records of an image in which each block is one segment, behind a two-byte code."""
    codes = (_MIDDLE, _FIRST, _LAST, _WHOLE) if vms else range(4)
    return _assembled(image, lambda data, offset, length: [(codes[data[offset]], data[offset + 2 : offset + length])])


def _assembled(image: TapeImage, segments_of: Callable[[bytes, int, int], list[tuple[int, bytes]]]) -> TapeImage:
    findings, rows, pieces = Findings(), [], []
    size, spanned = 0, list[bytes]()
    start: tuple[int, int, int, bool] = (0, 0, 0, False)

    def abandon(index: int) -> None:
        if spanned:
            findings.lose(f"{image.place(index)}: a spanned record before this has no end", sum(map(len, spanned)))
            spanned.clear()

    for index, (offset, length, file, number, position, flagged, _) in enumerate(image.records.tolist()):
        segments = segments_of(image.data, offset, length)
        # A block that was lost in between may have held the middle of the record.
        if not segments or (index and number != image.records["number"][index - 1] + 1):
            abandon(index)
        if not segments:
            findings.lose(f"{image.place(index)} has block or record lengths that do not add up", length)
        for code, data in segments:
            if code in (_WHOLE, _FIRST):
                abandon(index)
                start = (file, number, position, False)
            elif not spanned:
                findings.lose(f"{image.place(index)} continues a record whose start is missing", len(data))
                continue
            start = (*start[:3], start[3] or flagged)
            spanned.append(data)
            if code in (_WHOLE, _LAST):
                pieces.append(b"".join(spanned))
                rows.append((size, len(pieces[-1]), *start, False))
                size += len(pieces[-1])
                spanned.clear()
    abandon(len(image.records) - 1)
    records = np.array(rows, RECORD)
    return replace(image, data=b"".join(pieces), records=records, findings=combined([image.findings, findings]))


def describe_blocking(image: TapeImage) -> dict[str, int]:
    records = logical_records(image)
    return {} if records is image else {"logical_records": len(records.records)}


def _is_blocked(image: TapeImage) -> bool:
    """One sound block among the first few of any file is enough: its lengths cannot agree by chance."""
    first = image.records[image.records["number"] <= 4][:256]
    return any(
        _length_at(image.data, offset) if unframed else _segments(image.data, offset, length)
        for offset, length, unframed in first[["offset", "length", "unframed"]].tolist()
    )


def _segments(data: bytes, offset: int, length: int) -> list[tuple[int, bytes]]:
    """Empty unless the lengths fill the block exactly."""
    if length < 2 * _DESCRIPTOR.size or offset + length > len(data):
        return []
    stated, *spare = _DESCRIPTOR.unpack_from(data, offset)
    if any(spare) or not (stated == length or stated < length <= _SHORTEST_BLOCK):
        return []
    return _described(data, offset + _DESCRIPTOR.size, stated - _DESCRIPTOR.size)


def _described(data: bytes, offset: int, length: int) -> list[tuple[int, bytes]]:
    segments, position, end = [], offset, offset + length
    while position + _DESCRIPTOR.size <= end:
        size, code, zero = _DESCRIPTOR.unpack_from(data, position)
        if zero or code > _MIDDLE or not _DESCRIPTOR.size <= size <= end - position:
            return []
        segments.append((code, data[position + _DESCRIPTOR.size : position + size]))
        position += size
    return segments if position == end else []


def _length_at(data: bytes, offset: int) -> int:
    length = int.from_bytes(data[offset : offset + 2])
    return length if _segments(data, offset, length) else 0


_FRAMING = Framing(_length_at, matches_of(_DESCRIPTOR_START))
