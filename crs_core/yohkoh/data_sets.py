"""Find a reformatted file's data sets, by its road map and by stepping from one to the next."""

import heapq
import re
import struct
from dataclasses import dataclass, field

import numpy as np

from crs_core.yohkoh.file import YohkohFile, unknown_version
from crs_core.yohkoh.layout import DATA, FURTHER_INDEXES, GENERAL_INDEX, HXT_PH, INDEXES
from crs_core.yohkoh.structure import moments

PIXEL_TYPES = ("uint8", "int16", "int32", "float32")
_RECORD_BYTES = 16
_NOT_PADDING = re.compile(rb"[^\0]")
_ONLY_DATA = {"CBA": "cba_data", "ATT": "attitude"}
_DATA_BITS = {"HXT": {"hxt_pc": 7, "hxt_ph": 6}, "WBS": {"wbs_dhk": 0, "wbs_pc": 1, "wbs_ph": 2}}


class _Unreadable(Exception):
    pass


@dataclass
class DataSet:
    offset: int
    end: int
    parts: list[tuple[str, int, int]] = field(default_factory=list)
    """The table, offset and size of each further index and each array."""
    accounted_for: bool = True


def index_table(instrument: str) -> str | None:
    return name if (name := f"{instrument.lower()}_index") in INDEXES else None


def find_data_sets(file: YohkohFile, instrument: str, listed: set[int]) -> list[DataSet]:
    """Either way alone finds them all, so neither a lost road map nor one bad index loses the rest."""
    section, found, reached = file.section("data_section"), list[DataSet](), 0
    pending, guess = sorted(listed | set(section[:1])), -1
    mark = struct.pack(f"{file.encoding.byte_order}H", GENERAL_INDEX.version)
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
        if not in_step:
            following = guess = file.data.find(mark, max(offset + 1, reached, section.start))
        elif file.data.startswith(mark, reached):
            following = reached
        else:
            filled = _NOT_PADDING.search(file.data, reached + -reached % _RECORD_BYTES)
            following = filled.start() if filled else -1
        if following in section and (not pending or following < pending[0]):
            heapq.heappush(pending, following)
    if len(found) < (promised := int(file.header["ndatasets"][0])):
        file.findings.warn(f"its header promises {promised:,} data sets, and {len(found):,} could be read")
    return found


def _data_set_at(file: YohkohFile, instrument: str, offset: int) -> DataSet:
    table, size = index_table(instrument), len(file.data)
    indexes = [GENERAL_INDEX, *([INDEXES[table]] if table else [])]
    position = offset
    for structure in indexes:
        if position + structure.size > size:
            raise _Unreadable("is past the end of the file" if offset >= size else "is cut short")
        if (version := file.version_at(position)) != structure.version:
            raise _Unreadable(unknown_version(structure, version))
        position += structure.size
    general, own = file.read(GENERAL_INDEX, [offset]), file.read(indexes[-1], [position - indexes[-1].size])[0]
    if not moments(general["time"])[1][0]:
        raise _Unreadable("has an impossible time")
    data_start, data_bytes = max(offset + int(general["nindexbyte"][0]), position), int(general["ndatabyte"][0])
    data_set = DataSet(offset, data_start + data_bytes)
    if data_bytes < 0 or data_start > size:
        raise _Unreadable("is cut short")
    further = {each.version: (name, each.size) for name, each in FURTHER_INDEXES.items()}
    while (known := further.get(file.version_at(position))) and position + known[1] <= data_start:
        data_set.parts.append((known[0], position, known[1]))
        position += known[1]
    if any(file.data[position:data_start]):
        if general["nindexstruct"][0] < len(indexes) + len(data_set.parts):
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
    present = (name for name, bit in _DATA_BITS[instrument].items() if index["datarectypes"] >> bit & 1)
    # Pulse heights come down in four parts, each with an index of its own.
    return [(name, DATA[name].size if name in DATA else min(data_bytes, HXT_PH.size)) for name in present]
