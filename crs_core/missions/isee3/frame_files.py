"""Find the bare minor frames in a tape's files. Any file may hold raw frames, a receiver's log, or both."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from crs_core.basics.arrays import Array, Columns, places_in_runs, rows_at, run_starts
from crs_core.basics.text import counted
from crs_core.missions.isee3.layout import FRAME_BITS
from crs_core.missions.isee3.receiver_log import has_heading, read_log
from crs_core.reduction.timeline import EXCELLENT, GOOD, POOR
from crs_core.tapes.findings import Findings
from crs_core.tapes.image import TapeImage

FRAME_BYTES = FRAME_BITS // 8
SYNC = bytes.fromhex("12FC819FBE")
RAW = 0
"""The receiver of raw frames. Those of logs count from 1."""


@dataclass(frozen=True)
class FrameFile:
    number: int
    data: bytes
    alone: bool

    def byte(self, offset: int) -> str:
        return f"{'' if self.alone else f'file {self.number}, '}byte {offset:,}"

    def line(self, offset: int) -> str:
        line = np.searchsorted(self._line_ends, offset) + 1
        return f"{'' if self.alone else f'file {self.number}, '}line {line:,}"

    @cached_property
    def _line_ends(self) -> Array:
        return np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord("\n" if b"\n" in self.data else "\r"))


@dataclass
class FrameReader:
    """Collects the frames of one file after another."""

    findings: Findings = field(default_factory=Findings)
    files: dict[int, FrameFile] = field(default_factory=dict)
    parts: list[Columns] = field(default_factory=list)
    stations: dict[bytes, int] = field(default_factory=dict)
    raw_frames: int = 0
    chatter_lines: int = 0
    first_chatter: str = ""

    def read(self, file: FrameFile) -> None:
        self.files[file.number] = file
        for start, stop, is_text in pieces(file.data):
            (self._read_text if is_text else self._read_raw)(file, start, stop)

    def columns(self) -> Columns:
        empty = dict.fromkeys(("sequence", "byte", "receiver", "file"), np.zeros(0, np.int64))
        empty |= {"words": np.zeros((0, FRAME_BYTES), np.uint8), "quality": np.zeros(0, np.uint8)}
        return {name: np.concatenate([none, *(part[name] for part in self.parts)]) for name, none in empty.items()}

    def _read_raw(self, file: FrameFile, start: int, stop: int) -> None:
        offset, words = whole_frames(file.data[start:stop])
        ends, starts = np.append(0, offset + FRAME_BYTES), np.append(offset, stop - start)
        for row in np.flatnonzero(starts > ends).tolist():
            self.findings.lose(f"no whole frame stands at {file.byte(start + ends[row])}", starts[row] - ends[row])
        # Nothing says that the parity was checked, so the best that a raw frame can be is good.
        quality = np.where(in_sync(words), GOOD, POOR)
        self._add(file, words, quality, self.raw_frames + np.arange(len(words)), start + offset, [RAW] * len(words))
        self.raw_frames += len(words)

    def _read_text(self, file: FrameFile, start: int, stop: int) -> None:
        log = read_log(file.data[start:stop])
        for offset, size, cause in log.unread:
            self.findings.lose(f"{file.line(start + offset)}: {cause}", size)
        if len(unknown := log.offset[log.unknown_decoder]):
            self.findings.warn(
                f"{file.line(start + unknown[0])}: the heading names neither Fano nor Viterbi; "
                f"{counted(len(unknown), 'such frame')} taken as poor"
            )
        if log.chatter and not self.chatter_lines:
            self.first_chatter = file.line(start + log.chatter[0][0])
        self.chatter_lines += len(log.chatter)
        receiver = [self.stations.setdefault(name, len(self.stations) + 1) for name in log.station]
        quality = np.where(log.clean & in_sync(log.words), EXCELLENT, POOR)
        self._add(file, log.words, quality, log.sequence, start + log.offset, receiver)

    def _add(
        self, file: FrameFile, words: Array, quality: Array, sequence: Array, byte: Array, receiver: list[int]
    ) -> None:
        self.parts.append(
            {
                "words": words,
                "quality": quality.astype(np.uint8),
                "sequence": sequence,
                "byte": byte,
                "receiver": np.array(receiver, np.int64),
                "file": np.full(len(words), file.number),
            }
        )


def files_of(image: TapeImage) -> Iterator[FrameFile]:
    """Each file's records end to end, since frames pay no heed to blocks."""
    numbers = image.records["file"]
    starts = run_starts(numbers).tolist()
    for first, stop in zip(starts, [*starts[1:], len(numbers)], strict=False):
        yield FrameFile(int(numbers[first]), b"".join(map(image.record, range(first, stop))), len(starts) == 1)


def pieces(data: bytes) -> Iterator[tuple[int, int, bool]]:
    """The start and stop of each piece of a file, and whether it is text. No text holds a sync word."""
    ends = sync_ends(data)
    if not len(ends):
        yield 0, len(data), True
        return
    starts, stops = np.append(0, ends), np.append(ends, len(data))
    roomy = stops - starts > 2 * FRAME_BYTES
    done = 0
    for row in np.flatnonzero(roomy).tolist():
        start, stop = int(starts[row]), int(stops[row])
        if not has_heading(data[start:stop]):
            continue
        # The next sync word ends a raw frame, unless that was cut and the log's last letters stand in its place.
        if row < len(ends) and not _is_text(data[stop - FRAME_BYTES : stop - FRAME_BYTES + 5]):
            stop -= FRAME_BYTES
        if start > done:
            yield done, start, False
        yield start, stop, True
        done = stop
    if done < len(data):
        yield done, len(data), False


def whole_frames(data: bytes) -> tuple[Array, Array]:
    """Raw frames and their offsets. They lie whole between sync words that are a whole number of frames apart."""
    ends = sync_ends(data)
    if not len(ends):
        return ends, rows_at(data, ends, FRAME_BYTES)
    bounds = np.concatenate([[ends[0] % FRAME_BYTES], ends, [len(data) - (len(data) - ends[-1]) % FRAME_BYTES]])
    span = np.diff(bounds)
    count = np.where(span % FRAME_BYTES, 0, span // FRAME_BYTES)
    offset = np.repeat(bounds[:-1], count) + places_in_runs(count) * FRAME_BYTES
    words = rows_at(data, offset, FRAME_BYTES)
    # Beyond the outermost sync words anything may stand, so a frame there must have most of its own.
    inside = (offset >= ends[0]) & (offset < ends[-1])
    framed = inside | (2 * _sync_bytes(words) > len(SYNC))
    return offset[framed], words[framed]


def sync_ends(data: bytes) -> Array:
    octets = np.frombuffer(data, np.uint8)
    starts = np.flatnonzero(octets[: max(len(data) - len(SYNC) + 1, 0)] == SYNC[0])
    for offset, byte in enumerate(SYNC):
        starts = starts[octets[starts + offset] == byte]
    return starts + len(SYNC)


def in_sync(words: Array) -> Array:
    whole: Array = _sync_bytes(words) == len(SYNC)
    return whole


def _sync_bytes(words: Array) -> Array:
    right: Array = (words[:, -len(SYNC) :] == np.frombuffer(SYNC, np.uint8)).sum(axis=1)
    return right


def _is_text(data: bytes) -> bool:
    return not data.translate(None, b"0123456789abcdefABCDEF \t\r\n")
