"""Records behind a two-byte length, in either byte order. A zero length is a tape mark.

Nothing in such a file confirms a length but the record that follows it, so damage is found by
looking ahead for a length that the tape has used before.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product
from typing import Literal

import numpy as np

from crs_core.settings import Limits
from crs_core.tapes.image import ImageBuilder, TapeImage

_SHORTEST_RECORD = 12
_MOST_MARKS_IN_A_ROW = 3
_LOOK_AHEAD = 32
_FIRST_RECORD_WITHIN = 1 << 14


@dataclass(frozen=True)
class Style:
    order: Literal["big", "little"]
    counts_itself: bool
    padded: bool  # to an even length, as VMS does

    def walk(self, data: bytes, position: int) -> Iterator[tuple[int, int]]:
        """The length and the end of each record or mark, for as long as they make sense."""
        marks = 0
        while position + 2 <= len(data):
            word = int.from_bytes(data[position : position + 2], self.order)
            length = word - 2 * self.counts_itself if word else 0
            marks = 0 if word else marks + 1
            position += 2 + length + (length % 2 if self.padded else 0)
            if (word and length < _SHORTEST_RECORD) or marks > _MOST_MARKS_IN_A_ROW or position > len(data):
                return
            yield length, position

    def prefix(self, length: int) -> bytes:
        return (length + 2 * self.counts_itself).to_bytes(2, self.order)


_ORDERS: tuple[Literal["big", "little"], ...] = ("big", "little")
_STYLES = [Style(*each) for each in product(_ORDERS, (False, True), (False, True))]


def recognise(data: bytes) -> tuple[Style, set[int]] | None:
    """The style that best explains the start of the file, and the lengths that it proves."""
    best: tuple[int, Style, set[int]] | None = None
    for style in _STYLES:
        steps = list(islice(style.walk(data, 0), _LOOK_AHEAD))
        lengths = Counter(length for length, _ in steps if length)
        exact = bool(lengths) and steps[-1][1] == len(data)
        # Runs of one byte, such as blanks, repeat a "length" in any file.
        proven = {n for n, times in lengths.items() if exact or (times > 1 and len(set(style.prefix(n))) > 1)}
        score = sum(lengths[length] for length in proven) + _LOOK_AHEAD * exact
        if proven and (best is None or score > best[0]):
            best = (score, style, proven)
    return best[1:] if best else _after_damaged_start(data)


def _after_damaged_start(data: bytes) -> tuple[Style, set[int]] | None:
    """Look for four records of one length in a row."""
    if len(data) < 2 * _SHORTEST_RECORD:
        return None
    for style in (each for each in _STYLES if not each.padded):
        words = np.ndarray((len(data) - 1,), ">u2" if style.order == "big" else "<u2", data, strides=(1,))
        first = words[:_FIRST_RECORD_WITHIN].astype(np.int64)
        step = first + 2 - 2 * style.counts_itself
        starts = np.flatnonzero((step >= 2 + _SHORTEST_RECORD) & (first >> 8 != first & 0xFF))
        for hops in (1, 2, 3):
            starts = starts[starts + hops * step[starts] < len(words)]
            starts = starts[words[starts + hops * step[starts]] == first[starts]]
        if len(starts):
            return style, {int(step[starts[0]]) - 2}
    return None


def read(data: bytes, style: Style, proven: set[int], limits: Limits) -> TapeImage:
    tape = ImageBuilder(limits)
    known = set(proven)
    position = 0
    while position < len(data):
        length, end = next(style.walk(data, position), (None, position))
        if length is None or not _leads_on(data, end, style, known):
            resume = _next_record(data, position + 1, style, known)
            # It is whole if nothing follows, or if just one record is lost before the next good one.
            if length not in known or (resume is not None and resume - end - 2 not in known):
                end = len(data) if resume is None else resume
                cause = "has a wrong block length" if resume else "is cut short, or is stray bytes"
                tape.lose(position, cause, end - position)
                position = end
                continue
        if length:
            tape.block(position + 2, length, position)
            known.add(length)
        else:
            tape.mark()
        position = end
    return tape.finish("length-prefixed", data)


def _leads_on(data: bytes, position: int, style: Style, known: set[int]) -> bool:
    ahead = islice(style.walk(data, position), _LOOK_AHEAD)
    return position == len(data) or any(length in known or end == len(data) for length, end in ahead)


def _next_record(data: bytes, start: int, style: Style, known: set[int]) -> int | None:
    prefixes = re.compile(b"(?=" + b"|".join(re.escape(style.prefix(length)) for length in known) + b")")
    for match in prefixes.finditer(data, start):
        steps = list(islice(style.walk(data, match.start()), 1 + _MOST_MARKS_IN_A_ROW))
        after = [length for length, _ in steps[1:] if length]
        if steps and (after[0] in known if after else steps[-1][1] == len(data)):
            return match.start()
    return None
