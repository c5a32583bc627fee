"""The tables of an OBS, PNT, FEM or EVN log."""

import numpy as np

from crs_core.arrays import Array
from crs_core.yohkoh import log_layout as layout
from crs_core.yohkoh.file import YohkohFile

LOG_TYPES = ("OBS", "PNT", "FEM", "EVN")
_ENTRY_BYTES = 32
_CONTINUED = 255
_LATEST_ENTRY_VERSION = 1


def read_log(file: YohkohFile, pfi_entry_types: tuple[int, int]) -> None:
    section = file.section("data_section")
    orbits = file.section("opt_section")[layout.ORBITS_HEAD.size :]
    file.add_dated("orbits", file.entries("orbit pointer", orbits, layout.ORBIT.size))
    if file.file_type == "PNT":
        file.add_dated("pointing", file.entries("entry", section, layout.POINTING.size))
    elif file.file_type == "FEM":
        file.add_dated("ephemeris", file.entries("entry", section, layout.EPHEMERIS.size))
    elif file.file_type == "EVN":
        offsets = file.entries("entry", section, _ENTRY_BYTES)
        entry_type = file.read(layout.COMMON_EVENT, offsets)["entry_type"]
        is_pfi = (entry_type >= pfi_entry_types[0]) & (entry_type <= pfi_entry_types[1])
        file.add_dated("event_log", offsets[~is_pfi])
        file.add_dated("event_log_pfi", offsets[is_pfi])
    else:
        _read_observing_log(file, file.entries("entry", section, _ENTRY_BYTES))


def _read_observing_log(file: YohkohFile, offsets: Array) -> None:
    first_byte = np.frombuffer(file.data, np.uint8)[offsets]
    continuing, left = offsets[first_byte == _CONTINUED], first_byte != _CONTINUED
    for table, structure in layout.OBSERVING.items():
        own = left & (first_byte & 0x1F == structure.version) & (first_byte >> 5 <= _LATEST_ENTRY_VERSION)
        for step in range(_ENTRY_BYTES, structure.size, _ENTRY_BYTES):
            own &= np.isin(offsets + step, continuing)
        file.add_dated(table, offsets[own])
        left &= ~own
    if left.any():
        file.findings.warn(
            f"{np.count_nonzero(left):,} entries, from byte {offsets[left][0]:,}, are cut short or have an unknown "
            "type or version; obs_other keeps their bytes"
        )
    file.add_dated("obs_other", offsets[left])
