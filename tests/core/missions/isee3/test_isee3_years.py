"""A file that lost its header takes its year from evidence, and never just from its neighbour."""

import struct

import pytest

from crs_core.basics.user_times import to_ms
from crs_core.pipeline.in_memory import reduce_tape
from crs_core.settings.tape_options import TapeOptions
from tests.support import containers as write
from tests.support.data import NEW_YEAR, ROUGH, sample

FIRST, SECOND = write.files_of(NEW_YEAR.read_bytes())
(LATER,) = write.files_of(ROUGH.read_bytes())
WRITERS = [write.simh, write.flat, lambda files: write.simh([write.records_of(files)])]


def years(data, **options):
    reduction = reduce_tape(data, "tape", options=TapeOptions(**options))
    found = [time.year for time in reduction.tables["blocks"]["time"].to_pylist()]
    return {year: found.count(year) for year in set(found)}, reduction.report.findings.lines()


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("files", [[FIRST, SECOND, LATER[1:]], [LATER[1:], FIRST, SECOND]], ids=["last", "first"])
def test_a_file_that_nothing_dates_is_left_out_until_the_user_does(writer, files):
    kept, warnings = years(writer(files))
    assert kept == {1980: 94, 1981: 128}
    assert "158 blocks from day 137 have no header" in warnings[-1]
    assert "--start-time YEAR-137" in warnings[-1]
    assert years(writer(files), start_time=to_ms("1983-137"))[0] == {1980: 94, 1981: 128, 1983: 158}


@pytest.mark.parametrize("writer", WRITERS)
def test_the_previous_header_dates_the_next_file(writer):
    header = bytearray(SECOND[0])
    struct.pack_into(">4i", header, 55 * 4, 83, 137, 32_430_000, 16_772_096)
    assert years(writer([FIRST, [bytes(header), *SECOND[1:]], LATER[1:]])) == ({1980: 94, 1981: 128, 1983: 158}, [])


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("files", [[FIRST, SECOND[4:]], [FIRST[1:30], SECOND]], ids=["after", "before"])
def test_the_clock_dates_a_file_across_a_gap(writer, files):
    expected = {1980: 94, 1981: 116} if files[0] is FIRST else {1980: 94, 1981: 76}
    assert years(writer(files))[0] == expected


def test_a_file_of_the_same_days_in_another_year_is_not_taken_for_a_repeat():
    other = [bytearray(record) for record in LATER[1:9]]
    for record in other:
        record[9:3520:880] = b"\x55" * 4  # the clock's top byte
    assert "32 blocks from day 137 have no header" in years(write.simh([LATER, other]))[1][-1]


def test_the_sample_is_not_dated_1981():
    kept, warnings = years(sample("forms/no-header.tap").read_bytes())
    assert (kept, len(warnings)) == ({1980: 94, 1981: 128}, 1)
