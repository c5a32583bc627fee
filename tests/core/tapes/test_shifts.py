"""Bytes gained or lost just so that the framing seems to hold. The shifted record must not be used."""

import pytest

from crs_core.missions.isee3 import edr as isee3
from crs_core.missions.voyager import edr as voyager
from crs_core.reading.opening import open_tape
from crs_core.settings.schema import Limits
from crs_core.tapes import aws
from tests.support import containers as write
from tests.support.data import NEW_YEAR, VOYAGER

ISEE3_FILES = [records[:20] for records in write.files_of(NEW_YEAR.read_bytes())]
VOYAGER_FILES = [write.files_of(VOYAGER.read_bytes())[0][:20]]


def salvage(data, position, change, reader=isee3):
    """The records that are used, after `change` bytes are added or taken away."""
    damaged = data[:position] + b"\x55" * change + data[position - min(change, 0) :]
    image = reader.open_edr(open_tape(damaged, Limits())[0]).image
    records = [image.data[offset : offset + length] for offset, length in image.records[["offset", "length"]].tolist()]
    return records, image.findings.bytes_lost


def without(files, index):
    return [record for n, record in enumerate(each for records in files for each in records) if n != index]


@pytest.mark.parametrize(
    ("writer", "position", "change", "hit"),
    [
        pytest.param(write.aws, 5 * 3534 + 400, 2, 5, id="AWS: the next length moves to where the last one's is"),
        pytest.param(write.aws, 19 * 3534 + 400, -4, 19, id="AWS: so does the length after a tape mark"),
        pytest.param(write.simh, 20 * 3536 + 2820, -8, 20, id="SIMH: a short block after a mark spares the last"),
        pytest.param(write.prefixed, 19 * 3530 + 200, 4, 19, id="prefixed: zeros read as marks before a header"),
        pytest.param(write.prefixed, 46_799, 1105, 13, id="prefixed: data read as lengths repeats 255"),
        pytest.param(write.prefixed, 50_419, 495, 14, id="prefixed: data read as lengths repeats 9728"),
        pytest.param(write.prefixed, 28_684, -1428, 8, id="prefixed: data read as lengths repeats at once"),
    ],
)
def test_only_the_isee3_record_that_was_hit_is_lost(writer, position, change, hit):
    records, lost = salvage(writer(ISEE3_FILES), position, change)
    assert records == without(ISEE3_FILES, hit)
    assert lost >= 3520 + min(change, 0)


def test_data_pushed_into_the_spare_bytes_shows_that_a_mark_is_false():
    first, second = ISEE3_FILES
    files = [[*first[:19], first[19][:3518] + b"\x07\x07" + bytes(8)], second]
    assert salvage(write.prefixed(files), 19 * 3530 + 3000, 2)[0] == without(files, 19)
    assert salvage(write.prefixed(files, marks=True), 0, 0) == (without(files, None), 0)


def test_spare_bytes_that_every_record_uses_are_no_sign_of_damage():
    files = [[header, *(record[:-8] + b"IN USE  " for record in records)] for header, *records in ISEE3_FILES]
    assert salvage(write.prefixed(files, marks=True), 0, 0) == (without(files, None), 0)


def test_two_blocks_of_zeros_inside_a_record_do_not_pass_for_padding():
    data, position = write.flat(ISEE3_FILES), 17 * 3528 + 3000
    assert salvage(data[:position] + bytes(1760) + data[position:], 0, 0)[0] == without(ISEE3_FILES, 17)


@pytest.mark.parametrize("change", [716, 2 * 716, 716 - 2360])
def test_a_hole_the_size_of_another_kind_of_record_does_not_vouch_for_a_voyager_record(change):
    start = 716 + 7 * 2360
    records, _ = salvage(write.flat(VOYAGER_FILES), start + 1039, change, voyager)
    assert set(records) <= set(without(VOYAGER_FILES, 8))
    assert len(records) >= 18


@pytest.mark.parametrize("length", [64, 160])
def test_aws_blocks_whose_length_looks_like_flags_are_whole(length):
    files = [[bytes(length)] * 5, [bytes(length)] * 5]
    image = aws.read(write.aws(files), Limits())
    assert (image.blocks, image.findings.bytes_lost) == (10, 0)
