"""What a byte of telemetry stands for. Each table is indexed by the byte."""

import numpy as np

_BYTE = np.arange(256)

# HXT and WBS, by SolarSoft's decompress_8to12.
COUNTS = np.where(_BYTE < 16, _BYTE, (_BYTE**2 + 8) // 16).astype(np.uint16)

# SXT, by equations 3 and 4 of Tsuneta et al. (1991). The last code's range is cut off by the 12 bits.
DATA_NUMBERS = np.select(
    [_BYTE <= 64, _BYTE == 255], [_BYTE, 4085], np.round(0.10526 * _BYTE**2 - 12.473 * _BYTE + 431.14)
).astype("<u2")
