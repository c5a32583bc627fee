"""Helios records, packed at the report's displacements and kept apart from the product's layouts."""

from struct import pack_into

DAY = 1097  # 1975-01-01
RECORD_MS = 80_000
NULL_EVENT = "0000 0000 0001"
MISSING_EVENT = "8000 0000 0000"
HET_A = "6009 0130 31D4"  # type 2; 9, 19, 49; CII; sector 5; priority 2
HET_C3 = "4FFF 0320 003A"  # type 0; 4095, 50, 0; sector 3; CIII; priority 1
LET = "1004 0050 0670"  # type 1; 4, 5, 6; sector 7
ORBIT_LABEL = "7409701 ORB            75 364 010203 002 235959 0123 04 760115 007 02 01 E07  "


def merged(hour=0, spacecraft=b"\x40\xc1", words=None):
    """Words are in hex, by their number from 1. The rest hold no data."""
    record = bytearray.fromhex("C1100000" * 73)
    pack_into(">3h2s4h", record, 0, 1, 144, -1, spacecraft, 75, 1 + hour // 24, hour % 24, 0)
    for word, text in ({44: "FFFFFFFF", 48: "FFFFFFFF"} | (words or {})).items():
        pack_into(">I", record, 4 * (word - 1), int(text, 16))
    return bytes(record)


def rates(
    number=0,
    form=1,
    ratio=1,
    count=lambda page, word: 1000 * page + word,
    ids=None,
    bit_rate=256,
    ms=RECORD_MS,
    **subcom,
):
    """Words count from 1. `ids` gives a set's unsectored and sectored IDs from its place in the record."""
    starts = (136, 652, 1168, 1684) if form == 5 else (92, 564, 1036, 1508)
    record = _headed(starts[-1] + 416, number, form, ratio, bit_rate, ms)
    for page, start in enumerate(starts):
        _subcom(record, start - (100 if form == 5 else 56), form, page, **subcom)
        for half in (0, 1):
            place = 2 * page + half
            pack_into(">2h", record, start - 8 + 4 * half, *(ids(place) if ids else (place, place)))
        pack_into(">104i", record, start, *(count(page, word) for word in range(1, 105)))
    return bytes(record)


def pha(number=0, form=1, ratio=1, events=None, **subcom):
    """Events are in hex, by their place in the record from 1. The rest are null."""
    first_rate, in_page = 128 if form == 5 else 84, 32 * ratio
    page_bytes = first_rate - 36 + 32 + 6 * in_page
    record = _headed(36 + 4 * page_bytes, number, form, ratio)
    for page in range(4):
        _subcom(record, 36 + page * page_bytes, form, page, **subcom)
        start = first_rate + page * page_bytes
        pack_into(">8i", record, start, *range(101 + 8 * page, 109 + 8 * page))
        for n in range(in_page):
            text = (events or {}).get(page * in_page + n + 1, NULL_EVENT)
            pack_into("6s", record, start + 32 + 6 * n, bytes.fromhex(text))
    return bytes(record)


def _headed(size, number, form, ratio, bit_rate=256, record_ms=RECORD_MS):
    record = bytearray(size)
    (day, ms), (next_day, next_ms) = (divmod(n * record_ms, 86_400_000) for n in (number, number + 1))
    pack_into(">2i2h2i", record, 0, ms, next_ms, DAY + day, DAY + next_day, 900_000, 70_000 + number)
    pack_into(">8h", record, 20, 17, 2, ratio, bit_rate, form, 3, 4, 6)
    return record


def _subcom(record, start, form, page, power=1, calibrator=0):
    halves = 2 if form == 5 else 1
    for half in range(halves):
        first = 100 * page + 50 * half + 1
        pack_into(">18h", record, start + 44 * half, *range(first, first + 17), power)
        pack_into("8B", record, start + 44 * half + 36, 1, 0, 0, calibrator, 0, 1, 0, 1)
    pack_into(">2h", record, start + 44 * halves, 126, 127)
