"""Whole arrays of tape dates, to and from milliseconds since 1970."""

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.basics.user_times import MS_PER_DAY, MS_PER_HOUR

VOLUME_SECONDS, ENCOUNTER_SECONDS = 900, 96
LAST_MS_OF_LEAP_DAY = MS_PER_DAY + 999
VOLUME_EPOCH_MS = 220_924_800_000  # 1977-01-01T00:00Z, the start of volume 0


def full_year(year: Array) -> Array:
    """Tapes write years as two digits, as the year less 1900, or in full."""
    year = np.asarray(year, np.int64)
    return np.where(year >= 1900, year, np.where(year < 57, year + 2000, year + 1900))


def is_valid(year: Array, day: Array, ms: Array) -> Array:
    """For a full year from 1957 to 2099, a day of it from 1, and milliseconds of that day, with a leap second."""
    leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    in_year = (day >= 1) & (day <= 365 + leap)
    valid: Array = (year >= 1957) & (year < 2100) & in_year & (ms >= 0) & (ms <= LAST_MS_OF_LEAP_DAY)
    return valid


def from_day_of_year(year: Array, day: Array, ms: Array) -> Array:
    """A time inside a leap second becomes its day's last millisecond, so that it stays in that day."""
    new_year = (np.asarray(year, np.int64) - 1970).astype("M8[Y]").astype("M8[ms]").astype(np.int64)
    time: Array = new_year + (np.asarray(day, np.int64) - 1) * MS_PER_DAY + np.minimum(ms, MS_PER_DAY - 1)
    return time


def from_day_number(day: Array, ms: Array, day_one: int) -> Array:
    """`day_one` is the start of day 1, in milliseconds since 1970."""
    time: Array = day_one + (np.asarray(day, np.int64) - 1) * MS_PER_DAY + np.minimum(ms, MS_PER_DAY - 1)
    return time


def to_day_of_year(time: Array) -> tuple[Array, Array, Array]:
    """The full year, its day from 1, and the milliseconds of that day."""
    years = np.asarray(time, np.int64).astype("M8[ms]").astype("M8[Y]")
    days, ms = np.divmod(time - years.astype("M8[ms]").astype(np.int64), MS_PER_DAY)
    return years.astype(np.int64) + 1970, days + 1, ms


def from_hour_of_year(year: Array, hour: Array, second: Array, ms: Array) -> tuple[Array, Array]:
    """Hour 24 is the start of 1 January. Returns the times, and whether each is valid."""
    year, (day, hour) = full_year(year), np.divmod(np.asarray(hour, np.int64), 24)
    of_day = (hour * 3600 + second) * 1000 + ms
    valid = is_valid(year, day, of_day) & (second >= 0) & (second < 3600 + (hour == 23)) & (ms >= 0) & (ms < 1000)
    return from_day_of_year(year, day, of_day), valid


def to_hour_of_year(time: Array) -> tuple[Array, Array, Array, Array]:
    """The year, the hour (24 at the start of 1 January), the second of that hour, and the millisecond."""
    year, day, ms = to_day_of_year(time)
    return year, day * 24 + ms // MS_PER_HOUR, ms // 1000 % 3600, ms % 1000


def from_calendar(fields: Array) -> tuple[Array, Array]:
    """From rows of year, month, day and then, as far as they go, hour, minute and second."""
    padded = np.zeros((len(fields), 6), np.int64)
    padded[:, : fields.shape[1]] = fields
    year, month, day, hour, minute, second = padded.T
    months = ((full_year(year) - 1970) * 12 + month - 1).astype("M8[M]")
    date = months.astype("M8[D]") + (day - 1)
    of_day = ((hour * 60 + minute) * 60 + second) * 1000
    valid = (padded >= 0).all(axis=1) & (month >= 1) & (month <= 12) & (date.astype("M8[M]") == months)
    valid &= is_valid(full_year(year), day, of_day) & (minute < 60) & (second <= 60)
    return date.astype("M8[ms]").astype(np.int64) + np.minimum(of_day, MS_PER_DAY - 1), valid


def to_calendar(time: Array) -> Array:
    """Rows of year, month, day, hour, minute and second."""
    moment = np.asarray(time, np.int64).astype("M8[ms]")
    months, days = moment.astype("M8[M]"), moment.astype("M8[D]")
    year, month = np.divmod(months.astype(np.int64), 12)
    second = (moment - days).astype(np.int64) // 1000
    day = (days - months.astype("M8[D]")).astype(np.int64) + 1
    return np.column_stack([year + 1970, month + 1, day, second // 3600, second // 60 % 60, second % 60])


def volume_of(time: Array, volume_seconds: int) -> Array:
    """Volumes are numbered from 0, at the start of 1977."""
    volume: Array = ((np.asarray(time) - VOLUME_EPOCH_MS) // (volume_seconds * 1000)).astype(np.int32)
    return volume


def volume_start(volume: Array, volume_seconds: int) -> Array:
    return VOLUME_EPOCH_MS + np.asarray(volume, np.int64) * (volume_seconds * 1000)
