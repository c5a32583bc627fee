"""Whole arrays of tape dates, to and from milliseconds since 1970."""

import numpy as np

from crs_core.arrays import Array
from crs_core.times import MS_PER_DAY

LAST_MS_OF_LEAP_DAY = MS_PER_DAY + 999
VOLUME_EPOCH_MS = 220_924_800_000  # 1977-01-01T00:00Z, the start of volume 0


def full_year(year: Array) -> Array:
    """Tapes write years as two digits, as the year less 1900, or in full."""
    year = np.asarray(year, np.int64)
    return np.where(year >= 1900, year, np.where(year < 57, year + 2000, year + 1900))


def is_valid(year: Array, day: Array, ms: Array) -> Array:
    leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    in_year = (day >= 1) & (day <= 365 + leap)
    valid: Array = (year >= 1957) & (year < 2100) & in_year & (ms >= 0) & (ms <= LAST_MS_OF_LEAP_DAY)
    return valid


def from_day_of_year(year: Array, day: Array, ms: Array) -> Array:
    """A time inside a leap second becomes its day's last millisecond, so that it stays in that day."""
    new_year = (np.asarray(year, np.int64) - 1970).astype("M8[Y]").astype("M8[ms]").astype(np.int64)
    time: Array = new_year + (np.asarray(day, np.int64) - 1) * MS_PER_DAY + np.minimum(ms, MS_PER_DAY - 1)
    return time


def to_day_of_year(time: Array) -> tuple[Array, Array, Array]:
    years = np.asarray(time, np.int64).astype("M8[ms]").astype("M8[Y]")
    days, ms = np.divmod(time - years.astype("M8[ms]").astype(np.int64), MS_PER_DAY)
    return years.astype(np.int64) + 1970, days + 1, ms


def volume_of(time: Array, volume_seconds: int) -> Array:
    volume: Array = ((np.asarray(time) - VOLUME_EPOCH_MS) // (volume_seconds * 1000)).astype(np.int32)
    return volume


def volume_start(volume: Array, volume_seconds: int) -> Array:
    return VOLUME_EPOCH_MS + np.asarray(volume, np.int64) * (volume_seconds * 1000)
