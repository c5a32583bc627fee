"""The pixels of SXT images, and what they stand for."""

from typing import Any

import numpy as np

from crs_core.basics import tables
from crs_core.basics.arrays import Array
from crs_core.missions.yohkoh import layout
from crs_core.missions.yohkoh.compression import DATA_NUMBERS
from crs_core.missions.yohkoh.data_sets import PIXEL_TYPES, DataSet
from crs_core.missions.yohkoh.file import YohkohFile

_BYTE_ENCODINGS = ("compressed", "low 8 bits", "high 8 bits", "compressed")
_RECOMPRESSIONS = {1: "compressed", 2: "logarithmic"}
_IS_COMPRESSED = 0x10


def image_columns(file: YohkohFile, sets: list[DataSet], word_types: Array, index: Array) -> dict[str, Any]:
    encodings, pixels, decompressed = [], [], []
    for each, word_type, parameters in zip(sets, word_types.tolist(), index["imgparam"].tolist(), strict=True):
        _, offset, size = each.parts[-1]
        pixel_type, data = PIXEL_TYPES[word_type & 0xF], file.data[offset : offset + size]
        encoding, is_certain = _encoding(file, each, word_type, parameters)
        by_table = is_certain and (pixel_type, encoding) == ("uint8", "compressed")
        encodings.append(encoding)
        pixels.append(_little_endian(file, data, pixel_type))
        decompressed.append(DATA_NUMBERS[np.frombuffer(data, np.uint8)].tobytes() if by_table else None)
    return {
        "width": index["shape_sav"][:, 0],
        "height": index["shape_sav"][:, 1],
        "pixel_type": tables.labelled(word_types & 0xF, PIXEL_TYPES),
        "encoding": encodings,
        "pixels": pixels,
        "decompressed_pixels": decompressed,
    }


def _encoding(file: YohkohFile, data_set: DataSet, word_type: int, parameters: int) -> tuple[str, bool]:
    """And whether it is certain: a processed image keeps the index of the raw one that it was made from."""
    if word_type & 0xF:
        return "compressed" if word_type & _IS_COMPRESSED else "full value", True
    steps = [offset for table, offset, _ in data_set.parts if table == "sxt_processing_index"]
    if steps and file.version_at(steps[-1]) == layout.LATER_PROCESSING_INDEX.version:
        stated = int(file.read(layout.LATER_PROCESSING_INDEX, steps[-1:])["q_compression"][0])
        if stated in _RECOMPRESSIONS:
            return _RECOMPRESSIONS[stated], True
    if file.file_type in layout.DESATURATED_FILES:
        return "logarithmic", True
    encoding = "compressed" if word_type & _IS_COMPRESSED else _BYTE_ENCODINGS[parameters >> 2 & 3]
    return encoding, not steps and file.file_type in layout.RAW_IMAGE_FILES


def _little_endian(file: YohkohFile, data: bytes, pixel_type: str) -> bytes:
    kind = np.dtype(pixel_type)
    stored = kind.newbyteorder(file.encoding.byte_order)
    pixels = file.encoding.reals(np.frombuffer(data, np.uint8)) if kind.kind == "f" else np.frombuffer(data, stored)
    return pixels.astype(kind.newbyteorder("<")).tobytes()
