"""IBM standard labels: 80-byte blocks that name the volume and its files, and hold no data."""

import re
from dataclasses import replace

import numpy as np

from crs_core.basics.ibm import EBCDIC
from crs_core.tapes.image import TapeImage

LABEL_BYTES = 80
_LABEL = re.compile(r"(VOL|HDR|EOF|EOV|UHL|UTL|UVL)[1-9]")


def without_labels(image: TapeImage) -> TapeImage:
    records = image.records.copy()
    labels: list[str] = []
    for index in np.flatnonzero((records["length"] == LABEL_BYTES) | records["unframed"]):
        start = int(records["offset"][index])
        end = start + int(records["length"][index])
        while end - start >= LABEL_BYTES and (text := _label_at(image.data, start)):
            labels.append(text)
            start += LABEL_BYTES
        trailers = len(labels)
        while end - start >= LABEL_BYTES and (text := _label_at(image.data, end - LABEL_BYTES)):
            labels.insert(trailers, text)
            end -= LABEL_BYTES
        records["position"][index] += start - records["offset"][index]
        records["offset"][index], records["length"][index] = start, end - start
    return replace(image, records=records[records["length"] > 0], labels=tuple(labels))


def is_label(data: bytes, offset: int) -> bool:
    return _label_at(data, offset) is not None


def _label_at(data: bytes, offset: int) -> str | None:
    for encoding in (EBCDIC, "latin-1"):
        text = data[offset : offset + LABEL_BYTES].decode(encoding)
        if _LABEL.match(text):
            return "".join(letter if letter.isprintable() else " " for letter in text).rstrip()
    return None
