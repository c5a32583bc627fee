"""A receiver's log: for each minor frame a heading, then its 128 bytes in hex.

All that matters in a log is ASCII, so it is read as bytes. One file may then mix encodings, and every place
and size in a warning is the file's own.
"""

import re
from dataclasses import dataclass

import numpy as np

from crs_core.basics.arrays import Array, following, previous
from crs_core.missions.isee3.layout import FRAME_BITS

_FRAME_BYTES = FRAME_BITS // 8
# Beyond ASCII, a log has only byte-order marks and odd spaces. Mail adds ">", and spreadsheets add quotes.
_SPACES = b'\t\v\f\x1a>"' + bytes(range(128, 256))
_PLAIN = bytes.maketrans(b"\r" + _SPACES, b"\n" + b" " * len(_SPACES)).lower()

_COLOUR = re.compile(rb"\x1b\[[\d;]*[mK]")
_HEX = rb"(?:[0-9a-f]{2} *+){8}"
_TITLE = rb"frame[\s:#]*+(?=\d)"
_NUMBER = rb"(\d{1,3}(?:[,.' ]{1,3}\d{3}(?!\d)){1,4}|\d{1,15})"
_WORDS = rb"((?:(?!" + _TITLE + rb"|" + _HEX + rb")[ -~\n]){0,400}?)"
_BYTES = rb"\n *+((?:[0-9a-f]{2}[\s,;]*+){%d}[0-9a-f]{2})(?=[ ,;]*+(?:[\n\0]|\Z|frame))" % (_FRAME_BYTES - 1)
_FRAME = re.compile(_TITLE + _NUMBER + _WORDS + _BYTES)
_HEADING = re.compile(_TITLE + _NUMBER + _WORDS + rb"with\s*+(?:fano|viterbi)")
_STATION = re.compile(rb"\bfrom\s+([\w-]+)")

_BLANK = re.compile(rb"(?:[\s\x1a>\",;\xa0]|\xc2\xa0|\xef\xbb\xbf|\xff\xfe|\xfe\xff|\xe2\x80[\x80-\xaf])*+")
_LINE = re.compile(rb"[^\n]+\n*")
# Chatter is words or a ruled line, with nothing in it that could be a frame's heading or its bytes.
_PROSE = re.compile(rb"[g-z][a-z]|[a-z][g-z]|^ *[-=*#_~.]+\s*$")
_DATA = re.compile(
    rb"(?:\b(?:0x)?[0-9a-f]{2}\b[ ,;]*){6}|[0-9a-f]{16}|[a-z0-9+]{40}|with (?:fano|viterbi)|[\0-\x08\x0e-\x1a\x1c-\x1f]"
)


@dataclass(frozen=True)
class Log:
    """Offsets and sizes are in the bytes that were read."""

    words: Array
    offset: Array
    sequence: Array
    station: list[bytes]
    clean: Array
    """Decoded by Fano, and not marked as bad."""
    unknown_decoder: Array
    unread: list[tuple[int, int, str]]
    """The offset, size and cause of each piece of text that may have held frames."""
    chatter: list[tuple[int, int]]
    """The offset and size of each line that holds none."""


def has_heading(data: bytes) -> bool:
    plain = _uncoloured(data).translate(_PLAIN, b"\0")
    return bool(_HEADING.search(plain) or _FRAME.search(plain))


def read_log(data: bytes) -> Log:
    narrow, offset_of = _narrowed(_uncoloured(data))
    plain = narrow.translate(_PLAIN)
    matches = list(_FRAME.finditer(plain))
    digits = b"".join(match[3] for match in matches).translate(None, b" \n,;")
    # A heading may be wrapped anywhere, even inside a word.
    headings = [match[2].translate(None, b" \n") for match in matches]
    fano = np.array([b"withfano" in each for each in headings], bool)
    doubted = np.array([b"withviterbi" in each or b"(bad)" in each for each in headings], bool)
    bounds = [0, *(edge for match in matches for edge in match.span()), len(plain)]
    unread, chatter = [], []
    for start, stop in zip(bounds[::2], bounds[1::2], strict=True):
        if not _BLANK.fullmatch(narrow, start, stop):
            lost, harmless = _sort_lines(narrow, plain, start, stop)
            unread += lost
            chatter += harmless

    def in_file(start: int, stop: int) -> tuple[int, int]:
        return (start, stop - start) if offset_of is None else (offset_of[start], offset_of[stop] - offset_of[start])

    starts = np.array(bounds[1:-1:2], np.int64)
    return Log(
        words=np.frombuffer(bytes.fromhex(digits.decode()), np.uint8).reshape(-1, _FRAME_BYTES),
        offset=starts if offset_of is None else offset_of[starts],
        sequence=np.array([int(match[1].translate(None, b",.' ")) for match in matches], np.int64),
        station=[found[1] if (found := _STATION.search(match[2])) else b"" for match in matches],
        clean=fano & ~doubted,
        unknown_decoder=~fano & ~doubted,
        unread=[(*in_file(start, stop), _cause(plain[start:stop])) for start, stop in unread],
        chatter=[in_file(start, stop) for start, stop in chatter],
    )


def _uncoloured(data: bytes) -> bytes:
    """A terminal's colour codes become as many spaces."""
    return _COLOUR.sub(lambda code: b" " * len(code[0]), data)


def _narrowed(data: bytes) -> tuple[bytes, Array | None]:
    """Without the zeros of UTF-16 and UTF-32, and where each byte stood. More zeros in a row are a hole, and stay."""
    if b"\0" not in data:
        return data, None
    octets = np.frombuffer(data, np.uint8)
    zero = octets == 0
    pair = zero & following(zero, False)
    four = previous(pair, False) & following(pair, False)
    hole = four | previous(four, False)
    kept = np.flatnonzero(~zero | hole)
    return octets[kept].tobytes(), np.append(kept, len(data))


def _sort_lines(
    narrow: bytes, plain: bytes, start: int, stop: int
) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """The spans between two frames that are unread, with neighbouring lines as one, and those that are chatter."""
    unread: list[tuple[int, int]] = []
    chatter = []
    goes_on = False
    for line in _LINE.finditer(plain, start, stop):
        if _BLANK.fullmatch(narrow, *line.span()):
            continue
        if _PROSE.search(line[0]) and not _DATA.search(line[0]):
            chatter.append(line.span())
            goes_on = False
        else:
            joins = goes_on and not _HEADING.search(line[0])
            unread.append((unread.pop()[0] if joins else line.start(), line.end()))
            goes_on = True
    return unread, chatter


def _cause(text: bytes) -> str:
    if heading := _HEADING.search(text):
        return f"frame {heading[1].decode()} is not 8 lines of 16 hex bytes"
    return "hex bytes stand under no frame's heading" if re.search(_HEX, text) else "this is no part of a frame"
