"""The tables of a log: the observing log, whole or split, and the PNT, FEM, EVN, ATT and ATR files."""

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.basics.errors import TapeError
from crs_core.missions.yohkoh import log_layout as layout
from crs_core.missions.yohkoh.file import YohkohFile, unknown_number
from crs_core.missions.yohkoh.layout import GENERAL_INDEXES
from crs_core.missions.yohkoh.structure import Structure, moments

LOG_TYPES = tuple(layout.DATA_VERSIONS)
_ENTRY_BYTES = 32
_CONTINUED = 255
_LATEST_ENTRY_VERSION = 1
_DAY_OF_1990 = 4019


def is_log(file: YohkohFile) -> bool:
    """The weekly attitude log took the name that the report gives to a reformatted file."""
    if file.file_type != "ATT":
        return file.file_type in LOG_TYPES
    section = file.section("data_section")
    indexed = any(
        file.version_at(section.start) == each.version and _share_dated(file, each, section[: each.size])
        for each in GENERAL_INDEXES
    )
    return not indexed and not file.section("map_section")


def read_log(file: YohkohFile, pfi_entry_types: tuple[int, int]) -> None:
    section, kind = file.section("data_section"), file.file_type
    version = file.data_version(layout.DATA_VERSIONS[kind])
    if kind == "PNT":
        file.add_dated("pointing", file.entries("entry", section, layout.POINTING.size))
    elif kind == "FEM":
        _read_ephemeris(file, section, version)
    elif kind == "EVN" and not version and _has_event_entries(file, section):
        offsets = file.entries("entry", section, _ENTRY_BYTES)
        entry_type = file.read(layout.COMMON_EVENT, offsets)["entry_type"]
        is_pfi = (entry_type >= pfi_entry_types[0]) & (entry_type <= pfi_entry_types[1])
        file.add_dated("event_log", offsets[~is_pfi])
        file.add_dated("event_log_pfi", offsets[is_pfi])
    elif kind in layout.SUMMARIES:
        table, structure = layout.SUMMARIES[kind]
        _add_entries(file, table, structure, file.entries("entry", section, structure.size))
    else:
        _read_observing_log(file, file.entries("entry", section, _ENTRY_BYTES))
    # A week may have orbits and no entry, but its orbits must not pass for entries that could not be read.
    if file.findings.count and not any(map(len, file.tables.values())):
        raise TapeError(file.findings.explaining("holds no readable entry"))
    _read_orbits(file)


def _share_dated(file: YohkohFile, structure: Structure, span: range) -> float:
    """Bytes that are read at the wrong place often make a day of the 1980s, so those do not count."""
    offsets = np.arange(span.start, min(span.stop, len(file.data)) - structure.size + 1, structure.size)
    times = file.read(structure, offsets)["time"]
    return float(np.count_nonzero(moments(times)[1] & (times["day"] >= _DAY_OF_1990)) / max(len(times), 1))


def _has_event_entries(file: YohkohFile, section: range) -> bool:
    """With no version, the report's entries are told from the archive's summaries by where their times are."""
    return _share_dated(file, layout.COMMON_EVENT, section) > _share_dated(file, layout.EVENT_SUMMARY, section)


def _read_ephemeris(file: YohkohFile, section: range, version: int) -> None:
    # Before the pointer gave a version, each entry began with its own.
    first = layout.FIRST_EPHEMERIS
    if not version and section and file.version_at(section.start) == first.version:
        version = file.version_at(section.start)
    structure = next((each for each in (first, layout.LATER_EPHEMERIS) if each.version == version), layout.EPHEMERIS)
    offsets = file.entries("entry", section, structure.size)
    # A week's file is made with room for all its orbits, and some places stay unused.
    orbits = file.read(structure, offsets)
    used = (orbits["night"] != 0) | (orbits["time"]["day"] != 0) | (orbits["time"]["ms"] != 0)
    _add_entries(file, "ephemeris", structure, offsets[used])


def _add_entries(file: YohkohFile, table: str, structure: Structure, offsets: Array) -> None:
    """Entries of another length fall into step now and then, and would pass for sound ones among damage."""
    dated = np.count_nonzero(moments(file.read(structure, offsets)["time"])[1])
    if dated * 2 < len(offsets):
        raise TapeError(
            f"has the data version {file.pointer['data_version']:04X}, but its entries do not fit {structure.name}: "
            f"{len(offsets) - dated:,} of {len(offsets):,} have an impossible time"
        )
    file.add_dated(table, offsets, structure)


def _read_orbits(file: YohkohFile) -> None:
    section, head = file.section("opt_section"), layout.ORBITS_HEAD
    if (size := len(file.data[section.start : section.stop])) < head.size:
        return
    version = int(file.read(head, [section.start])["neworbit_ver"][0])
    if structure := layout.ORBITS.get(version):
        file.add_dated("orbits", file.entries("orbit pointer", section[head.size :], structure.size), structure)
    else:
        cause = unknown_number("its orbit pointers", version, layout.ORBITS)
        file.findings.lose(f"byte {section.start:,}: its optional section {cause}", size)


def _read_observing_log(file: YohkohFile, offsets: Array) -> None:
    first_byte = np.frombuffer(file.data, np.uint8)[offsets]
    # SolarSoft takes a split log's kind of entry from the file's type, so nothing obliges its entries to give it.
    if file.file_type in layout.SPLIT_LOGS and not first_byte.any():
        first_byte = np.full(len(offsets), layout.OBSERVING[layout.SPLIT_LOGS[file.file_type]].version, np.uint8)
    continuing, left = offsets[first_byte == _CONTINUED], first_byte != _CONTINUED
    for table, structure in layout.OBSERVING.items():
        own = left & (first_byte & 0x1F == structure.version) & (first_byte >> 5 <= _LATEST_ENTRY_VERSION)
        for step in range(_ENTRY_BYTES, structure.size, _ENTRY_BYTES):
            own &= np.isin(offsets + step, continuing)
        file.add_dated(table, offsets[own])
        left &= ~own
    if left.any():
        first = int(first_byte[left][0])
        unknown = (
            f"{np.count_nonzero(left):,} entries are cut short or have an unknown type or version "
            f"(the first, at byte {offsets[left][0]:,}, has type {first & 0x1F} and version {first >> 5})"
        )
        if not any(map(len, file.tables.values())):
            raise TapeError(f"holds no readable entry: {unknown}")
        file.findings.warn(f"{unknown}; obs_other keeps their bytes")
    file.add_dated("obs_other", offsets[left])
