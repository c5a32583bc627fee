"""Build ISEE-3 tapes bit by bit. Nothing comes from crs_core, so a mistake there cannot cancel out here."""

import struct
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

START = datetime(1979, 3, 1, tzinfo=UTC)
AUTOMATIC = frozenset({47, 48})
FLAG_OF_BIT_RATE = {1024: 1, 2048: 2, 512: 3, 256: 4, 128: 5, 64: 6, 32: 7, 16: 8}
# The VLET's eight subcommutated readings: +12 V, +6 V, 20 °C, 15 °C, two spares, −6 V, −12 V.
VLET_ANALOG = (200, 150, 84, 97, 7, 9, 150, 60)


@dataclass
class Block:
    time: datetime = START
    clock: int = 0
    bit_rate: int = 2048
    het_position: int = 0
    vlet_position: int = 0
    gains: tuple = (1, 1)
    commands: frozenset = AUTOMATIC
    het_cal: int = 0
    vlet_cal: int = 0
    vlet_cal_allow: int = 0
    vlet_disabled: tuple = (0, 0)
    power: tuple = (200, 200)  # HET, VLET
    thermistors: tuple = (111, 126)
    vlet_analog: tuple = VLET_ANALOG
    spin: int = 3 * 8192
    position: tuple = (0, 0, 0)
    time_quality: int = 3
    # By counter: 1-16 HET, 17-24 its sectors, 25-32 VLET, 33-40 its sectors. The others read 100.
    counts: dict = field(default_factory=dict)
    het_events: dict = field(default_factory=dict)  # slot: (tag, PHA1, PHA2, PHA3)
    vlet_events: dict = field(default_factory=dict)  # slot: (P1, P0, DI, DII, E)
    quality: dict = field(default_factory=dict)  # frame: 0-3. The others are excellent.
    words: dict = field(default_factory=dict)  # (frame, word): a byte that overrides all the above
    day_and_ms: tuple | None = None  # for a time that datetime cannot hold


def run(count, start=START, clock=6400, bit_rate=2048, first=0, **alike):
    """Blocks that follow one another, with both commutators stepping on from `first`."""
    return [
        Block(
            start + timedelta(seconds=n * 65536 / bit_rate),
            (clock + 64 * n) % 2**24,
            bit_rate,
            (first + n) % 16,
            (first + n) % 8,
            **alike,
        )
        for n in range(count)
    ]


def change(blocks, rows, **fields):
    return [replace(each, **fields) if n in rows else each for n, each in enumerate(blocks)]


def all_frames(quality):
    return dict.fromkeys(range(64), quality)


