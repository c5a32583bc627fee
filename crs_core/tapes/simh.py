"""SIMH `.tap`: each block stands between two copies of its length, and a zero length is a tape mark."""

import re
import struct
from collections.abc import Iterable, Iterator

import numpy as np

from crs_core.settings import Limits
from crs_core.tapes.image import ImageBuilder, TapeImage

_WORD = struct.Struct("<I")
_ERROR_FLAG = 0x8000_0000
_LONGEST_BLOCK = 0x00FF_FFFF
_MARK = bytes(4)
_END_OF_MEDIUM = b"\xff\xff\xff\xff"
_NO_DATA = re.compile(rb"(?:[\xfe\xff]\xff\xff\xff)++")  # erase gaps and the end of the medium
_ZERO_WORDS = re.compile(rb"\x00*")
_MOST_MARKS_IN_A_ROW = 16  # more is a hole that a rescue program filled with zeros
_SHORTEST_BLOCK = 12  # after damage, shorter ones are too easily found by chance
_SEARCH_STEP = 1 << 16
_FIRST_BLOCK_WITHIN = 1 << 17


def recognise(data: bytes) -> bool:
    if _block_end(data, 0):
        return True
    start = _next_block(data, 0, set(), _FIRST_BLOCK_WITHIN)
    # A flat file may hold one block by chance: after a damaged start, ask for a run of them.
    return start is not None and _run_length(data, start) >= (1 if not any(data[:start]) else 3)


def read(data: bytes, limits: Limits) -> TapeImage:
    tape = ImageBuilder(limits)
    lengths: set[int] = set()
    position = 0
    while position < len(data):
        end = _block_end(data, position)
        if end and not _is_sound_after(data, end) and _block_end(data, end - 4):
            # Four bytes short, it took the next block's first length for its own second.
            tape.lose(position, "has a wrong block length", end - 4 - position)
            position = end - 4
        elif end:
            (word,) = _WORD.unpack_from(data, position)
            tape.block(position + 4, word & _LONGEST_BLOCK, position, bool(word & _ERROR_FLAG))
            lengths.add(word)
            position = end
        elif blank := _NO_DATA.match(data, position):
            position = blank.end()
        elif marks := _marks_at(data, position):
            for _ in range(marks):
                tape.mark()
            position += 4 * marks
        else:
            resume = _next_block(data, position + 1, lengths, len(data))
            end = len(data) if resume is None else resume
            if resume is not None or data.count(0, position) < end - position:
                tape.lose(position, _cause(data, position, resume, lengths), end - position)
            position = end
    return tape.finish("simh", data)


def frame(files: Iterable[Iterable[bytes]]) -> Iterator[bytes]:
    """The pieces of an image of these files."""
    for blocks in files:
        for block in blocks:
            length = _WORD.pack(len(block))
            yield length + block + bytes(len(block) % 2) + length
        yield _MARK
    yield _MARK + _END_OF_MEDIUM


def _block_end(data: bytes, position: int) -> int:
    """Where the whole block at `position` ends, or 0 if there is none."""
    head = data[position : position + 4]
    length = int.from_bytes(head, "little") & ~_ERROR_FLAG
    if len(head) < 4 or not 0 < length <= _LONGEST_BLOCK:
        return 0
    for trailer in (position + 4 + length + length % 2, position + 4 + length):
        if data[trailer : trailer + 4] == head:
            return trailer + 4
    return 0


def _is_sound_after(data: bytes, end: int) -> bool:
    following = end + 4 * _marks_at(data, end)
    return data[following : following + 4] == data[end - 4 : end] or bool(_block_end(data, end))


def _marks_at(data: bytes, position: int) -> int:
    zeros = _ZERO_WORDS.match(data, position, position + 4 * (_MOST_MARKS_IN_A_ROW + 1))
    count = (zeros.end() - position) // 4 if zeros else 0
    return count if count <= _MOST_MARKS_IN_A_ROW else 0


def _run_length(data: bytes, position: int) -> int:
    """How many blocks follow one another from here, up to three. A proper end counts as one."""
    count = 0
    while count < 3 and (end := _block_end(data, position)):
        count += 1
        position = end + 4 * _marks_at(data, end)
        if data[position : position + 5] in (b"", _END_OF_MEDIUM):
            return count + 1
    return count


def _next_block(data: bytes, start: int, lengths: set[int], stop: int) -> int | None:
    """The next block that has a length seen before, or that another block follows."""
    last_word = len(data) - 4
    if last_word < 0:
        return None
    words = np.ndarray((last_word + 1,), "<u4", data, strides=(1,))
    for first in range(start, min(stop, last_word), _SEARCH_STEP):
        length = words[first : first + _SEARCH_STEP] & ~np.uint32(_ERROR_FLAG)
        hits = np.flatnonzero((length >= _SHORTEST_BLOCK) & (length <= _LONGEST_BLOCK))
        heads, size = first + hits, length[hits].astype(np.int64)
        bare, padded = (np.minimum(heads + 4 + size + pad, last_word) for pad in (0, size % 2))
        for head in heads[(words[bare] == words[heads]) | (words[padded] == words[heads])].tolist():
            if _run_length(data, head) >= (1 if int(words[head]) in lengths else 2):
                return int(head)
    return None


def _cause(data: bytes, position: int, resume: int | None, lengths: set[int]) -> str:
    word = int.from_bytes(data[position : position + 4], "little")
    if word == 0:
        return "is a run of zeros"
    if resume is not None:
        return "has a wrong block length"
    if word in lengths:
        return "is cut short" if position + word + 8 > len(data) else "has a wrong block length"
    return "is no whole block: the tape is cut short, or stray bytes follow it"
