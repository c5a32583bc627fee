"""Every way in which a file's bytes could be a tape. The formats decide which is right."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from crs_core.basics.arrays import run_starts
from crs_core.basics.errors import TapeError
from crs_core.settings.schema import Limits
from crs_core.tapes import aws, blocking, prefixed, simh
from crs_core.tapes.findings import Findings, combined
from crs_core.tapes.image import TapeImage, files_in_turn, flat_image
from crs_core.tapes.labels import without_labels
from crs_core.tapes.mangling import is_text
from crs_core.tapes.unwrapping import unwrap

CONFIRMED = ("simh", "aws", "het", "fortran")
"""The containers that write every length twice."""
SWAPPED, DEBLOCKED, JOINED = "swapped byte pairs", "IBM descriptors", "blocks that cut records"
_BLOCKS_SAMPLED = 32

Opener = Callable[[bytes, Limits], TapeImage | None]


def _marked(markers: simh.Markers, data: bytes, limits: Limits) -> TapeImage | None:
    return markers.read(data, limits) if markers.recognise(data) else None


def _aws(data: bytes, limits: Limits) -> TapeImage | None:
    return aws.read(data, limits) if aws.recognise(data) else None


def _prefixed(styles: tuple[prefixed.Style, ...], data: bytes, limits: Limits) -> TapeImage | None:
    found = prefixed.recognise(data, styles)
    image = prefixed.read(data, *found, limits) if found else None
    # The zeros of a wider length read as a tape mark before every record, and would hide bytes that were lost.
    return None if image and image.blocks >= 6 and image.tape_marks > 0.8 * image.blocks else image


def _segmented(container: str, style: prefixed.Style, data: bytes, limits: Limits) -> TapeImage | None:
    if (segments := _prefixed((style,), data, limits)) is None:
        return None
    return replace(blocking.coded_records(segments, vms=style is prefixed.VMS_SEGMENTS), container=container)


def _ibm_blocks(data: bytes, limits: Limits) -> TapeImage | None:
    records = blocking.logical_records(flat := without_labels(flat_image(data)))
    return None if records is flat else replace(records, container="ibm-bdw")


# Those that ask the most of a file come first, for a file that no format knows is described by the first that fits.
_OPENERS: list[tuple[tuple[str, ...], Opener]] = [
    (("simh", "fortran"), partial(_marked, simh.SIMH)),
    (("aws", "het"), _aws),
    *((("fortran",), partial(_marked, markers)) for markers in simh.FORTRAN),
    (("ibm-bdw",), _ibm_blocks),
    (("ibm-rdw",), partial(_segmented, "ibm-rdw", prefixed.IBM_RECORDS)),
    (("vms",), partial(_segmented, "vms", prefixed.VMS_SEGMENTS)),
    *((("length-prefixed",), partial(_prefixed, styles)) for styles in prefixed.STYLES_OF_WIDTH.values()),
    (("flat",), lambda data, limits: flat_image(data)),
]


def is_sound(image: TapeImage) -> bool:
    """So many blocks, each with its length confirmed, are no accident."""
    return image.blocks > 8 and image.findings.bytes_lost < image.size / 10 and _is_confirmed(image)


def _is_mostly_framed(image: TapeImage) -> bool:
    return image.blocks >= 3 and image.findings.bytes_lost < image.size / 2 and _is_confirmed(image)


def _is_confirmed(image: TapeImage) -> bool:
    """Data that repeats one word, such as a steady count, confirms it as a length. Such blocks are full of that word."""
    if image.container not in CONFIRMED:
        return False
    sample = image.records[:: 1 + len(image.records) // _BLOCKS_SAMPLED][["offset", "length"]].tolist()
    echoes = 0
    for offset, length in sample:
        word = length.to_bytes(4)
        times = max(image.data.count(each, offset, offset + length) for each in (word, word[::-1]))
        echoes += 4 * len(word) * times >= length
    return 2 * echoes <= len(sample)


def file_readings(data: bytes, limits: Limits, container: str | None = None) -> Iterator[TapeImage | TapeError]:
    """Of a file that is not wrapped: the plain readings, then those that undo something more.

    A reading that passes a limit comes as its error, which matters only if no other reading is right.
    """
    plain: list[TapeImage] = []
    for reading in _opened(data, limits, container):
        # A flat reading would take length words for data.
        if isinstance(reading, TapeImage) and reading.container == "flat" and any(map(_is_mostly_framed, plain)):
            continue
        yield reading
        if isinstance(reading, TapeImage):
            plain.append(reading)
            if is_sound(reading):
                break
    for image in plain:
        if image.container != "flat" and len(image.records):
            yield from _deblocked(image)
            yield without_labels(_with_records_swapped(image))
            if image.container in CONFIRMED and not (image.findings.count or image.records["flagged"].any()):
                yield _with_blocks_joined(image)
    for reading in _opened(_swapped(data), limits, container):
        if isinstance(reading, TapeImage) and not (reading.container == "flat" and any(map(_is_mostly_framed, plain))):
            yield (image := replace(reading, undone=(SWAPPED,)))
            yield from _deblocked(image)


def readings(data: bytes, limits: Limits) -> Iterator[TapeImage]:
    """The ways to read a file, likeliest first, with no regard to what its records hold. An archive has one."""
    found = unwrap(data, limits)
    if found.archive:
        parts = [next(readings(file.data, limits)) for file in found.files if file.data]
        ways: Iterator[TapeImage | TapeError] = iter(
            [files_in_turn(found.archive, parts, combined(part.findings for part in parts), limits)]
        )
    else:
        ways = file_readings(found.files[0].data, limits)
    for image in ways:
        if isinstance(image, TapeError):
            raise image
        yield replace(image, compression=found.compression, findings=combined([found.findings, image.findings]))


def _opened(data: bytes, limits: Limits, container: str | None) -> Iterator[TapeImage | TapeError]:
    # Text repeats itself so evenly that it can pass for lengths.
    for names, opener in _OPENERS[-1:] if container is None and is_text(data) and not _is_framed(data) else _OPENERS:
        try:
            if container in (None, *names) and (image := opener(data, limits)):
                bare = without_labels(image)
                yield replace(bare, labels=image.labels + bare.labels)
        except TapeError as error:
            yield error


def _is_framed(data: bytes) -> bool:
    """A tape may hold text, and then its very first bytes are a length."""
    return not is_text(data[:16])


def _deblocked(image: TapeImage) -> Iterator[TapeImage]:
    if image.container != "flat":
        for records in (blocking.logical_records(image), blocking.described_records(image)):
            if records is not None and records is not image:
                yield replace(records, undone=(*image.undone, DEBLOCKED), unconfirmed=False)


def _swapped(data: bytes) -> bytes:
    """As `dd conv=swab` does: an odd last byte stays."""
    return np.frombuffer(data, np.uint16, len(data) // 2).byteswap().tobytes() + data[len(data) // 2 * 2 :]


def _with_records_swapped(image: TapeImage) -> TapeImage:
    """A drive or its adapter swapped them, and the program that made the image wrote sound lengths."""
    records = image.records.copy()
    records["offset"] = np.cumsum(records["length"]) - records["length"]
    data = b"".join(_swapped(image.record(index)) for index in range(len(records)))
    return replace(image, data=data, records=records, undone=(SWAPPED,))


def _with_blocks_joined(image: TapeImage) -> TapeImage:
    """A flat file that was copied to tape again, in blocks of any size."""
    first = run_starts(image.records["file"])
    runs = image.records[first]
    runs["length"], runs["unframed"] = np.add.reduceat(image.records["length"], first), True
    runs["offset"] = np.cumsum(runs["length"]) - runs["length"]
    return replace(image, data=image.joined(), records=runs, findings=Findings(), undone=(JOINED,))
