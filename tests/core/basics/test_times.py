import subprocess
import sys
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crs_core.basics.errors import UsageError
from crs_core.basics.user_times import CalendarStep, duration_ms, iso, length_warnings, to_ms, to_step

MOMENTS = st.datetimes(datetime(1957, 1, 1), datetime(2056, 12, 31))


@pytest.mark.parametrize(
    "text",
    [
        "1979-03-05T12:00",
        "1979-03-05 12:00:00",
        " 1979-03-05t12:00:00.000z ",
        "1979-03-05 12:00 UTC",
        "1979-03-05T07:00-05:00",
        "1979-03-05 13:00 +0100",
        "1979-064T12:00",
        "1979-064 12:00Z",
        "1979/064 12",
        "19790305T1200",
        "1979-W10-1T12",
        "1979.064.12.00",
        "1979-03-05,12:00:00:000",
        "1979:064:12:00:00",
        "1979-03-05_12-00-00",
        "5-MAR-79 12:00:00",
        "March 5, 1979, 12:00",
        "1979–03–05\N{NO-BREAK SPACE}12:00",
        "1979-03-05T17:30+05:30",
    ],
)
def test_times_as_people_write_them(text):
    assert to_ms(text) == 289_483_200_000


def test_a_date_is_its_midnight_and_a_leap_second_stays_in_its_day():
    assert iso(to_ms("1980-366")) == "1980-12-31T00:00:00Z"
    assert iso(to_ms("1979-12-31T23:59:60.5")) == "1979-12-31T23:59:59.999Z"


@pytest.mark.parametrize("text", ["", "yesterday", "05/03/1979", "1979-366", "1979-000", "1979-02-30", "79-064"])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(UsageError, match="is not a time"):
        to_ms(text)


def test_lengths_of_time():
    assert [duration_ms(text) for text in ("96s", "15 min", "1.5H", "7d")] == [96_000, 900_000, 5_400_000, 604_800_000]
    with pytest.raises(UsageError, match="length of time"):
        duration_ms("1 fortnight")


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2014.224.18.02", "2014-08-12T18:02:00Z"),
        ("2014.224.18.02.30.25", "2014-08-12T18:02:30.250Z"),
        *((text, "1978-09-23T00:00:00Z") for text in ("1978/09/23", "23-Sep-1978", "78/266", "1978266", "1978-9-23")),
        ("1978-09-22T24:00", "1978-09-23T00:00:00Z"),
        ("1978-09-23 9:05", "1978-09-23T09:05:00Z"),
        ("14/224", "2014-08-12T00:00:00Z"),
        ("1978-09", "1978-09-01T00:00:00Z"),
        ("Sept 1978", "1978-09-01T00:00:00Z"),
        ("1978", "1978-01-01T00:00:00Z"),
    ],
)
def test_other_forms(text, meant):
    assert iso(to_ms(text)) == meant


@pytest.mark.parametrize(
    ("text", "why"),
    [
        *((text, "fraction of the day") for text in ("1978-266.10", "2014.224.18", "1978-09-23.5", "78/266,1030")),
        *((f"1978-266{clock}", "a fraction, or minutes") for clock in ("T12.5", " 12.30", "T12:30.5", "T12,5Z")),
        *((f"1978-09-23{clock}", "zone") for clock in ("-05:00", "T12-05")),
        *((text, "order of day, month") for text in ("05/03/1979", "78/09/23", "5.3.1979 12:00")),
        ("12-Aug-14", "either number"),
        ("1978.09", "fraction of the year"),
        *((text, "no such value") for text in ("1230", "1978-13", "1978-266T24:01", "1978-266T12:00:60", "0000-001")),
        *((text, "write it like") for text in ("1978-09-23+01:00", "1978-09 12:00", "1978-266T1230.5", "197809")),
    ],
)
def test_what_has_two_readings_is_refused_with_the_reason(text, why):
    with pytest.raises(UsageError, match=why):
        to_ms(text)


