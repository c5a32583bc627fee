"""The quasi-logarithmic rate codes that several missions share: a 5-bit shift, then a mantissa."""

from functools import cache

import numpy as np

from crs_core.basics.arrays import Array


@cache
def counts_of_code(bits: int) -> Array:
    """The count for each 10-bit or 12-bit code: the middle of the range that compresses to it."""
    mantissa_bits = bits - 5
    shift, mantissa = np.divmod(np.arange(1 << bits), 1 << mantissa_bits)
    counts = (((1 << mantissa_bits) + mantissa) << (23 - mantissa_bits)) >> shift
    lost_bits = np.maximum(23 - mantissa_bits - shift, 0)
    counts += ((1 << lost_bits) - 1) // 2 + 1
    # A count is sent less one, so an empty counter reads all ones.
    counts[(1 << mantissa_bits) - 1] = 0
    table: Array = counts.astype(np.uint32)
    return table


def code_of_counts(counts: Array, bits: int = 12) -> Array:
    """What the instrument sends. Counts beyond the largest code saturate."""
    mantissa_bits = bits - 5
    register = np.minimum(np.asarray(counts, np.int64), (1 << 24) - (1 << (23 - mantissa_bits))) - 1
    shift = np.where(register > 0, 24 - np.frexp(register)[1], 31)
    mantissa = (register << shift >> (23 - mantissa_bits)) & ((1 << mantissa_bits) - 1)
    return np.where(register < 0, (1 << mantissa_bits) - 1, shift << mantissa_bits | mantissa).astype(np.uint16)