def bits(*fields):
    """(value, width) pairs as bytes, first bit first."""
    assert all(0 <= value < 2**width for value, width in fields)
    text = "".join(format(value, f"0{width}b") for value, width in fields)
    return int(text, 2).to_bytes(len(text) // 8)


def minor_frames(block):
    frames = [bytearray(128) for _ in range(64)]
    count = {n: block.counts.get(n, 100) for n in range(1, 41)}
    for frame, byte in zip(frames, bits(*((count[n], 22 if n <= 16 else 20) for n in range(1, 25))), strict=True):
        frame[8] = byte
    for slot, event in block.het_events.items():
        data = bits(*((value, 12) for value in event))
        frames[2 * slot][9:12], frames[2 * slot + 1][9:12] = data[:3], data[3:]
    for slot, (_, _, di, dii, e) in block.vlet_events.items():
        data = bits((di, 11), (dii, 11), (e, 10))
        frames[2 * slot][5:7], frames[2 * slot + 1][5:7] = data[:2], data[2:]
    position = block.vlet_position
    for n in range(16):
        a7, a8 = block.vlet_events.get(2 * n, (0, 0))[:2]
        a3, a4 = block.vlet_events.get(2 * n + 1, (0, 0))[:2]
        a1 = (position // 4, position // 2 % 2, position % 2, block.vlet_cal_allow)[n % 4]
        status = (a8, a7, *block.vlet_disabled, a4, a3, block.vlet_cal, a1)
        for offset, byte in enumerate(bits((count[25 + n], 24), *((bit, 1) for bit in status))):
            frames[4 * n + offset][7] = byte

    frames[34][59], frames[35][59] = divmod(block.spin, 256)
    hg1, hg2 = block.gains
    (frames[43][59],) = bits((0, 1), (block.het_position, 4), (hg1, 1), (hg2, 1), (block.het_cal, 1))
    for step, highest in zip((44, 45, 46), (32, 40, 48) if block.het_position % 2 else (8, 16, 24), strict=True):
        (frames[step][59],) = bits(*((int(highest - n in block.commands), 1) for n in range(8)))
    frames[51][58] = block.vlet_analog[position]
    frames[52][58], frames[53][58] = block.power
    frames[17][122], frames[19][122] = block.thermistors
    for n, frame in enumerate(frames):
        frame[60] = (block.clock + n) % 256
        if n % 4 == 0:
            frame[61:64] = (block.clock + n).to_bytes(3)
        frame[123:128] = bytes.fromhex("12FC819FBE")
    for (frame, word), byte in block.words.items():
        frames[frame][word] = byte
    return [bytes(frame) for frame in frames]


def year_day_ms(time):
    midnight = time.replace(hour=0, minute=0, second=0, microsecond=0)
    return time.year, time.timetuple().tm_yday, (time - midnight) // timedelta(milliseconds=1)


def block_bytes(block):
    frames, quality = minor_frames(block), [block.quality.get(n, 3) for n in range(64)]
    data = bytearray(880)
    day, ms = block.day_and_ms or year_day_ms(block.time)[1:]
    data[0:16] = struct.pack(">HHIII", 33, day, ms, block.clock, 1024 * 10**6 // block.bit_rate)
    data[16:20] = block.clock % 256, 3 * all(quality), FLAG_OF_BIT_RATE[block.bit_rate], block.time_quality
    data[20:36] = bits(*((each, 2) for each in quality))
    data[36:48] = struct.pack(">3i", *block.position)
    data[48:496] = b"".join(frame[5:12] for frame in frames)
    data[496:688] = b"".join(frame[61:64] for frame in frames)
    for offset, word in ((688, 58), (752, 59), (816, 122)):
        data[offset : offset + 64] = bytes(frame[word] for frame in frames)
    return bytes(data)


def records(blocks):
    """None stands for a block of padding."""
    data = [block_bytes(each) if each else bytes(880) for each in blocks]
    return [b"".join(data[n : n + 4]).ljust(3528, b"\0") for n in range(0, len(data), 4)]


def header(blocks, words=None):
    """`words` overrides 32-bit words, by number from 0."""
    real = [each for each in blocks if each]
    values = {45: 7807901, 46: 5, 47: 33, 59: 100, 60: 64 * len(real), 61: real[0].bit_rate, 63: 1, 64: 1}
    for word, time in ((48, min(each.time for each in real)), (51, max(each.time for each in real))):
        year, day, ms = year_day_ms(time)
        values |= {word: year - 1900, word + 1: day, word + 2: ms}
    values |= words or {}
    return struct.pack(">882I", *(values.get(n, 0) for n in range(882)))


def edr(blocks, words=None):
    return header(blocks, words) + b"".join(records(blocks))


def simh(tape_records, flagged=()):
    """A tape image of one file. The drive reported an error in the records whose indexes are in `flagged`."""
    marks = [struct.pack("<I", len(each) + 2**31 * (n in flagged)) for n, each in enumerate(tape_records)]
    return b"".join(mark + each + mark for mark, each in zip(marks, tape_records, strict=True)) + bytes(8)


def bare_frames(blocks):
    return [frame for block in blocks for frame in minor_frames(block)]


def receiver_log(frames, decoders=None):
    """A frame that is None was missed. `decoders` replaces "Fano" for frames, by index."""
    lines = []
    for n, frame in enumerate(frames):
        if frame is not None:
            lines.append(f"Frame {n + 1:,} at symbol {2048 * n:,} with {(decoders or {}).get(n, 'Fano')}")
            lines += [*(frame[start : start + 16].hex(" ") for start in range(0, len(frame), 16)), ""]
    return "\n".join(lines)


def rows(result, table, **wanted):
    found = result.tables[table].to_pylist()
    return [row for row in found if all(row[name] == value for name, value in wanted.items())]


def column(result, table, name):
    return result.tables[table][name].to_pylist()


def sums(result, prefix="", calibration=False):
    """Counts and seconds by slot, over all chapters. The prefix "raw_" gives those before the trend check."""
    totals = {}
    for row in rows(result, "rates", calibration=calibration):
        counts, seconds = totals.get(row["slot"], (0, 0))
        totals[row["slot"]] = counts + row[prefix + "counts"], seconds + row[prefix + "seconds"]
    return totals
