"""IBM's variable-length records."""

import pytest

from crs_core.settings.schema import Limits
from crs_core.tapes.blocking import logical_records
from crs_core.tapes.containers import readings
from tests.support import containers as write
from tests.support.data import public


def deblocked(data):
    image = logical_records(next(iter(readings(data, Limits()))))
    return [image.record(index) for index in range(len(image.records))], image


def test_a_real_vb_tape_of_1978():
    records, image = deblocked(public("tape-images/LJS009_part1_39blks.tap").read_bytes())
    assert (len(records), image.findings.bytes_lost) == (468, 0)


def test_a_real_vs_file_is_the_same_in_both_of_its_containers():
    plain, packed = (deblocked(public(f"tape-images/test_tape.{end}").read_bytes())[0] for end in ("aws", "het"))
    assert plain == packed
    # An unloaded partitioned data set begins with IEBCOPY's signature.
    assert plain[0][:4] == bytes.fromhex("00ca6d0f")


BLOCKS = {
    "whole": "000e0000 00050000 41 00050000 42",
    "first": "000a0000 00060100 6162",
    "middle": "000a0000 00060300 6364",
    "last": "000f0000 00060200 6566 00050000 43",
    "padded": "00090000 00050000 44 000000000000000000",
    "overlong": "000a0000 00070300 6364",
    "short": "000b0000 00060300 6364",
}


@pytest.mark.parametrize(
    ("blocks", "expected", "warning"),
    [
        ("whole first middle middle last padded", "A B abcdcdef C D", ""),
        ("whole middle last", "A B C", "start is missing"),
        ("first middle whole", "A B", "has no end"),
        ("whole first", "A B", "has no end"),
        ("first first last", "abef C", "has no end"),
        ("first overlong last", "C", "do not add up"),
        ("first short last", "C", "do not add up"),
    ],
)
def test_a_spanned_record_is_whole_or_reported_lost(blocks, expected, warning):
    records, image = deblocked(write.simh([[bytes.fromhex(BLOCKS[name]) for name in blocks.split()]]))
    assert records == expected.encode().split()
    assert warning in "".join(image.findings.lines())
    assert bool(image.findings.bytes_lost) == bool(warning)


def test_a_read_error_in_any_segment_flags_the_record():
    first, middle, last = (bytes.fromhex(BLOCKS[name]) for name in ("first", "middle", "last"))
    _, image = deblocked(write.simh_block(first) + write.simh_block(middle, flag=1 << 31) + write.simh([[last]]))
    assert image.records["flagged"].tolist() == [True, False]
