"""The tables of a CBA, BDA, HDA, SDA, WDA or ADA file."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from crs_core.basics import tables
from crs_core.basics.arrays import Array
from crs_core.basics.errors import TapeError
from crs_core.missions.yohkoh import layout
from crs_core.missions.yohkoh.compression import COUNTS
from crs_core.missions.yohkoh.data_sets import DataSet, find_data_sets, index_table
from crs_core.missions.yohkoh.file import YohkohFile, repeats, unknown_number, unknown_version
from crs_core.missions.yohkoh.images import image_columns
from crs_core.missions.yohkoh.schema import VERSIONS
from crs_core.missions.yohkoh.structure import moments, text_of

MODES = {9: "flare", 11: "bcs-out", 12: "night", 13: "quiet"}
_RATES = {1: "low", 2: "medium", 4: "high"}
_PULSE_HEIGHT_MODE = 0x40
_LEAST_REAL_AS_INTEGER = 2**29


def instrument_of(file: YohkohFile) -> str | None:
    """SXT's derived files have more names than any list gives, but they all have its road map."""
    is_sxt = file.pointer["roadmap_version"] == layout.ROADMAP_VERSIONS["SXT"]
    return layout.INSTRUMENT_OF_FILE.get(file.file_type, "SXT" if is_sxt else None)


def read_reformatted(file: YohkohFile, name: str) -> None:
    if not (instrument := instrument_of(file)):
        raise TapeError(f"is of the type {file.file_type!r}, whose layout crs does not know")
    file.data_version(layout.DATA_VERSIONS.get(instrument, ()))
    entries = _roadmap_entries(file, instrument)
    sets = find_data_sets(file, instrument, set(entries["byteskip"].tolist()))
    if not sets and file.findings.count:
        raise TapeError(file.findings.explaining("holds no readable data set"))
    offsets = np.array([each.offset for each in sets], np.int64)
    general = file.columns(layout.GENERAL_INDEXES, offsets)
    indexes = {"general_index": general}
    index: Array = np.zeros(len(sets))
    if table := index_table(instrument):
        own = np.array([each.own_index for each in sets], np.int64)
        # A later version only adds fields, so the first serves for those that decide anything.
        index, indexes[table] = file.read(layout.INDEXES[table], own), file.columns(VERSIONS[table], own)
    if instrument == "HXT":
        # In a calibration these bytes number the sensors.
        counting = tables.nullable(np.arange(len(sets)), index["datarectypes"] & _PULSE_HEIGHT_MODE == 0)
        indexes["hxt_index"]["dhk_data_counts"] = indexes["hxt_index"]["dhk_data_counts"].take(counting)
    time, variant = tables.to_numpy(general["time"]), _variant(instrument, index)
    repeat = repeats(time, variant)
    for table, columns in indexes.items():
        file.add(table, time, columns, variant, repeat)
    shared = {each.name: file.tables[table][each.name] for table in indexes for each in file.tables[table].schema}
    file.add("roadmap", time, _roadmap(file, name, instrument, offsets, entries, shared, index), variant, repeat)
    for table, (rows, spans) in _parts(sets).items():
        if table == "sxt_images":
            word_types = tables.to_numpy(general["data_word_type"])[rows]
            columns = image_columns(file, [sets[row] for row in rows], word_types, index[rows])
        else:
            columns = _part_columns(file, table, spans)
        # An image may have several processing indexes.
        file.add(table, time[rows], columns, variant[rows], None if table in layout.FURTHER_INDEXES else repeat[rows])
    _read_optional_section(file, instrument)


def _roadmap_entries(file: YohkohFile, instrument: str) -> Array:
    structure, section = layout.ROADMAPS[instrument], file.section("map_section")
    known = 0, layout.ROADMAP_VERSIONS[instrument]
    if section and (version := int(file.pointer["roadmap_version"])) not in known:
        file.findings.warn(f"{unknown_number(structure.name, version, known)}; the road map is made from the indexes")
        section = range(0)
    return file.read(structure, file.entries("road map entry", section, structure.size))


def _variant(instrument: str, index: Array) -> Array:
    if instrument == "SXT":
        return np.asarray(
            index["serial_num"].astype(np.int64) << 16 | index["pfi_ffi"].astype(np.int64) << 8 | index["obsregion"]
        )
    return index["blockid"].astype(np.int64) if instrument == "BCS" else np.zeros(len(index), np.int64)


