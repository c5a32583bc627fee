"""IBM floats, and IBM's variable-length records."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crs_core.basics import ibm
from crs_core.basics.errors import CrsError
from crs_core.settings.schema import Limits
from crs_core.tapes.blocking import logical_records
from crs_core.tapes.containers import readings
from tests.support import containers as write
from tests.support.data import public

EXACT = {
    0x00000000: 0.0,
    0x41100000: 1.0,
    0xC1100000: -1.0,
    0x40800000: 0.5,
    0x42640000: 100.0,
    0x43384000: 900.0,
    0xC276A000: -118.625,
    0x3F100000: 1 / 256,
    0x00100000: 16.0**-65,
    0x7FFFFFFF: 16.0**63 - 16.0**57,
}


@pytest.mark.parametrize(("word", "value"), EXACT.items())
def test_known_words_go_both_ways(word, value):
    assert ibm.to_float(np.array([word], ">u4")).tolist() == [value]
    assert ibm.from_float(np.array([value])).tolist() == [word]


@pytest.mark.parametrize(("value", "word"), [(0.1, 0x4019999A), (16 - 1e-9, 0x42100000), (1e-90, 0), (-0.0, 0)])
def test_other_values_go_to_the_nearest_word(value, word):
    assert ibm.from_float(np.array([value])).tolist() == [word]


def test_a_word_need_not_be_normalised():
    assert ibm.to_float(np.array([0x46000384, 0x42000000])).tolist() == [900, 0]


@pytest.mark.parametrize("value", [1e76, -1e76, np.inf, np.nan])
def test_a_value_with_no_word_is_refused(value):
    with pytest.raises(CrsError, match="does not fit"):
        ibm.from_float(np.array([1, value]))


@given(st.integers(0, 255), st.integers(0x100000, 0xFFFFFF), st.floats(1e-70, 1e70))
def test_words_come_back_exactly_and_values_to_21_bits(first, fraction, value):
    word = first << 24 | fraction
    assert ibm.from_float(ibm.to_float(np.array([word]))).tolist() == [word]
    assert abs(ibm.to_float(ibm.from_float(np.array([value])))[0] - value) <= value * 2**-21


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
