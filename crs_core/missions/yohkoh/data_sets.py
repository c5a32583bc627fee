"""Find a reformatted file's data sets, by its road map and by stepping from one to the next."""

import heapq
import re
import struct
from dataclasses import dataclass, field

import numpy as np

from crs_core.missions.yohkoh.file import YohkohFile, unknown_number
from crs_core.missions.yohkoh.layout import DATA, FURTHER_INDEXES, GENERAL_INDEX, HXA_SCAN_HEAD, HXT_PH, INDEXES
from crs_core.missions.yohkoh.schema import VERSIONS
from crs_core.missions.yohkoh.structure import Structure, moments

PIXEL_TYPES = ("uint8", "int16", "int32", "float32")
_RECORD_BYTES = 16
_UNIX_COMPRESSED = 0x80
_FURTHER = {each.version: (name, each.size) for name in FURTHER_INDEXES for each in VERSIONS[name]}
_NOT_PADDING = re.compile(rb"[^\0]")
_ONLY_DATA = {"CBA": "cba_data", "ATT": "attitude"}
DATA_BITS = {"HXT": {"hxt_pc": 7, "hxt_ph": 6}, "WBS": {"wbs_dhk": 0, "wbs_pc": 1, "wbs_ph": 2}}


class _Unreadable(Exception):
    pass


@dataclass
class DataSet:
    offset: int
    end: int
    parts: list[tuple[str, int, int]] = field(default_factory=list)
    """The table, offset and size of each further index and each array."""
    accounted_for: bool = True
    own_index: int = 0
    """The offset of the instrument's index."""


def index_table(instrument: str) -> str | None:
    return name if (name := f"{instrument.lower()}_index") in INDEXES else None


def find_data_sets(file: YohkohFile, instrument: str, listed: set[int]) -> list[DataSet]:
    """Either way alone finds them all, so neither a lost road map nor one bad index loses the rest."""
    section, found, reached = file.section("data_section"), list[DataSet](), 0
    pending, guess = sorted(listed | set(section[:1])), -1
    first, skipped = _layout_at(file, "general_index", section.start) or GENERAL_INDEX, False
    mark = struct.pack(f"{file.encoding.byte_order}H", first.version)
    while pending:
        offset, in_step = heapq.heappop(pending), False
        try:
            if offset < reached:
                raise _Unreadable("lies inside what comes before it")
            found.append(_data_set_at(file, instrument, offset))
            reached, in_step = found[-1].end, found[-1].accounted_for
        except _Unreadable as cause:
            if offset in listed or (offset != guess and any(file.data[offset : offset + GENERAL_INDEX.size])):
                file.findings.warn(f"the data set at byte {offset:,} {cause}; skipped")
                skipped = True
        if not in_step:
            following = guess = file.data.find(mark, max(offset + 1, reached, section.start))
        elif file.data.startswith(mark, reached):
            following = reached
        else:
            filled = _NOT_PADDING.search(file.data, reached + -reached % _RECORD_BYTES)
            following = filled.start() if filled else -1
        if following in section and (not pending or following < pending[0]):
            heapq.heappush(pending, following)
    if skipped:
        held = len(range(section.start, min(section.stop, len(file.data))))
        file.findings.bytes_lost += max(held - sum(each.end - each.offset for each in found), 0)
    if len(found) < (promised := int(file.header["ndatasets"][0])):
        file.findings.warn(f"its header promises {promised:,} data sets, and {len(found):,} could be read")
    return found


def _layout_at(file: YohkohFile, table: str, offset: int) -> Structure | None:
    return next((each for each in VERSIONS[table] if each.version == file.version_at(offset)), None)


def _data_set_at(file: YohkohFile, instrument: str, offset: int) -> DataSet:
    size, position, indexes = len(file.data), offset, []
    for table in filter(None, ["general_index", index_table(instrument)]):
        structure, versions = _layout_at(file, table, position), VERSIONS[table]
        if position + (structure or versions[0]).size > size:
            raise _Unreadable("is past the end of the file" if offset >= size else "is cut short")
        if not structure:
            numbers = (each.version for each in versions)
            raise _Unreadable(unknown_number(versions[0].name, file.version_at(position), numbers))
        indexes.append(file.read(structure, [position]))
        position += structure.size
    general, own = indexes[0], indexes[-1][0]
    if general["data_word_type"][0] & _UNIX_COMPRESSED:
        raise _Unreadable("has its data packed by Unix compress, in a form that no source gives")
    if not moments(general["time"])[1][0]:
        raise _Unreadable("has an impossible time")
    data_start, data_bytes = max(offset + int(general["nindexbyte"][0]), position), int(general["ndatabyte"][0])
    data_set = DataSet(offset, data_start + data_bytes, own_index=offset + general.itemsize)
    if data_bytes < 0 or data_start > size:
        raise _Unreadable("is cut short")
    if instrument == "ATT" and _has_head(file, position, data_set.end):
        position += HXA_SCAN_HEAD.size
        data_start = max(data_start, position)
    while (known := _FURTHER.get(file.version_at(position))) and position + known[1] <= data_start:
        data_set.parts.append((known[0], position, known[1]))
        position += known[1]
    if any(file.data[position:data_start]):
        if "nindexstruct" in (general.dtype.names or ()) and general["nindexstruct"][0] < len(indexes) + len(
            data_set.parts
        ):
            raise _Unreadable("claims more index bytes than its indexes have")
        file.findings.lose(
            f"byte {position:,}: an index has the unknown version {file.version_at(position):04X}",
            data_start - position,
        )
    position = data_start
    for name, length in _arrays(instrument, general[0], own, data_bytes) if data_bytes else ():
        if not 0 < length <= data_set.end - position:
            raise _Unreadable(f"has {data_bytes:,} bytes of data, which its index does not account for")
        if position + length > size:
            raise _Unreadable("is cut short")
        data_set.parts.append((name, position, length))
        position += length
    if _NOT_PADDING.search(file.data, position, data_set.end):
        data_set.accounted_for = False
        file.findings.warn(
            f"the data set at byte {offset:,} claims {data_bytes:,} bytes of data; "
            f"only the {position - data_start:,} that its index accounts for are read"
        )
    # A wrong byte count must not swallow the data sets that follow.
    data_set.end = position
    return data_set


def _has_head(file: YohkohFile, start: int, end: int) -> bool:
    return file.version_at(start) == HXA_SCAN_HEAD.version and end - start == HXA_SCAN_HEAD.size + DATA["attitude"].size


def _arrays(instrument: str, general: np.void, index: np.void, data_bytes: int) -> list[tuple[str, int]]:
    if instrument == "SXT":
        width, height = index["shape_sav"].tolist()
        if (word_type := general["data_word_type"] & 0xF) >= len(PIXEL_TYPES) or width <= 0:
            return [("sxt_images", 0)]
        return [("sxt_images", width * height * np.dtype(PIXEL_TYPES[word_type]).itemsize)]
    if instrument == "BCS":
        return [("bcs_spectra", int(index["length"]) or data_bytes)]
    if instrument in _ONLY_DATA:
        return [(_ONLY_DATA[instrument], DATA[_ONLY_DATA[instrument]].size)]
    present = (name for name, bit in DATA_BITS[instrument].items() if index["datarectypes"] >> bit & 1)
    # Pulse heights come down in four parts, each with an index of its own.
    return [(name, DATA[name].size if name in DATA else min(data_bytes, HXT_PH.size)) for name in present]
