import pytest

from crs_core.errors import UsageError
from crs_core.times import duration_ms, iso, to_ms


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