DAYS = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%Y%m%d",
    "%Y-%j",
    "%Y.%j",
    "%Y %j",
    "%y/%j",
    "%d-%b-%Y",
    "%B %d, %Y",
    "%G-W%V-%u",
]
CLOCKS = {
    "": 86400,
    "T%H": 3600,
    " %H:%M": 60,
    ".%H.%M": 60,
    "T%H%M": 60,
    "_%H:%M:%S": 1,
    ".%H.%M.%S": 1,
    " %H%M%SZ": 1,
}


@settings(max_examples=1000)
@given(MOMENTS, st.sampled_from(DAYS), st.sampled_from(list(CLOCKS)))
def test_any_date_form_goes_with_any_clock_form(moment, day, clock):
    seconds = int(moment.replace(microsecond=0, tzinfo=UTC).timestamp())
    assert to_ms(moment.strftime(day + clock)) == (seconds - seconds % CLOCKS[clock]) * 1000


@given(MOMENTS, st.integers(-12 * 60, 14 * 60))
def test_every_type_of_time_gives_the_same_moment(moment, minutes):
    expected = int(np.datetime64(moment, "ms").astype(np.int64))
    zoned = moment.replace(tzinfo=UTC).astimezone(timezone(timedelta(minutes=minutes)))
    forms = [moment, zoned, zoned.isoformat(), iso(expected), np.datetime64(moment, "ns"), pa.scalar(zoned)]
    assert {to_ms(each) for each in (*forms, pd.Timestamp(moment), pd.Timestamp(zoned))} == {expected}
    assert to_ms(moment.date()) == to_ms(np.datetime64(moment, "D")) == expected - expected % 86_400_000


@settings(max_examples=500)
@given(
    st.sampled_from(["", "1978", "1978-266", "9999-12-31", "0001-01-01"]), st.text("0123456789-/.:,+ TWZ٣", max_size=12)
)
def test_any_text_is_read_or_refused(start, rest):
    with suppress(UsageError):
        assert type(to_ms(start + rest)) is int


@pytest.mark.parametrize("whole", [int, np.int64, np.uint32])
def test_an_integer_is_a_year_or_milliseconds(whole):
    assert to_ms(whole(1979)) == to_ms(date(1979, 1, 1)) == to_ms(np.datetime64("1979")) == 283_996_800_000
    for ms in (0, 1, 1000, 900_000, 1_980_000, 19_800_000, 4_000_000_000):
        assert (to_ms(whole(ms)), type(to_ms(whole(ms)))) == (ms, int)
    for digits in (19780923, 1978266):
        with pytest.raises(UsageError, match=f"write '{digits}'"):
            to_ms(whole(digits))


@pytest.mark.parametrize(
    "value",
    [1979.5, True, None, pd.NaT, pd.NA, np.datetime64("NaT", "s"), np.timedelta64(1, "D"), np.arange(2)],
    ids=repr,
)
def test_other_values_are_refused(value):
    with pytest.raises(UsageError, match="is not a time"):
        to_ms(value)


def test_intervals():
    assert to_step("1month") == to_step("1 MO") == to_step(np.timedelta64(1, "M")) == CalendarStep(1, "month")
    assert [to_step(each).months for each in ("3months", "1year", "2y")] == [3, 12, 24]
    minutes = ["1M", "1m", 60_000, np.int64(60_000), timedelta(minutes=1), pd.Timedelta("1min"), np.timedelta64(1, "m")]
    assert {to_step(each) for each in minutes} == {60_000}
    assert [len(length_warnings(each)) for each in ("1M", "15 M", "1m", "1MIN", "1Month", 5)] == [1, 1, 0, 0, 0, 0]
    for wrong in ("1.5months", "0months", "999999years", "1MS", 1.5, np.timedelta64("NaT", "s")):
        with pytest.raises(UsageError):
            to_step(wrong)
    with pytest.raises(UsageError, match="no fixed length"):
        duration_ms("1month")


def test_building_the_help_loads_neither_numpy_nor_pandas():
    code = "import sys, crs_app.main as m; m.build_parser(); sys.exit(bool({'numpy', 'pandas'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)
