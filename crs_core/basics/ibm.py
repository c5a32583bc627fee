"""IBM System/360 numbers and text."""

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.basics.errors import CrsError

EBCDIC = "cp037"
_FRACTION_BITS = 24
_LARGEST = (1 - 2.0**-_FRACTION_BITS) * 16.0**63


def to_float(words: Array) -> Array:
    """A sign, a 7-bit power of 16 in excess 64, and a 24-bit fraction. Every one is exact as a float64."""
    words = words.astype(np.uint32)
    magnitude = np.ldexp(words & 0xFF_FFFF, 4 * ((words >> 24 & 0x7F).astype(np.int32) - 64) - _FRACTION_BITS)
    values: Array = np.where(words >> 31, -magnitude, magnitude)
    return values


def from_float(values: Array) -> Array:
    """To the nearest IBM float. One too small becomes 0, and one too large is an error."""
    values = np.asarray(values, np.float64)
    if not (np.abs(values) <= _LARGEST).all():
        raise CrsError(f"{values[~(np.abs(values) <= _LARGEST)][0]} does not fit in an IBM float")
    mantissa, binary = np.frexp(np.abs(values))
    power = -(-binary // 4)
    fraction = np.rint(np.ldexp(mantissa, _FRACTION_BITS + binary - 4 * power)).astype(np.int64)
    carried = fraction >> _FRACTION_BITS
    power, fraction = power + carried + 64, fraction >> 4 * carried
    return np.where((fraction == 0) | (power < 0), 0, (values < 0) * 2**31 | power << 24 | fraction).astype(np.uint32)


def text(data: bytes) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in data.decode(EBCDIC)).split())
