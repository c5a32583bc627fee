"""Runs of whole blocks are read in one go, and give what reading each block by itself does."""

import numpy as np
import pytest

from crs_core.basics.errors import TooLarge
from crs_core.settings.schema import Limits
from crs_core.tapes import simh


def damaged_image(markers, chance):
    data = bytearray()
    for length in chance.choice([0, 13, 20, 20, 20, 64], 60).tolist():
        word = (length | (length and chance.random() < 0.1) << 31).to_bytes(markers.width, markers.order)
        data += word + chance.bytes(length) + bytes(length % 2 and chance.random() < 0.7) + word if length else word
    for place in chance.integers(len(data), size=chance.integers(4)).tolist():
        data[place : place + chance.choice([0, 1, markers.width])] = chance.bytes(chance.integers(2))
    return bytes(data[: len(data) - chance.integers(2) * chance.integers(30)])


@pytest.mark.parametrize("markers", [simh.SIMH, *simh.FORTRAN], ids=lambda each: f"{each.width}-{each.order}")
def test_damaged_images_read_alike_either_way(markers, monkeypatch):
    chance = np.random.default_rng(0)
    images = [damaged_image(markers, chance) for _ in range(100)]

    def read():
        found = (markers.read(data, Limits()) for data in images)
        return [(each.records.tolist(), each.tape_marks, each.findings) for each in found]

    in_runs = read()
    monkeypatch.setattr(simh.Markers, "_whole_blocks", lambda *_: ([], []))
    assert in_runs == read()


def test_a_run_counts_towards_the_limit_of_blocks():
    data = b"".join(simh.frame([[b"twelve bytes"] * 10]))
    assert simh.read(data, Limits(tape_blocks=12)).blocks == 10
    with pytest.raises(TooLarge):
        simh.read(data, Limits(tape_blocks=11))
