"""The tables of a CBA, BDA, HDA, SDA, WDA or ADA file."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa

from crs_core import tables
from crs_core.arrays import Array
from crs_core.yohkoh import layout
from crs_core.yohkoh.data_sets import PIXEL_TYPES, DataSet, find_data_sets, index_table
from crs_core.yohkoh.file import YohkohFile, repeats, unknown_version
from crs_core.yohkoh.schema import STRUCTURES
from crs_core.yohkoh.structure import moments, text_of

MODES = {9: "flare", 11: "bcs-out", 12: "night", 13: "quiet"}
_RATES = {1: "low", 2: "medium", 4: "high"}
_BYTE_ENCODINGS = ("compressed", "low 8 bits", "high 8 bits", "compressed")
_IS_COMPRESSED = 0x10


def read_reformatted(file: YohkohFile, name: str) -> None:
    instrument = layout.INSTRUMENT_OF_FILE[file.file_type]
    roadmap = layout.ROADMAPS[instrument]
    entries = file.read(roadmap, file.entries("road map entry", file.section("map_section"), roadmap.size))
    sets = find_data_sets(file, instrument, set(entries["byteskip"].tolist()))
    offsets = np.array([each.offset for each in sets], np.int64)
    general = index = file.read(layout.GENERAL_INDEX, offsets)
    own = {"general_index": general}
    if table := index_table(instrument):
        index = own[table] = file.read(layout.INDEXES[table], offsets + layout.GENERAL_INDEX.size)
    time, variant = moments(general["time"])[0], _variant(instrument, index)
    repeat = repeats(time, variant)
    for table, records in own.items():
        file.add(table, time, STRUCTURES[table].columns(records, file.encoding), variant, repeat)
    file.add("roadmap", time, _roadmap(file, name, instrument, offsets, entries, general, index), variant, repeat)
    for table, (rows, spans) in _parts(sets).items():
        # An image may have several processing indexes.
        numbers = None if table in layout.FURTHER_INDEXES else repeat[rows]
        file.add(
            table, time[rows], _part_columns(file, table, spans, general[rows], index[rows]), variant[rows], numbers
        )
    _read_optional_section(file, instrument)


def _variant(instrument: str, index: Array) -> Array:
    if instrument == "SXT":
        return np.asarray(
            index["serial_num"].astype(np.int64) << 16 | index["pfi_ffi"].astype(np.int64) << 8 | index["obsregion"]
        )
    return index["blockid"].astype(np.int64) if instrument == "BCS" else np.zeros(len(index), np.int64)


def _roadmap(
    file: YohkohFile, name: str, instrument: str, offsets: Array, entries: Array, general: Array, index: Array
) -> dict[str, Any]:
    """A data set that the road map lacks takes what its indexes have under the same names."""
    structure = layout.ROADMAPS[instrument]
    row_of = {offset: row for row, offset in enumerate(entries["byteskip"].tolist())}
    row = np.array([row_of.get(offset, -1) for offset in offsets.tolist()], np.int64)
    mapped = row >= 0
    if differing := np.count_nonzero(moments(entries["time"][row[mapped]])[0] != moments(general["time"][mapped])[0]):
        file.findings.warn(f"{differing:,} road map entries differ from their indexes in time; the indexes' is used")
    columns: dict[str, Any] = {}
    listed = tables.build(structure.fields, structure.columns(entries, file.encoding))
    for each in (each for each in structure.fields if each.name != "time"):
        column = listed[each.name].take(tables.nullable(row, mapped)).combine_chunks()
        source = next(
            (records[each.name] for records in (index, general) if each.name in (records.dtype.names or ())), None
        )
        if source is not None and not mapped.all():
            values = (
                tables.rows_as_lists(source)
                if pa.types.is_list(each.type)
                else tables.from_numpy(source.reshape(len(row), -1)[:, 0])
            )
            column = pa.concat_arrays([column, values.cast(each.type)]).take(np.arange(len(row)) + ~mapped * len(row))
        columns[each.name] = column
    mode, rate = (
        _bcs_state(index["dp_flags"]) if instrument == "BCS" else (general["dp_mode"] & 0x1F, general["dp_rate"] >> 5)
    )
    texts = {"instrument": instrument, "file": name, "file_id": text_of(file.header["fileid"][0])}
    return (
        columns
        | {column: tables.constant(text, len(row)) for column, text in texts.items()}
        | {"mode": _named(mode, MODES), "telemetry_rate": _named(rate, _RATES)}
        | {"byteskip": offsets, "data_set": np.arange(len(row))}
    )


def _bcs_state(flags: Array) -> tuple[Array, Array]:
    """BCS data waits in a queue, so its own flags tell the state in which it was taken. They cannot tell night."""
    mode = np.select([flags & 0x80 > 0, flags & 0x02 > 0, flags & 0x06 == 0], [11, 9, 13], 0)
    return mode, np.array([1, 2, 4, 4])[flags >> 3 & 3]


def _named(codes: Array, names: dict[int, str]) -> pa.Array:
    return tables.labelled(
        np.searchsorted(list(names), codes) % len(names), list(names.values()), np.isin(codes, list(names))
    )


def _parts(sets: list[DataSet]) -> dict[str, tuple[list[int], list[tuple[int, int]]]]:
    found: dict[str, tuple[list[int], list[tuple[int, int]]]] = defaultdict(lambda: ([], []))
    for row, each in enumerate(sets):
        for table, offset, size in each.parts:
            found[table][0].append(row)
            found[table][1].append((offset, size))
    return found


def _part_columns(
    file: YohkohFile, table: str, spans: list[tuple[int, int]], general: Array, index: Array
) -> dict[str, Any]:
    if structure := STRUCTURES.get(table):
        return structure.columns(file.read(structure, [offset for offset, _ in spans]), file.encoding)
    arrays = [file.data[offset : offset + size] for offset, size in spans]
    if table != "sxt_images":
        return {"bins" if table == "bcs_spectra" else "ph_data": arrays}
    word_type = general["data_word_type"] & 0xF
    encoding = np.where(word_type == 0, np.array(_BYTE_ENCODINGS)[index["imgparam"] >> 2 & 3], "full value")
    return {
        "width": index["shape_sav"][:, 0],
        "height": index["shape_sav"][:, 1],
        "pixel_type": tables.labelled(word_type, PIXEL_TYPES),
        "encoding": np.where(general["data_word_type"] & _IS_COMPRESSED, "compressed", encoding).tolist(),
        "pixels": [
            _little_endian(file, data, PIXEL_TYPES[n]) for data, n in zip(arrays, word_type.tolist(), strict=True)
        ],
    }


def _little_endian(file: YohkohFile, data: bytes, pixel_type: str) -> bytes:
    kind = np.dtype(pixel_type)
    stored = kind.newbyteorder(file.encoding.byte_order)
    pixels = file.encoding.reals(np.frombuffer(data, np.uint8)) if kind.kind == "f" else np.frombuffer(data, stored)
    return pixels.astype(kind.newbyteorder("<")).tobytes()


def _read_optional_section(file: YohkohFile, instrument: str) -> None:
    section, head = file.section("opt_section"), layout.BCS_SYNC_HEAD
    if not any(file.data[section.start : section.stop]):
        return
    if instrument in ("ATT", "HXT"):
        file.add_dated("hxa_scans", file.entries("HXA scan", section, layout.HXA_SCAN.size))
    elif instrument == "BCS" and file.version_at(section.start) == head.version:
        file.add_dated("bcs_dp_sync", file.entries("DP sync entry", section[head.size :], layout.BCS_SYNC.size))
    else:
        cause = unknown_version(head, file.version_at(section.start)) if instrument == "BCS" else "is in no source"
        file.findings.lose(
            f"byte {section.start:,}: its optional section {cause}", len(file.data[section.start : section.stop])
        )
