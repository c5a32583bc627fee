"""Write records as a SIMH image, with the faults that befall a tape rather than a spacecraft."""

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.simulation.scenario import Scenario
from crs_core.tapes import simh


def tape_order(count: int, scenario: Scenario) -> Array:
    """Which blocks reach the tape, and in what order."""
    copies = np.ones(count, np.int64)
    copies[scenario.fault_rows("gap", count, max(count // 30, 2))] = 0
    copies[scenario.fault_rows("repeat", count, 4)] = 2
    order = np.arange(count)
    swapped = scenario.fault_rows("backwards", count, 4)
    order[swapped] = np.roll(order[swapped], 2)
    return np.repeat(order, copies[order])


def tape_image(files: list[list[bytes]], scenario: Scenario) -> bytes:
    """The faults strike the last file, and never its first record, which is a header."""
    header, *records = files[-1]
    usual = [index for index, record in enumerate(records) if len(record) == len(records[0])]
    for index in usual[scenario.fault_rows("wrong-length", len(usual))]:
        records[index] = records[index][:-528]
    flagged = [records[index] for index in usual[scenario.fault_rows("flagged-record", len(usual))]]
    image = bytearray(b"".join(simh.frame([*files[:-1], [header, *records]])))
    for record in flagged:
        start = image.rindex(record)
        image[start - 1] = image[start + len(record) + 3] = 0x80
    return bytes(image[: -len(records[-1]) // 2] if "cut-short" in scenario.faults else image)
