"""Records behind a length of 2, 4 or 8 bytes, in either byte order. A zero length is a tape mark.

Nothing in such a file confirms a length but the record that follows it, so damage is found by
looking ahead for a length that the tape has used before.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice, product
from typing import Literal

import numpy as np

from crs_core.settings.schema import Limits
from crs_core.tapes.image import ImageBuilder, TapeImage
from crs_core.tapes.labels import LABEL_BYTES

_SHORTEST_RECORD, _LONGEST_RECORD = 12, 1 << 24
_SEGMENT_CODE = re.compile(rb"[\x00-\x03]\x00")
_MOST_MARKS_IN_A_ROW = 3
_LOOK_AHEAD = 32
_LONG_WALK = 256
_CONVINCING = 8  # records of lengths that repeat
_FEW_LENGTHS = 3
_FIRST_RECORD_WITHIN = 1 << 15


@dataclass(frozen=True)
class Style:
    order: Literal["big", "little"]
    counts_itself: bool
    padded: bool  # to an even length, as VMS does
    width: int = 2
    segmented: bool = False
    """A two-byte code follows the length and tells which part of a record this is. There are no tape marks."""

    def walk(self, data: bytes, position: int) -> Iterator[tuple[int, int]]:
        """The length and the end of each record or mark, for as long as they make sense."""
        marks = 0
        while (start := position + self.width) <= len(data):
            word = int.from_bytes(data[position:start], self.order)
            length = word - self.width * self.counts_itself if word else 0
            marks = 0 if word else marks + 1
            position = start + length + (length % 2 if self.padded else 0)
            if self.segmented:
                sound = length >= 2 and _SEGMENT_CODE.match(data, start) is not None
            else:
                sound = _SHORTEST_RECORD <= length <= _LONGEST_RECORD if word else marks <= _MOST_MARKS_IN_A_ROW
            if not sound or position > len(data):
                return
            yield length, position

    def prefix(self, length: int) -> bytes:
        return (length + self.width * self.counts_itself).to_bytes(self.width, self.order)


def _styles(width: int) -> tuple[Style, ...]:
    orders: tuple[Literal["big", "little"], ...] = ("big", "little")
    return tuple(Style(*each, width) for each in product(orders, (False, True), (False, True)))


STYLES_OF_WIDTH = {width: _styles(width) for width in (8, 4, 2)}
IBM_RECORDS = Style("big", counts_itself=True, padded=False, segmented=True)
VMS_SEGMENTS = Style("little", counts_itself=False, padded=True, segmented=True)


def recognise(data: bytes, styles: Sequence[Style] = STYLES_OF_WIDTH[2]) -> tuple[Style, set[int]] | None:
    """Of styles that are much alike, that which best explains the start of the file, and the lengths that it proves."""
    readings = []
    for style in styles:
        steps = list(islice(style.walk(data, 0), _LOOK_AHEAD))
        lengths = Counter(length for length, _ in steps if length)
        # Runs of one byte, such as blanks, repeat a "length" in any file.
        repeated = {n for n, times in lengths.items() if times > 1 and len(set(style.prefix(n))) > 1}
        exact = bool(lengths) and steps[-1][1] == len(data)
        if repeated or exact:
            # A wrong style can keep in step by taking a record's last two zeros for a tape mark.
            found = [index for index, (length, _) in enumerate(steps) if length in repeated]
            marks = sum(length == 0 for length, _ in steps[: max(found, default=0)])
            if _goes_astray(data, style):
                repeated -= _repeated_by_chance([length for length, _ in steps], repeated)
            readings.append((len(found) - marks, exact, style, repeated or set(lengths)))
    best = max(readings, key=lambda reading: reading[:2], default=None)
    if best and best[0] >= _CONVINCING:
        return best[2:]
    return _after_damaged_start(data, styles) or (best[2:] if best else None)


def _goes_astray(data: bytes, style: Style) -> bool:
    steps = list(islice(style.walk(data, 0), _LONG_WALK))
    return len(steps) < _LONG_WALK and steps[-1][1] < len(data)


def _repeated_by_chance(walked: list[int], repeated: set[int]) -> set[int]:
    """Past damage the walk reads data as lengths, and data repeats itself too, but seldom thrice in a row."""
    in_a_row = {length for length, run in groupby(walked) if len(list(run)) >= 3} & repeated - {LABEL_BYTES}
    in_step = max((index for index, length in enumerate(walked) if length in in_a_row), default=len(walked))
    return repeated - set(walked[:in_step])


def _after_damaged_start(data: bytes, styles: Sequence[Style]) -> tuple[Style, set[int]] | None:
    """Look for four or more records of one length in a row. Data can mimic a short run, so take the longest."""
    runs = []
    for style in (each for each in styles if (each.segmented or not each.padded) and len(data) > 2 * _SHORTEST_RECORD):
        kind = f"{'>' if style.order == 'big' else '<'}u{style.width}"
        words = np.ndarray((len(data) - style.width + 1,), kind, data, strides=(1,))
        first = np.minimum(words[:_FIRST_RECORD_WITHIN].astype(np.uint64), _LONGEST_RECORD).astype(np.int64)
        step = first + style.width * (not style.counts_itself)
        starts = np.flatnonzero((step >= style.width + _SHORTEST_RECORD) & (first >> 8 != first & 0xFF))
        for hops in range(1, _LOOK_AHEAD):
            starts = starts[starts + hops * step[starts] < len(words)]
            starts = starts[words[starts + hops * step[starts]] == first[starts]]
            if not len(starts):
                break
            if hops >= 3:
                runs.append((hops * int(step[starts].max()), style, {int(step[starts].max()) - style.width}))
    return max(runs, key=lambda run: run[0])[1:] if runs else None


def read(data: bytes, style: Style, proven: set[int], limits: Limits) -> TapeImage:
    tape = ImageBuilder(limits)
    known, seen = set(proven), set[int]()
    position = 0
    while position < len(data):
        length, end = next(style.walk(data, position), (None, position))
        if length is None or not _leads_on(data, position, end, style, known):
            resume = _next_record(data, position + 1, style, known)
            # It is whole if nothing follows, or if just one record is lost before the next good one.
            if length not in known or (resume is not None and resume - end - style.width not in known):
                end = len(data) if resume is None else resume
                cause = "has a wrong block length" if resume else "is cut short, or is stray bytes"
                # A copy by disk blocks ends in zeros.
                if resume is not None or data.count(0, position) < end - position:
                    tape.lose(position, cause, end - position)
                position = end
                continue
        if length:
            tape.block(position + style.width, length, position)
            known.update(seen & {length})
            seen.add(length)
        else:
            tape.mark()
        position = end
    marks = tuple(range(1, tape.tape_marks + 1))
    return replace(tape.finish("length-prefixed", data), unconfirmed=True, unconfirmed_marks=marks)


def _leads_on(data: bytes, start: int, end: int, style: Style, known: set[int]) -> bool:
    """Whether the lengths that follow a record come to one that is known, or to the file's end."""
    if [length in known for length, _ in islice(style.walk(data, end), 2)] == [True, True]:
        return True
    before = end
    for length, after in islice(style.walk(data, end), _LOOK_AHEAD):
        if length in known or after == len(data):
            # On a tape of few lengths, a walk that leaps over a sound record got here by chance.
            leapt = None if len(known - {LABEL_BYTES}) > _FEW_LENGTHS else _next_record(data, start + 1, style, known)
            return leapt is None or (length in known and leapt >= before)
        before = after
    return end == len(data)


def _next_record(data: bytes, start: int, style: Style, known: set[int]) -> int | None:
    prefixes = re.compile(b"(?=" + b"|".join(re.escape(style.prefix(length)) for length in known) + b")")
    for match in prefixes.finditer(data, start):
        steps = list(islice(style.walk(data, match.start()), 1 + _MOST_MARKS_IN_A_ROW))
        after = [length for length, _ in steps[1:] if length]
        if steps and (after[0] in known if after else steps[-1][1] == len(data)):
            return match.start()
    return None
