"""AWS and HET: each chunk has a six-byte header of its length, the previous length and flags."""

import bz2
import re
import struct
import zlib
from typing import NamedTuple

from crs_core.settings.schema import Limits
from crs_core.tapes.image import ImageBuilder, TapeImage, check_size

_HEADER = struct.Struct("<HHBB")
_BEGINS, _MARK, _ENDS, _ZLIB, _BZIP2 = 0x80, 0x40, 0x20, 0x01, 0x02
_FLAGS = {_MARK} | {part | method for part in (0, _BEGINS, _ENDS, _BEGINS | _ENDS) for method in (0, _ZLIB, _BZIP2)}
_BLOCK_START = re.compile(rb"(?=....[\x80-\x82\xa0-\xa2]\x00)", re.DOTALL)
_LONGEST_BLOCK = 1 << 24
_FIRST_BLOCK_WITHIN = 1 << 17


class _Chunk(NamedTuple):
    start: int
    end: int
    flags: int


def recognise(data: bytes) -> bool:
    if data[2:4] == bytes(2) and data[4:5] != bytes(1) and _run_length(data, 0) >= 2:
        return True
    start = _next_block(data, 0, _FIRST_BLOCK_WITHIN)
    return start is not None and _run_length(data, start) >= 4


def read(data: bytes, limits: Limits) -> TapeImage:
    tape = ImageBuilder(limits)
    blocks: list[bytes] = []
    size = position = 0
    compressed = False
    while position < len(data):
        chunks = _block_at(data, position)
        if not chunks or not _is_followed(data, chunks[-1]):
            resume = _next_block(data, position + 1, len(data))
            # With nothing after it, a block that fits is whole, and it is the rest that is stray.
            if resume is not None or not chunks:
                end = len(data) if resume is None else resume
                cause = "has a wrong block length" if resume else "is cut short, or is stray bytes"
                tape.lose(position, cause, end - position)
                position = end
                continue
        if chunks[0].flags == _MARK:
            tape.mark()
        elif (block := _contents(data, chunks)) is None:
            tape.lose(position, "does not decompress", chunks[-1].end - position)
        else:
            tape.block(size, len(block), position)
            blocks.append(block)
            size += len(block)
            check_size(size, limits)
        compressed |= bool(chunks[0].flags & (_ZLIB | _BZIP2))
        position = chunks[-1].end
    return tape.finish("het" if compressed else "aws", b"".join(blocks))


def _chunk_at(data: bytes, position: int) -> _Chunk | None:
    if position + _HEADER.size > len(data):
        return None
    length, _, flags, spare = _HEADER.unpack_from(data, position)
    start = position + _HEADER.size
    whole = flags in _FLAGS and not spare and (length == 0) == (flags == _MARK)
    return _Chunk(start, start + length, flags) if whole and start + length <= len(data) else None


def _is_followed(data: bytes, chunk: _Chunk) -> bool:
    """A chunk that gained or lost bytes can take a later header's own, equal length for its confirmation."""
    if not _is_confirmed(data, chunk):
        return False
    return not _is_confirmed(data, _chunk_at(data, chunk.end + 2)) or _is_confirmed(data, _chunk_at(data, chunk.end))


def _is_confirmed(data: bytes, chunk: _Chunk | None) -> bool:
    """Whether the next header repeats this chunk's length, or the file ends with it."""
    if chunk is None:
        return False
    return chunk.end == len(data) or data.startswith((chunk.end - chunk.start).to_bytes(2, "little"), chunk.end + 2)


def _block_at(data: bytes, position: int) -> list[_Chunk]:
    chunks: list[_Chunk] = []
    while (chunk := _chunk_at(data, position)) and bool(chunk.flags & (_BEGINS | _MARK)) == (not chunks):
        chunks.append(chunk)
        if chunk.flags & (_ENDS | _MARK):
            return chunks
        if not _is_followed(data, chunk):
            break
        position = chunk.end
    return []


def _run_length(data: bytes, position: int) -> int:
    """How many confirmed blocks and marks follow one another from here, up to four."""
    count = 0
    while count < 4 and (chunks := _block_at(data, position)) and _is_followed(data, chunks[-1]):
        count += 1
        position = chunks[-1].end
    return count + (count > 0 and position == len(data))


def _next_block(data: bytes, start: int, stop: int) -> int | None:
    candidates = (match.start() for match in _BLOCK_START.finditer(data, start, stop))
    return next((position for position in candidates if _run_length(data, position)), None)


def _contents(data: bytes, chunks: list[_Chunk]) -> bytes | None:
    stored = b"".join(data[chunk.start : chunk.end] for chunk in chunks)
    if not chunks[0].flags & (_ZLIB | _BZIP2):
        return stored
    stream = zlib.decompressobj() if chunks[0].flags & _ZLIB else bz2.BZ2Decompressor()
    try:
        block = stream.decompress(stored, _LONGEST_BLOCK)
    except (zlib.error, OSError):
        return None
    return block if stream.eof else None
