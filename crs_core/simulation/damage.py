"""Write records as a SIMH image, with the faults that befall a tape rather than a spacecraft."""

from crs_core.simulation.scenario import Scenario
from crs_core.tapes import simh


def tape_image(files: list[list[bytes]], scenario: Scenario) -> bytes:
    """The faults strike the last file, and never its first record, which is a header."""
    header, *records = files[-1]
    for index in range(len(records))[scenario.fault_rows("wrong-length", len(records))]:
        records[index] = records[index][:-528]
    flagged = [records[index] for index in range(len(records))[scenario.fault_rows("flagged-record", len(records))]]
    image = bytearray(simh.write([*files[:-1], [header, *records]]))
    for record in flagged:
        start = image.rindex(record)
        image[start - 1] = image[start + len(record) + 3] = 0x80
    return bytes(image[: -len(records[-1]) // 2] if "cut-short" in scenario.faults else image)
