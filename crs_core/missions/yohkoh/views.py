"""Search Yohkoh's road maps, and read its SXT images."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from crs_core.basics import tables
from crs_core.basics.choices import check_choice
from crs_core.basics.user_times import iso, to_ms
from crs_core.missions.interface import Image, Tables
from crs_core.missions.yohkoh.layout import INSTRUMENT_OF_FILE, ROADMAPS
from crs_core.missions.yohkoh.reformatted import MODES
from crs_core.missions.yohkoh.schema import KEYS

_LOG_COLUMNS = ["time", "instrument", "file_type", "mode", "telemetry_rate", "file", "data_set", "byteskip"]
_FILTERS_A = (None, "Open", "Narrow band", "Quartz lens", "Diffuser", "Wide band", "Neutral density", None)
_FILTERS_B = (None, "Open", "Al 1400 A", "Al/Mg/Mn", "Be 100 um", "Al 12 um", "Mg 3 um", None)
_EXPOSURE_MODES = ("normal", "dark", "LTF", None)
_SUMMING = (1, 2, None, 4)
_AS_STORED = "pixels are as stored, with no dark frame, exposure or pointing applied"
_COMPRESSED = "the values are still compressed, and so not proportional to brightness"


def observing_log(
    store: Tables, start: int | None, stop: int | None, instrument: str | None = None, mode: str | None = None
) -> pa.Table:
    """Yohkoh's road maps. `instrument` may be a file type too, such as SFR."""
    log = store.table("yohkoh", "roadmap", start, stop, _LOG_COLUMNS)
    if instrument:
        check_choice(
            "instrument or file type", instrument.upper(), list(dict.fromkeys([*ROADMAPS, *INSTRUMENT_OF_FILE]))
        )
        log = log.filter((pc.field("instrument") == instrument.upper()) | (pc.field("file_type") == instrument.upper()))
    if mode:
        check_choice("mode", mode.lower(), list(MODES.values()))
        log = log.filter(pc.field("mode") == mode.lower())
    return log


def sxt_images(store: Tables, start: int | None, stop: int | None) -> Iterator[Image]:
    indexes = {_key(row): row for row in store.table("yohkoh", "sxt_index", start, stop).to_pylist()}
    for row in store.table("yohkoh", "sxt_ground_index", start, stop).to_pylist():
        seconds = row["aexp"] or (row["aexp_us"] or 0) / 1e6
        if 0 < seconds < np.inf and _key(row) in indexes:
            indexes[_key(row)]["exposure_s"] = seconds
    for piece in store.pieces("yohkoh", "sxt_images", start, stop):
        for image in piece.to_pylist():
            pixels = np.frombuffer(image["pixels"], np.dtype(image["pixel_type"]).newbyteorder("<"))
            cards = [each for each in _cards(image, indexes[_key(image)], store.snapshot.number) if each[1] is not None]
            notes = [_AS_STORED, *[_COMPRESSED] * _is_compressed(image)]
            yield Image(pixels.reshape(image["height"], image["width"]).copy(), _units(image), cards, notes)


def _units(image: dict[str, Any]) -> str:
    return "DN" if image["encoding"] == "full value" else f"DN ({image['encoding']})"


def _is_compressed(image: dict[str, Any]) -> bool:
    return image["encoding"] in ("compressed", "logarithmic")


def _key(row: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(row[name] for name in tables.key_names(pa.schema(KEYS)))


def _cards(image: dict[str, Any], index: dict[str, Any], snapshot: int) -> list[tuple[str, Any, str]]:
    """No world coordinates: the report calls its pointing temporary. Only ground tests have exposures in seconds."""
    return [
        ("TELESCOP", "Yohkoh", ""),
        ("INSTRUME", "SXT", ""),
        ("DATE-OBS", iso(to_ms(image["time"])).removesuffix("Z"), "when the image was commanded"),
        ("TIMESYS", "UTC", ""),
        ("BUNIT", _units(image), "uncalibrated"),
        ("COMPRESS", _is_compressed(image), "values are still compressed"),
        ("FILETYPE", image["file_type"], ""),
        ("SERIAL", index["serial_num"], "serial number of the image"),
        ("FILTER_A", _FILTERS_A[index["periph"] & 7], ""),
        ("FILTER_B", _FILTERS_B[index["periph"] >> 3 & 7], ""),
        ("EXPMODE", _EXPOSURE_MODES[index["explevmode"] >> 6], ""),
        ("EXPLEVEL", index["explevmode"] & 0x3F, "exposure level"),
        ("EXPTIME", index.get("exposure_s"), "[s] actual exposure of a ground test"),
        ("EXPDUR", index["expdur"], "exposure duration, mailbox value"),
        ("EXPLAT", index["explat"], "exposure latency, mailbox value"),
        ("SUMMING", _SUMMING[index["imgparam"] & 3], "CCD pixels along a side of each pixel"),
        *(
            (f"CORNER_{axis}", value, "starting corner, CCD pixels")
            for axis, value in zip("XY", index["corner_sav"], strict=True)
        ),
        *(
            (f"FOV_{axis}", value, "[arcsec] field centre from Sun centre")
            for axis, value in zip(("YAW", "PTCH"), index["fov_center"], strict=True)
        ),
        ("SNAPSHOT", snapshot, "of the crs store"),
    ]
