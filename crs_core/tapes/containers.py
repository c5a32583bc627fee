"""Tell a file's container by its content, and open it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crs_core import text
from crs_core.errors import TapeError
from crs_core.findings import Findings, combined
from crs_core.settings import Limits
from crs_core.tapes import aws, bundle, prefixed, simh
from crs_core.tapes.compression import decompress
from crs_core.tapes.image import TapeImage, check_blocks, check_size, flat_image
from crs_core.tapes.labels import without_labels


def readings(data: bytes, limits: Limits) -> Iterator[TapeImage]:
    """The ways to read a file, likeliest first.

    A flat file can look framed by chance, so a second reading takes the bytes as they are;
    the format that finds its records in a reading decides.
    """
    check_size(len(data), limits)
    findings = Findings()
    data, compression = decompress(data, limits, findings)
    if not data:
        raise TapeError("is cut short before its first record" if findings.warnings else "is empty")
    is_bundle = bundle.recognise(data)
    for framed in (True, False):
        image = _open_bundle(data, limits, framed) if is_bundle else _open_file(data, limits, framed)
        findings_so_far = combined([findings, image.findings])
        yield without_labels(replace(image, compression=compression, findings=findings_so_far))
        # SIMH, AWS and HET confirm every length, so many blocks of theirs are no accident.
        if image.container == "flat" or (image.container in ("simh", "aws", "het") and image.blocks > 8):
            return


def _open_file(data: bytes, limits: Limits, framed: bool) -> TapeImage:
    if framed and simh.recognise(data):
        return simh.read(data, limits)
    if framed and aws.recognise(data):
        return aws.read(data, limits)
    if framed and not _is_text(data) and (found := prefixed.recognise(data)):
        return prefixed.read(data, *found, limits)
    return flat_image(data)


def _is_text(data: bytes) -> bool:
    return all(" " <= letter <= "~" or letter in "\t\n" for letter in text.decode(data[:512], "replace"))


def _open_bundle(data: bytes, limits: Limits, framed: bool) -> TapeImage:
    container = "folder" if bundle.is_folder(data) else "tar"
    findings = Findings()
    parts: list[TapeImage] = []
    records = []
    size = files = blocks = 0
    for name, stored in bundle.members(data, limits, findings):
        own = Findings()
        plain, _ = decompress(stored, limits, own)
        part = _open_file(plain, limits, framed)
        findings.absorb(combined([own, part.findings]), prefix=f"{name}: ")
        placed = part.records.copy()
        placed["offset"] += size
        placed["file"] += files
        parts.append(part)
        records.append(placed)
        size, blocks = size + len(part.data), blocks + part.blocks
        files = int(placed["file"].max(initial=files + 1))
        check_size(size, limits)
        check_blocks(blocks, limits)
    if not size:
        raise TapeError(f"is an empty {container}")
    marks = sum(max(part.tape_marks, 1) for part in parts)
    joined = b"".join(part.data for part in parts)
    return TapeImage(container, joined, np.concatenate(records), blocks, marks, findings)