def _roadmap(
    file: YohkohFile, name: str, instrument: str, offsets: Array, entries: Array, shared: dict[str, Any], index: Array
) -> dict[str, Any]:
    """A data set that the road map lacks takes what its indexes have under the same names."""
    structure = layout.ROADMAPS[instrument]
    row_of = {offset: row for row, offset in enumerate(entries["byteskip"].tolist())}
    row = np.array([row_of.get(offset, -1) for offset in offsets.tolist()], np.int64)
    mapped = row >= 0
    if differing := np.count_nonzero(
        moments(entries["time"][row[mapped]])[0] != tables.to_numpy(shared["time"])[mapped]
    ):
        file.findings.warn(f"{differing:,} road map entries differ from their indexes in time; the indexes' is used")
    columns: dict[str, Any] = {}
    listed = tables.build(structure.fields, structure.columns(entries, file.encoding))
    for each in (each for each in structure.fields if each.name != "time"):
        column = listed[each.name].take(tables.nullable(row, mapped)).combine_chunks()
        if each.name in shared and not mapped.all():
            values = shared[each.name].combine_chunks()
            if pa.types.is_list(values.type) and not pa.types.is_list(each.type):
                values = pc.list_element(values, 0)
            column = pa.concat_arrays([column, values.cast(each.type)]).take(np.arange(len(row)) + ~mapped * len(row))
        columns[each.name] = column
    if instrument == "BCS":
        mode, rate = _bcs_state(index["dp_flags"])
    else:
        mode, rate = tables.to_numpy(shared["dp_mode"]) & 0x1F, tables.to_numpy(shared["dp_rate"]) >> 5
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


def _part_columns(file: YohkohFile, table: str, spans: list[tuple[int, int]]) -> dict[str, Any]:
    offsets, sizes = np.array(spans, np.int64).T
    if table in VERSIONS:
        return file.columns(
            VERSIONS[table], offsets, _has_integers(file, offsets) if table == "sxt_ground_index" else None
        )
    arrays = [file.data[offset : offset + size] for offset, size in spans]
    if table == "bcs_spectra":
        return {"bins": arrays}
    counts = tables.from_numpy(COUNTS[np.frombuffer(b"".join(arrays), np.uint8)])
    return {"ph_data": arrays, "ph_data_counts": tables.lists(counts, np.append(0, np.cumsum(sizes)))}


def _has_integers(file: YohkohFile, offsets: Array) -> Array:
    """Which ground indexes are SolarSoft's. Read as an IEEE real, a modest integer is absurdly small or no number."""
    records = file.read(layout.INTEGER_GROUND_INDEX, offsets)
    values = np.array(
        [records[name] for name in ("az_tenth_arcsec", "el_tenth_arcsec", "cexp_us", "aexp_us")], np.int64
    )
    modest = (np.abs(values) < _LEAST_REAL_AS_INTEGER).all(axis=0) & values.any(axis=0)
    return np.asarray(modest & file.encoding.real_format.startswith("IEEE"))


def _read_optional_section(file: YohkohFile, instrument: str) -> None:
    section, head = file.section("opt_section"), layout.BCS_SYNC_HEAD
    if not any(file.data[section.start : section.stop]):
        return
    if instrument in ("ATT", "HXT"):
        _read_scans(file, section)
    elif instrument == "BCS" and file.version_at(section.start) == head.version:
        file.add_dated("bcs_dp_sync", file.entries("DP sync entry", section[head.size :], layout.BCS_SYNC.size))
    else:
        cause = f"should not be there, as the report says that {instrument} has none"
        if instrument == "BCS":
            cause = unknown_version(head, file.version_at(section.start))
        file.findings.lose(
            f"byte {section.start:,}: its optional section {cause}", len(file.data[section.start : section.stop])
        )


def _read_scans(file: YohkohFile, section: range) -> None:
    """The report's scans have no head. A head has spare bytes where a scan has its day."""
    head = layout.HXA_SCAN_HEAD
    version, spare = file.version_at(section.start), file.data[section.start + 4 : section.start + head.size]
    if version and not any(spare):
        if version != head.version:
            size = len(file.data[section.start : section.stop])
            file.findings.lose(f"byte {section.start:,}: its optional section {unknown_version(head, version)}", size)
            return
        section = section[head.size :]
    file.add_dated("hxa_scans", file.entries("HXA scan", section, layout.HXA_SCAN.size))
