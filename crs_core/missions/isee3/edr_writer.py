"""Pack blocks into the records of an ISEE-3 EDR."""

import numpy as np

from crs_core.basics import tape_dates
from crs_core.basics.arrays import Array, Columns
from crs_core.missions.isee3 import layout
from crs_core.missions.isee3.layout import BLOCK, FILE_HEADER, HET_EVENTS, RECORD_BYTES, VLET_EVENTS


def _bytes_of(values: Array, widths: list[int]) -> Array:
    """Pack the last axis into big-endian fields of these widths."""
    bits = np.unpackbits(values.astype(">u4", order="C").view(np.uint8), axis=-1)
    wanted = np.concatenate([np.arange(32 * (n + 1) - width, 32 * (n + 1)) for n, width in enumerate(widths)])
    return np.packbits(bits.take(wanted, axis=-1), axis=-1)


def _science_words(blocks: Columns) -> Array:
    count = len(blocks["time"])
    tag, pha1, pha2, pha3 = (blocks[name].astype(np.uint64) for name in ("tag", "pha1", "pha2", "pha3"))
    het = (tag << 36 | pha1 << 24 | pha2 << 12 | pha3)[:, HET_EVENTS].astype(">u8")
    vlet = (pha1 << 21 | pha2 << 10 | pha3)[:, VLET_EVENTS].astype(">u4")
    words = np.zeros((count, 64, 7), np.uint8)
    words[:, :, 0:2] = vlet.view(np.uint8).reshape(count, 64, 2)
    words[:, :, 4:7] = het.view(np.uint8).reshape(count, 32, 8)[:, :, 2:].reshape(count, 64, 3)
    widths = [layout.HET_RATE_BITS] * 16 + [layout.HET_SECTOR_BITS] * 8
    words[:, :, 3] = _bytes_of(blocks["counts"][:, layout.HET_COUNTERS], widths)

    position, tags = blocks["vlet_position"], blocks["tag"][:, VLET_EVENTS] & 3
    subcom = np.column_stack([position >> 2 & 1, position >> 1 & 1, position & 1, np.zeros_like(position)])
    status = tags[:, 0::2] << 6 | tags[:, 1::2] << 2 | np.tile(subcom, 4)
    registers = (blocks["counts"][:, layout.VLET_COUNTERS] << 8 | status).astype(">u4")
    words[:, :, 2] = registers.view(np.uint8)
    return words


def pack_blocks(blocks: Columns, bit_rate: int) -> Array:
    raw = np.zeros(len(blocks["time"]), BLOCK)
    _, raw["day"], raw["ms"] = tape_dates.to_day_of_year(blocks["time"])
    raw["experiment"], raw["time_quality"], raw["fill_flag"] = layout.EXPERIMENT, 3, 3
    raw["clock"], raw["frame_counter"] = blocks["clock"] % layout.CLOCK_CYCLE, blocks["clock"] % 256
    raw["frame_period_us"] = layout.FRAME_BITS * 1_000_000 // bit_rate
    raw["bit_rate_flag"] = layout.BIT_RATE_OF_FLAG.index(bit_rate)
    raw["quality"] = blocks["frame_quality"].reshape(len(raw), 16, 4) @ np.array([64, 16, 4, 1], np.uint8)
    raw["words_5_to_11"] = _science_words(blocks)
    clocks = ((blocks["clock"][:, None] + np.arange(0, 64, 4)) % layout.CLOCK_CYCLE).astype(">u4")
    raw["words_61_to_63"][:, ::4] = clocks.view(np.uint8).reshape(len(raw), 16, 4)[:, :, 1:]
    for name in ("position", "word_58", "word_59", "word_122"):
        raw[name] = blocks[name]
    return raw


def file_records(raw: Array, start: int, stop: int, bit_rate: int, number: int) -> list[bytes]:
    header = np.zeros((), FILE_HEADER)
    header["tag"] = np.frombuffer(layout.SIMULATED_TAG.ljust(len(header["tag"]), b"\x40"), np.uint8)
    for name, time in (("start", start), ("stop", stop)):
        year, day, ms = tape_dates.to_day_of_year(np.array(time))
        header[name] = (year - 1900, day, ms)
    header["experiment"], header["bit_rate"], header["reel"], header["file"] = (
        layout.EXPERIMENT,
        bit_rate,
        1,
        number,
    )
    header["last_clock"], header["minor_frames"] = raw["clock"][-1], len(raw) * layout.FRAMES_PER_BLOCK
    header["percent_recovered"] = 100
    data, size = raw.tobytes(), layout.BLOCKS_PER_RECORD * BLOCK.itemsize
    records = [header.tobytes(), *(data[offset : offset + size] for offset in range(0, len(data), size))]
    return [record.ljust(RECORD_BYTES, b"\0") for record in records]
