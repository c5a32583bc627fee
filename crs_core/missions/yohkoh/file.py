"""A Yohkoh file's pointer, header and sections, and the tables that are gathered from it."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from crs_core.basics import tables
from crs_core.basics.arrays import Array, places_in_runs, run_starts
from crs_core.basics.errors import TapeError
from crs_core.missions.yohkoh.layout import FILE_HEADER, POINTER
from crs_core.missions.yohkoh.schema import STRUCTURES, TABLES
from crs_core.missions.yohkoh.structure import REAL_FORMATS, ByteOrder, Encoding, Structure, moments, text_of, united
from crs_core.tapes.findings import Findings

_INTEGER_TEST, _REAL_TEST = slice(39, 43), slice(43, 47)
_BYTE_ORDERS: dict[bytes, ByteOrder] = {b"\4\3\2\1": "<", b"\1\2\3\4": ">"}
_REAL_TEST_VALUE = 1.234e5
_SECTIONS = {
    "file_header": "header",
    "qs_section": "quasi-static section",
    "data_section": "data section",
    "opt_section": "optional section",
    "map_section": "road map",
}


def is_yohkoh(start: bytes) -> bool:
    return len(start) >= POINTER.size and start[_INTEGER_TEST] in _BYTE_ORDERS


class YohkohFile:
    def __init__(self, data: bytes) -> None:
        if not is_yohkoh(data):
            raise TapeError("is no Yohkoh file")
        self.data, self.findings = data, Findings()
        self.tables: dict[str, pa.Table] = {}
        test = np.frombuffer(data[_REAL_TEST], np.uint8)
        real_format = next((name for name, read in REAL_FORMATS.items() if read(test) == _REAL_TEST_VALUE), "unknown")
        self.encoding = Encoding(_BYTE_ORDERS[data[_INTEGER_TEST]], real_format)
        self.pointer = self.read(POINTER, [0])[0]
        for structure, version in (
            (POINTER, self.pointer["pointer_version"]),
            (FILE_HEADER, self.pointer["header_version"]),
        ):
            if version != structure.version:
                raise TapeError(unknown_version(structure, int(version)))
        if not POINTER.size <= (start := int(self.pointer["file_header"])) <= len(data) - FILE_HEADER.size:
            raise TapeError(f"has its header at byte {start:,}, which does not fit in its {len(data):,} bytes")
        self.header = self.read(FILE_HEADER, [start])
        self.file_type = text_of(self.header["file_type"][0]).upper()
        self._check_pointers()

    def read(self, structure: Structure, offsets: Array | list[int]) -> Array:
        return structure.read(self.data, offsets, self.encoding)

    def version_at(self, offset: int) -> int:
        return int.from_bytes(self.data[offset : offset + 2], "little" if self.encoding.byte_order == "<" else "big")

    def data_version(self, known: Sequence[int]) -> int:
        """0 if the pointer gives none."""
        if (version := int(self.pointer["data_version"])) not in (0, *known):
            raise TapeError(unknown_number(f"{self.file_type} data", version, (0, *known)))
        return version

    def columns(self, structures: Sequence[Structure], offsets: Array, choice: Array | None = None) -> dict[str, Any]:
        """Of records whose layouts differ. Unless `choice` numbers them, each begins with its layout's version."""
        if len(structures) == 1:
            return structures[0].columns(self.read(structures[0], offsets), self.encoding)
        if choice is None:
            versions = [each.version for each in structures]
            choice = np.array([versions.index(self.version_at(each)) for each in offsets.tolist()], np.int64)
        fields = united(each.fields for each in structures)
        parts = [
            tables.build_partly(fields, self.columns([each], offsets[choice == n])) for n, each in enumerate(structures)
        ]
        return tables.columns_of(pa.concat_tables(parts).take(np.argsort(np.argsort(choice, kind="stable"))))

    def section(self, name: str) -> range:
        """As the pointers state it, though the file may have been cut short."""
        start = int(self.pointer[name])
        later = (int(self.pointer[each]) for each in _SECTIONS if self.pointer[each] > start)
        end = min(later, default=max(int(self.pointer["totbytes"]), len(self.data)))
        # An empty section may begin where the next one does.
        is_empty = start in (self.pointer[each] for each in list(_SECTIONS)[list(_SECTIONS).index(name) + 1 :])
        return range(start, end) if start >= POINTER.size and not is_empty else range(0)

    def entries(self, what: str, span: range, size: int) -> Array:
        """The offsets of a run of fixed-size entries, without any that are all zeros."""
        count, rest = divmod(max(min(span.stop, len(self.data)) - span.start, 0), size)
        end = span.start + count * size
        if any(self.data[end : end + rest]):
            self.findings.lose(f"byte {end:,}: the last {what} is cut short", rest)
        rows = np.frombuffer(self.data[span.start : end], np.uint8).reshape(count, size)
        return span.start + np.flatnonzero(rows.any(axis=1)) * size

    def add_dated(self, table: str, offsets: Array, structure: Structure | None = None) -> None:
        """Entries that carry their own time, and perhaps their version."""
        structure = structure or STRUCTURES[table]
        records = self.read(structure, offsets)
        time, dated = moments(records["time"])
        versioned = "index_version" in (records.dtype.names or ())
        known = records["index_version"] == structure.version if versioned else np.ones(len(records), bool)
        for n in np.flatnonzero(~(dated & known)).tolist():
            cause = (
                "has an impossible time" if known[n] else unknown_version(structure, int(records["index_version"][n]))
            )
            self.findings.lose(f"byte {offsets[n]:,}: an entry {cause}", structure.size)
        self.add(table, time[dated & known], structure.columns(records[dated & known], self.encoding))

    def add(
        self,
        table: str,
        time: Array,
        columns: dict[str, Any],
        variant: Array | None = None,
        repeat: Array | None = None,
    ) -> None:
        variant = np.zeros(len(time), np.int64) if variant is None else variant
        keys = {"time": time, "file_type": tables.constant(self.file_type, len(time)), "variant": variant}
        self.tables[table] = tables.build_partly(
            TABLES[table], keys | columns | keys | {"repeat": repeats(time, variant) if repeat is None else repeat}
        )

    def _check_pointers(self) -> None:
        size, stated = len(self.data), int(self.pointer["totbytes"])
        if stated > size:
            self.findings.warn(f"is cut short: it has {size:,} of its {stated:,} bytes")
        for name, title in _SECTIONS.items():
            if (start := int(self.pointer[name])) > size:
                self.findings.warn(f"the pointer to its {title}, byte {start:,}, is past the end of the file")
        if self.encoding.real_format == "unknown":
            self.findings.warn("its test pattern is neither an IEEE nor a VAX float, so its real numbers are null")


def repeats(time: Array, variant: Array) -> Array:
    order = np.lexsort((variant, time))
    numbers = np.zeros(len(time), np.int32)
    numbers[order] = places_in_runs(np.diff(run_starts(np.column_stack([time, variant])[order]), append=len(time)))
    return numbers


def unknown_version(structure: Structure, found: int) -> str:
    return unknown_number(structure.name, found, [structure.version])


def unknown_number(what: str, found: int, known: Iterable[int | None]) -> str:
    *others, last = (f"{each:04X}" for each in known)
    listed = f"{', '.join(others)} and {last} are" if others else f"{last} is"
    return f"has version {found:04X} of {what}, and only {listed} known"
