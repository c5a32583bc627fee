"""Cut, thin and spoil a stream of telemetry by its bytes, and work out the best of several copies in the same way."""

import struct
from dataclasses import dataclass

import numpy as np

from tests.support import containers as write

GOOD = 2
# Where a tape is read from, and which gave the most.
ORIGINS = ["tape", "file", "record", "byte"]


@dataclass
class Copy:
    """A row of bytes for each block. A quality of -1 stands for a block that the copy lacks."""

    data: np.ndarray
    quality: np.ndarray


class Isee3:
    spacecraft, frames, grades = "isee3", 64, (0, 1, 2, 3)
    places = np.array(
        [
            [*range(48 + 7 * n, 55 + 7 * n), *range(496 + 3 * n, 499 + 3 * n), 688 + n, 752 + n, 816 + n]
            for n in range(64)
        ]
    )

    def __init__(self, image):
        files = write.files_of(image)
        self.header = bytearray(files[0][0])
        self.header[204:216] = files[-1][0][204:216]  # the last file's stop
        struct.pack_into(">I", self.header, 240, 0)
        blocks = np.frombuffer(b"".join(r[:3520] for each in files for r in each[1:]), np.uint8).reshape(-1, 880)
        blocks = blocks[blocks.any(axis=1)]
        quality = (blocks[:, 20:36, None] >> np.array([6, 4, 2, 0]) & 3).reshape(-1, 64)
        self.whole = Copy(blocks.copy(), quality.astype(np.int8))

    def tape(self, copy):
        blocks, quality = (each[copy.quality[:, 0] >= 0] for each in (copy.data, copy.quality))
        blocks[:, 20:36] = quality.reshape(-1, 16, 4) @ np.array([64, 16, 4, 1])
        records = (blocks[n : n + 4].tobytes().ljust(3528, b"\0") for n in range(0, len(blocks), 4))
        return write.simh([[bytes(self.header), *records]])


class Voyager:
    """Its quality words cover eight frames each, so here a frame is such a group."""

    spacecraft, frames, grades = "voyager1", 10, (0, 1, 3)
    places = 280 + np.arange(2080).reshape(10, 208)

    def __init__(self, image):
        records = [each for each in write.records_of(write.files_of(image)) if len(each) == 2360]
        data = np.frombuffer(b"".join(records), np.uint8).reshape(-1, 2360).copy()
        flags = data[:, 55:75:2]
        self.whole = Copy(data, np.select([flags & 0x02 > 0, flags > 0], [0, 1], 3).astype(np.int8))

    def tape(self, copy):
        records, quality = (each[copy.quality[:, 0] >= 0] for each in (copy.data, copy.quality))
        records[:, 55:75:2] = np.array([0x02, 0x10, 0, 0])[quality]
        records[:, 4:6] = np.arange(1, len(records) + 1).astype(">u2").view(np.uint8).reshape(-1, 2)
        return write.simh([[each.tobytes() for each in records]])


def piece(stream, first, last):
    copy = Copy(stream.whole.data.copy(), stream.whole.quality.copy())
    copy.quality[:first] = copy.quality[last:] = -1
    return copy


def degrade(stream, copy, chance, gaps=2, bad_frames=40, bit_errors=0):
    """Frames of less than good quality hold noise, and fill holds zeros."""
    present = np.flatnonzero(copy.quality[:, 0] >= 0)
    for block in chance.choice(present, bad_frames):
        frames = slice(first := chance.integers(stream.frames), first + chance.integers(1, stream.frames // 2))
        grade, places = chance.choice(stream.grades[:-1]), stream.places[frames]
        copy.quality[block, frames] = np.minimum(copy.quality[block, frames], grade)
        if grade < GOOD:
            copy.data[block, places] = chance.integers(1, 16, places.shape)
    for block in chance.choice(present, bit_errors):
        copy.data[block, chance.choice(stream.places[:, 1].ravel())] ^= 1
    copy.data[:, stream.places] *= (copy.quality > 0)[:, :, None]
    for first in chance.choice(present[1:], gaps) if len(present) > 1 else ():
        copy.quality[first : first + chance.choice([1, 2, 5, 40])] = -1
    return copy


def best_of(stream, copies):
    """Frame by frame: the best quality, then the majority, then the last of `copies`."""
    best = Copy(stream.whole.data.copy(), np.max([each.quality for each in copies], axis=0))
    contents = np.array([each.data[:, stream.places] for each in copies[::-1]])
    top = np.array([each.quality == best.quality for each in copies[::-1]])
    votes = sum((contents == other).all(axis=3) & is_top for other, is_top in zip(contents, top, strict=True))
    chosen = (votes * top).argmax(axis=0)
    best.data[:, stream.places] = np.take_along_axis(contents, chosen[None, :, :, None], axis=0)[0]
    return best


def numbers(tables):
    return {name: table.drop_columns([c for c in ORIGINS if c in table.column_names]) for name, table in tables.items()}
