"""Times as people type and read them. Inside the program a time is UTC milliseconds since 1970."""

import re
from datetime import UTC, datetime, timedelta

from crs_core.errors import UsageError

MS_PER_DAY = 86_400_000
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_DAY_OF_YEAR = re.compile(r"(\d{4})[-/.](\d{3})(?!\d)")
_LEAP_SECOND = re.compile(r"23:59:60(\.\d+)?")
_DURATION = re.compile(r"(\d+(?:\.\d+)?)\s*([a-z]+)")
_UNIT_MS = {
    name: size
    for names, size in [
        ("s sec second seconds", 1000),
        ("m min minute minutes", 60_000),
        ("h hr hour hours", 3_600_000),
        ("d day days", MS_PER_DAY),
        ("w week weeks", 7 * MS_PER_DAY),
    ]
    for name in names.split()
}

When = str | datetime | int


def to_ms(when: When) -> int:
    """Accept an ISO time, a year and day of year (1979-064), a datetime or milliseconds. No zone is UTC."""
    if isinstance(when, int):
        return when
    moment = _parse(when) if isinstance(when, str) else when
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _UNIX_EPOCH) // _MILLISECOND


def to_datetime(ms: int) -> datetime:
    return _UNIX_EPOCH + int(ms) * _MILLISECOND


def iso(ms: int) -> str:
    precision = "milliseconds" if ms % 1000 else "seconds"
    return to_datetime(ms).isoformat(timespec=precision).replace("+00:00", "Z")


def now() -> str:
    return iso(to_ms(datetime.now(UTC)))


def duration_ms(text: str) -> int:
    match = _DURATION.fullmatch(text.strip().lower())
    if not match or match[2] not in _UNIT_MS or len(match[1]) > 9:
        raise UsageError(f"{text!r} is not a length of time; write it like 96s, 15min, 6h or 1d")
    return round(float(match[1]) * _UNIT_MS[match[2]])


def _parse(text: str) -> datetime:
    cleaned = re.sub(r"\s*(UTC?|GMT|Z)$", "Z", text.strip().upper())
    cleaned = re.sub(r"\s+(?=[+-]\d\d(:?\d\d)?$)", "", cleaned)
    cleaned = _LEAP_SECOND.sub("23:59:59.999", re.sub(r"\s+", "T", cleaned)).removesuffix("Z")
    try:
        if ordinal := _DAY_OF_YEAR.match(cleaned):
            date = datetime.strptime(f"{ordinal[1]} {ordinal[2]}", "%Y %j")
            if date.year != int(ordinal[1]):
                raise ValueError("no such day in that year")
            cleaned = date.date().isoformat() + cleaned[ordinal.end() :]
        return datetime.fromisoformat(cleaned)
    except ValueError:
        raise UsageError(f"{text!r} is not a time; write it like 1979-03-05, 1979-064 or 1979-03-05T12:00") from None
