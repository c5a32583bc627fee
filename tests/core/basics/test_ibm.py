"""IBM floats."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crs_core.basics import ibm
from crs_core.basics.errors import CrsError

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
