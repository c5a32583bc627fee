"""LIBLIST and EDRLIST, on records that were built bit by bit."""

import pytest

from tests.support import containers, helios_bytes, isee3_bits, voyager_bits
from tests.support.stores import save


@pytest.fixture
def isee3():
    """Two files: a header and three records, then a header and a record that is half padding."""
    events = {"het_events": {2: (0b001000010101, 17, 18, 23)}, "vlet_events": {1: (1, 0, 5, 6, 7)}}
    blocks = isee3_bits.run(14, counts={1: 11, 9: 99, 40: 4040}, quality={1: 1}, **events)
    files = [[isee3_bits.header(each), *isee3_bits.records(each)] for each in (blocks[:12], blocks[12:])]
    save("a.tap", containers.simh(files))
    return files


def fields(result):
    parts = (line.strip().partition(" ") for line in result.out.splitlines() if line[:2] == "  " and line[2] != " ")
    return {name: value.strip() for name, _, value in parts}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--where", "file=2"], ["2 1", "2 2"]),
        (["--where", "file=1,record=1,3-4"], ["1 1", "1 3", "1 4"]),
        (["--where", "kind=File Header", "--where", "file!=1"], ["2 1"]),
        (["--where", "clock!=6400", "--stop", "1979-03-01T00:05"], ["1 3", "1 4"]),
        (["--where", "file=3"], []),
    ],
)
def test_records_are_chosen(crs, isee3, options, expected):
    result = crs("list", "a.tap", *options)
    assert [" ".join(line.split()[:2]) for line in result.out.splitlines()[1:]] == expected
    assert ("none of the 6 records" in result.err) == (not expected)


def test_an_isee3_record_field_by_field(crs, isee3):
    header = fields(crs("list", "a.tap", "fields", "--limit", 1))
    assert [header[name] for name in ("satellite", "start.day", "minor_frames")] == ["7807901", "60", "768"]
    found = fields(crs("list", "a.tap", "fields", "--where", "file=2,record=2"))
    expected = {
        "block[1].ms": "416000",
        "block[1].clock": "7232",
        "block[1].frame_quality": "31" + "3" * 62,
        "block[1].het1_counters": "11" + " 100" * 7,
        "block[1].het2_counters": "99" + " 100" * 7,
        "block[1].vlet_sectors": "100 " * 7 + "4040",
        "block[1].het_event[2]": "tag 001000010101 pha 17 18 23",
        "block[1].vlet_event[1]": "tag 0001 pha 5 6 7",
        "block[2]": "padding",
    }
    assert {name: found[name] for name in expected} == expected
    assert sum("event" in name for name in found) == 4


def test_a_damaged_block_is_listed_as_it_stands(crs, isee3):
    isee3[0][2] = isee3[0][2][:898] + b"\xc8" + isee3[0][2][899:]
    save("a.tap", containers.simh(isee3))
    found = fields(crs("list", "a.tap", "fields", "--where", "file=1,record=3"))
    assert (found["block[1].bit_rate_flag"], found["block[1].het1_counters"][:3]) == ("200", "11 ")


def test_the_bytes_are_the_records(crs, isee3):
    lines = crs("list", "a.tap", "bytes").out.splitlines()
    assert sum(line.startswith("file ") for line in lines) == 6
    dumped = "".join("".join(line.split()[1:]) for line in lines if line.startswith(" "))
    assert bytes.fromhex(dumped) == b"".join(isee3[0] + isee3[1])


def test_a_voyager_record_field_by_field(crs):
    # The code 779 stands for 998 counts, and 000 for no reading. An event is its tag, PHA3, PHA2 and PHA1.
    science = voyager_bits.record(1, rates={30: 0x779, 31: 0}, events={7: (0x810, 3, 2, 1)}, command=0xABC)
    records = [voyager_bits.record(0), voyager_bits.record(1, kind=0xB, size=3860), science]
    save("v.tap", containers.simh([voyager_bits.numbered(records)]))
    found = fields(crs("list", "v.tap", "fields", "--where", "record=3"))
    assert [found[name] for name in ("mod16", "mod60", "command")] == ["100", "1", "0xABC"]
    assert found["counters[1]"] == "998 -" + " 1" * 28
    assert found["event[7]"] == "tag 100000010000 pha 1 2 3"
    assert "not decoded" in fields(crs("list", "v.tap", "fields", "--where", "kind=engineering"))["data"]


def test_a_bare_frame_and_a_helios_record(crs):
    frames = isee3_bits.bare_frames(isee3_bits.run(1, words={(5, 58): 77}))
    save("frames", b"".join(frames))
    assert fields(crs("list", "frames", "fields", "--where", "frame=6"))["word_58"] == "77"
    save("rates", helios_bytes.rates(0) + helios_bytes.rates(1))
    found = fields(crs("list", "rates", "fields", "--where", "record=2"))
    assert (found["header.clock"], found["pages[2].rates[1]"][:9]) == ("70001", "2053 2054")


def test_wrong_requests_say_what_to_try(crs, isee3):
    assert "try file, record" in crs("list", "a.tap", "--where", "reel=1", expect=2).err
    assert "whole number" in crs("list", "a.tap", "--where", "file=last", expect=2).err
    assert "try records, fields, bytes" in crs("list", "a.tap", "hex", expect=2).err
    save("merged", helios_bytes.merged(0) + helios_bytes.merged(1))
    assert "crs quicklook" in crs("list", "merged", "fields", expect=2).err
