"""SXT images as FITS."""

import os
from typing import Any

import numpy as np
import pyarrow as pa

from crs_core.basics import tables
from crs_core.basics.errors import CrsError
from crs_core.basics.user_files import replacing
from crs_core.basics.user_times import iso, to_ms
from crs_core.missions.interface import Tables
from crs_core.missions.yohkoh.schema import KEYS

SUFFIXES = (".fits", ".fit", ".fts")
_FILTERS_A = (None, "Open", "Narrow band", "Quartz lens", "Diffuser", "Wide band", "Neutral density", None)
_FILTERS_B = (None, "Open", "Al 1400 A", "Al/Mg/Mn", "Be 100 um", "Al 12 um", "Mg 3 um", None)
_EXPOSURE_MODES = ("normal", "dark", "LTF", None)
_SUMMING = (1, 2, None, 4)


def export_fits(store: Tables, path: str | os.PathLike[str], start: int | None, stop: int | None) -> int:
    """The first image is the primary one, and the others are extensions. Returns how many there are."""
    try:
        from astropy.io import fits
    except ImportError:
        raise CrsError("FITS needs astropy; install it with `pip install astropy`, or crs's extra `fits`") from None
    indexes = {_key(row): row for row in store.table("yohkoh", "sxt_index", start, stop).to_pylist()}
    for row in store.table("yohkoh", "sxt_ground_index", start, stop).to_pylist():
        seconds = row["aexp"] or (row["aexp_us"] or 0) / 1e6
        if 0 < seconds < np.inf and _key(row) in indexes:
            indexes[_key(row)]["exposure_s"] = seconds
    images = fits.HDUList()
    for piece in store.pieces("yohkoh", "sxt_images", start, stop):
        for image in piece.to_pylist():
            pixels = np.frombuffer(image["pixels"], np.dtype(image["pixel_type"]).newbyteorder("<"))
            unit = (fits.ImageHDU if images else fits.PrimaryHDU)(
                pixels.reshape(image["height"], image["width"]).copy()
            )
            for keyword, value, comment in _cards(image, indexes[_key(image)], store.snapshot.number):
                if value is not None:
                    unit.header[keyword] = value, comment
            images.append(unit)
    if not images:
        raise CrsError("no SXT image is in that period; `crs list yohkoh --instrument SXT` lists them")
    with replacing(path) as partial:
        images.writeto(partial, checksum=True)
    return len(images)


def _key(row: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(row[name] for name in tables.key_names(pa.schema(KEYS)))


def _cards(image: dict[str, Any], index: dict[str, Any], snapshot: int) -> list[tuple[str, Any, str]]:
    """No world coordinates: the report calls its pointing temporary. Only ground tests have exposures in seconds."""
    return [
        ("TELESCOP", "Yohkoh", ""),
        ("INSTRUME", "SXT", ""),
        ("DATE-OBS", iso(to_ms(image["time"])).removesuffix("Z"), "when the image was commanded"),
        ("TIMESYS", "UTC", ""),
        ("BUNIT", "DN" if image["encoding"] == "full value" else f"DN ({image['encoding']})", "uncalibrated"),
        ("COMPRESS", image["encoding"] in ("compressed", "logarithmic"), "values are still compressed"),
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
