"""A tape as a buffer and an index of its records."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from crs_core.basics.arrays import Array, rows_at
from crs_core.basics.errors import TooLarge
from crs_core.settings.schema import Limits
from crs_core.tapes.findings import Findings, combined

RECORD = np.dtype(
    [
        ("offset", "i8"),  # in TapeImage.data
        ("length", "i8"),
        ("file", "i4"),  # from 1
        ("number", "i4"),  # within the file, from 1
        ("position", "i8"),  # in the decompressed image, or in the member of a tar or folder
        ("flagged", "?"),  # the drive reported an error while reading it
        ("unframed", "?"),  # a run of records whose bounds only the format can tell
    ]
)


def place(file: int, number: int, position: int) -> str:
    return f"file {file}, record {number} (byte {position:,})"


class Fit(NamedTuple):
    """How well a format explains an image, in bytes. Framing, labels and padding count as neither."""

    read: int
    lost: int

    @property
    def share(self) -> float:
        return self.read / max(self.read + self.lost, 1)

    @property
    def is_most(self) -> bool:
        return self.read > 0 and self.read >= self.lost


@dataclass(frozen=True)
class TapeImage:
    container: str
    data: bytes
    records: Array
    blocks: int
    tape_marks: int
    findings: Findings
    labels: tuple[str, ...] = ()
    compression: tuple[str, ...] = ()
    """All that was wrapped around the container, outermost first."""
    undone: tuple[str, ...] = ()
    """What else had to be undone to reach the records, such as swapped byte pairs."""
    unconfirmed: bool = False
    """Its lengths are written once only, so a record that gained bytes can pass for whole."""
    unconfirmed_marks: tuple[int, ...] = ()
    """The files that end in a tape mark which any two zeros could have made."""
    papers: tuple[str, ...] = ()
    """The files that came with it and hold no data, such as a README."""
    bytes_missing: int = 0
    """Those of its bytes lost that an archive lacks, and that so never were in the image."""

    @property
    def size(self) -> int:
        """Of its records, and of what was lost between them."""
        return int(self.records["length"].sum()) + self.findings.bytes_lost - self.bytes_missing

    def place(self, index: int) -> str:
        record = self.records[index]
        return place(record["file"], record["number"], record["position"])

    def record(self, index: int, most: int | None = None) -> bytes:
        offset, length = int(self.records["offset"][index]), int(self.records["length"][index])
        return self.data[offset : offset + (length if most is None else min(length, most))]

    def rows(self, size: int, which: Array | slice = slice(None)) -> Array:
        """The first `size` bytes of the chosen records, one to a row."""
        return rows_at(self.data, self.records["offset"][which], size)

    def joined(self) -> bytes:
        """All records end to end, for formats that pay no heed to blocks."""
        return b"".join(map(self.record, range(len(self.records))))

    def fit(self, read: int) -> Fit:
        """For a format that pays no heed to blocks, and has explained this much. Zeros at a file's end are padding."""
        last = np.append(np.flatnonzero(np.diff(self.records["file"])), len(self.records) - 1).tolist()
        padding = sum(len(record) - len(record.rstrip(b"\0")) for record in map(self.record, last))
        return Fit(read, max(int(self.records["length"].sum()) - padding - read, 0) + self.findings.bytes_lost)

    def with_records(self, records: Array, findings: Findings) -> "TapeImage":
        return replace(self, records=records, findings=combined([self.findings, findings]))


@dataclass
class ImageBuilder:
    """Numbers the blocks and files as a container's reader meets them."""

    limits: Limits
    findings: Findings = field(default_factory=Findings)
    rows: list[tuple[int, int, int, int, int, bool, bool]] = field(default_factory=list)
    tape_marks: int = 0
    number: int = 0
    steps: int = 0

    def block(self, offset: int, length: int, position: int, flagged: bool = False) -> None:
        self._step()
        self.number += 1
        self.rows.append((offset, length, self.tape_marks + 1, self.number, position, flagged, False))

    def blocks(self, offsets: Array, lengths: Array, positions: Array, flagged: Array) -> None:
        count, file = len(offsets), self.tape_marks + 1
        self._step(count)
        numbers, self.number = range(self.number + 1, self.number + 1 + count), self.number + count
        self.rows += zip(
            offsets.tolist(),
            lengths.tolist(),
            repeat(file),
            numbers,
            positions.tolist(),
            flagged.tolist(),
            repeat(False),
        )

    def mark(self) -> None:
        self._step()
        self.tape_marks += 1
        self.number = 0

    def lose(self, position: int, cause: str, size: int) -> None:
        self._step()
        self.number += 1
        self.findings.lose(f"{place(self.tape_marks + 1, self.number, position)} {cause}", size)

    def finish(self, container: str, data: bytes) -> TapeImage:
        records = np.array(self.rows, RECORD)
        return TapeImage(container, data, records, len(records), self.tape_marks, self.findings)

    def _step(self, count: int = 1) -> None:
        self.steps += count
        check_blocks(self.steps, self.limits)


def files_in_turn(container: str, parts: Sequence[TapeImage], findings: Findings, limits: Limits) -> TapeImage:
    """One image of several, each of which holds the next file or files of a tape. Their findings are not taken."""
    records, marks = [np.zeros(0, RECORD)], list[int]()
    size = files = 0
    for part in parts:
        placed = part.records.copy()
        placed["offset"] += size
        placed["file"] += files
        records.append(placed)
        marks += [files + file for file in part.unconfirmed_marks]
        size, files = size + len(part.data), int(placed["file"].max(initial=files + 1))
    blocks = sum(part.blocks for part in parts)
    check_size(size, limits)
    check_blocks(blocks, limits)
    return TapeImage(
        container,
        b"".join(part.data for part in parts),
        np.concatenate(records),
        blocks,
        sum(max(part.tape_marks, 1) for part in parts),
        findings,
        labels=tuple(label for part in parts for label in part.labels),
        undone=tuple(dict.fromkeys(step for part in parts for step in part.undone)),
        unconfirmed=any(part.unconfirmed for part in parts),
        unconfirmed_marks=tuple(marks),
    )


def flat_image(data: bytes) -> TapeImage:
    return TapeImage("flat", data, np.array([(0, len(data), 1, 1, 0, False, True)], RECORD), 1, 0, Findings())


def check_size(size: int, limits: Limits) -> None:
    if size > limits.tape_megabytes * 2**20:
        raise TooLarge(
            f"is too large: it holds more than {limits.tape_megabytes:,} MB "
            "(the limit is limits.tape_megabytes in crs.toml)"
        )


def check_blocks(count: int, limits: Limits) -> None:
    if count > limits.tape_blocks:
        raise TooLarge(
            f"is too large: it holds more than {limits.tape_blocks:,} blocks "
            "(the limit is limits.tape_blocks in crs.toml)"
        )
