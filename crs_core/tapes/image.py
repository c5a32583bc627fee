"""A tape as a buffer and an index of its records."""

from dataclasses import dataclass, field, replace

import numpy as np

from crs_core.arrays import Array, rows_at
from crs_core.errors import TapeError
from crs_core.findings import Findings, combined
from crs_core.settings import Limits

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

    def _step(self) -> None:
        self.steps += 1
        check_blocks(self.steps, self.limits)


def flat_image(data: bytes) -> TapeImage:
    return TapeImage("flat", data, np.array([(0, len(data), 1, 1, 0, False, True)], RECORD), 1, 0, Findings())


def check_size(size: int, limits: Limits) -> None:
    if size > limits.tape_megabytes * 2**20:
        raise TapeError(
            f"is too large: it holds more than {limits.tape_megabytes:,} MB "
            "(the limit is limits.tape_megabytes in crs.toml)"
        )


def check_blocks(count: int, limits: Limits) -> None:
    if count > limits.tape_blocks:
        raise TapeError(
            f"is too large: it holds more than {limits.tape_blocks:,} blocks "
            "(the limit is limits.tape_blocks in crs.toml)"
        )
