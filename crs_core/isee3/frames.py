"""Bare minor frames, as raw bytes or as a receiver's log, gathered into the blocks of an EDR."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from crs_core import text
from crs_core.arrays import Array, Columns, places_in_runs, rows_at, run_starts
from crs_core.errors import TapeError
from crs_core.findings import Findings
from crs_core.isee3.frame_numbers import number_frames
from crs_core.isee3.layout import BIT_RATE_OF_FLAG, BLOCK, CLOCK_CYCLE, FRAME_BITS, FRAMES_PER_BLOCK
from crs_core.options import TapeOptions
from crs_core.reduction.timeline import EXCELLENT, FILL, GOOD, POOR
from crs_core.stage import Product
from crs_core.tapes.image import TapeImage
from crs_core.tapes.records import SNIFF_BYTES

FRAME_BYTES = FRAME_BITS // 8
SYNC = bytes.fromhex("12FC819FBE")
DEFAULT_BIT_RATE = 2048
_COUNTER_WORD = 60
_HEADING = r"Frame +(\d[\d,]{0,15})\b[^\n]*?with +(Fano|Viterbi)([^\n]*)\n"
_LOG_HEADING = re.compile(_HEADING, re.IGNORECASE)
_LOG_FRAME = re.compile(_HEADING + r"((?:\s*+(?:[0-9a-f]{2}[ \t]*+){16}(?:\n|\Z)){8})?", re.IGNORECASE)
# Enough for a year's passes; a few frames with clocks far apart must not ask for gigabytes of fill.
_MOST_BLOCKS = 1_000_000


@dataclass(frozen=True)
class Frames:
    words: Array
    quality: Array
    sequence: Array
    """The receiver's own count, which skips fewer frames than are lost and never more."""
    byte: Array
    findings: Findings


def recognise(image: TapeImage) -> bool:
    # Frames and logs repeat so evenly that their bytes can pass for length words, and would be cut out as such.
    if image.container == "length-prefixed" and not _holds_whole_frames(image):
        return False
    start = b"".join(image.record(index, SNIFF_BYTES) for index in range(min(len(image.records), 4)))
    if _LOG_HEADING.search(text.decode(start, "replace")):
        return True
    ends = _sync_ends(start)
    return bool((np.diff(ends) == FRAME_BYTES).any()) or (len(start) == FRAME_BYTES and start.endswith(SYNC))


def verify(image: TapeImage, options: TapeOptions) -> Product:
    return Product(facts={"spacecraft": "isee3"})


def read_frames(image: TapeImage) -> Frames:
    data = image.joined()
    findings = Findings()
    findings.absorb(image.findings)
    if _LOG_HEADING.search(text.decode(data[: 4 * SNIFF_BYTES], "replace")):
        return _read_log(text.decode(data, "replace"), findings)
    return _read_raw(data, findings)


def read_blocks(image: TapeImage, options: TapeOptions) -> tuple[Array, Columns, Findings]:
    if options.start_time is None:
        raise TapeError("holds bare minor frames, which carry no date; give the first one's with --start-time")
    bit_rate = options.bit_rate or DEFAULT_BIT_RATE
    if bit_rate not in BIT_RATE_OF_FLAG:
        known = ", ".join(map(str, sorted(set(BIT_RATE_OF_FLAG))))
        raise TapeError(f"cannot have been sent at {bit_rate} bit/s; --bit-rate must be one of {known}")
    frames = read_frames(image)
    number, quality = number_frames(frames.words[:, _COUNTER_WORD], _clocks(frames), frames.sequence, frames.quality)
    placed = np.flatnonzero(quality != FILL)
    if lost := len(number) - len(placed):
        cause = f"{text.counted(lost, 'poor frame')} cannot be placed by the frame counter"
        frames.findings.lose(cause, lost * FRAME_BYTES)
    # Of frames that repeat, the best counts.
    ranked = placed[np.lexsort((-quality[placed].astype(np.int8), number[placed]))]
    kept = ranked[run_starts(number[ranked])]
    block_number, step = np.divmod(number[kept], FRAMES_PER_BLOCK)
    first = run_starts(block_number)
    if len(first) > _MOST_BLOCKS:
        raise TapeError(f"is too large: its frames are spread over more than {_MOST_BLOCKS:,} blocks")
    block = np.repeat(np.arange(len(first)), np.diff(first, append=len(kept)))
    raw = _gather(frames.words[kept], quality[kept], block, step)
    clock = block_number[first] * FRAMES_PER_BLOCK
    raw["clock"], raw["frame_counter"] = clock % CLOCK_CYCLE, clock % 256
    raw["bit_rate_flag"] = BIT_RATE_OF_FLAG.index(bit_rate)
    context = {
        "file": np.ones(len(raw), np.int32),
        "record": kept[first].astype(np.int32) + 1,
        "byte": frames.byte[kept[first]],
        "flagged": np.full(len(raw), image.records["flagged"].any()),
        "time": options.start_time + (clock - number[0]) * (FRAME_BITS * 1000 // bit_rate),
        "in_file_span": np.ones(len(raw), bool),
        "has_orbit": np.zeros(len(raw), bool),
    }
    return raw, context, frames.findings


def list_records(image: TapeImage, options: TapeOptions) -> tuple[pa.Table, Findings]:
    frames = read_frames(image)
    counter = frames.words[:, _COUNTER_WORD]
    columns = {"frame": np.arange(1, len(counter) + 1), "byte": frames.byte, "quality": frames.quality}
    clock = pa.array(_clocks(frames), mask=counter % 4 != 0)
    return pa.table(columns | {"counter": counter, "clock": clock}), frames.findings


def _holds_whole_frames(image: TapeImage) -> bool:
    starts = (image.record(index, SNIFF_BYTES) for index in range(min(len(image.records), 4)))
    return any(len(start) % FRAME_BYTES == 0 and start.endswith(SYNC) for start in starts)


def _clocks(frames: Frames) -> Array:
    clocks: Array = frames.words[:, 61:64].astype(np.int64) @ [1 << 16, 1 << 8, 1]
    return clocks


def _gather(words: Array, quality: Array, block: Array, step: Array) -> Array:
    """Frames that are missing stay zero, which is fill."""
    raw = np.zeros(block[-1] + 1, BLOCK)
    raw["words_5_to_11"][block, step] = words[:, 5:12]
    raw["words_61_to_63"][block, step] = words[:, 61:64]
    for word in (58, 59, 122):
        raw[f"word_{word}"][block, step] = words[:, word]
    flags = np.zeros((len(raw), FRAMES_PER_BLOCK), np.uint8)
    flags[block, step] = quality
    raw["quality"] = flags.reshape(len(raw), -1, 4) @ np.array([64, 16, 4, 1], np.uint8)
    return raw


def _sync_ends(data: bytes) -> Array:
    octets = np.frombuffer(data, np.uint8)
    starts = np.flatnonzero(octets[: max(len(data) - len(SYNC) + 1, 0)] == SYNC[0])
    for offset, byte in enumerate(SYNC):
        starts = starts[octets[starts + offset] == byte]
    return starts + len(SYNC)


def _in_sync(words: Array) -> Array:
    in_sync: Array = (words[:, -len(SYNC) :] == np.frombuffer(SYNC, np.uint8)).all(axis=1)
    return in_sync


def _read_raw(data: bytes, findings: Findings) -> Frames:
    """Frames lie whole between sync words that are a whole number of frames apart."""
    ends = _sync_ends(data)
    bounds = np.concatenate([[ends[0] % FRAME_BYTES], ends, [len(data) - (len(data) - ends[-1]) % FRAME_BYTES]])
    span = np.diff(bounds)
    count = np.where(span % FRAME_BYTES, 0, span // FRAME_BYTES)
    holes = [(0, bounds[0]), *zip(bounds[:-1][count == 0], span[count == 0], strict=True)]
    for start, size in [*holes, (bounds[-1], len(data) - bounds[-1])]:
        if size:
            findings.lose(f"no whole frame stands at byte {start:,}", size)
    within = places_in_runs(count)
    byte = np.repeat(bounds[:-1], count) + within * FRAME_BYTES
    words = rows_at(data, byte, FRAME_BYTES)
    # Nothing says that the parity was checked, so the best that a raw frame can be is good.
    quality = np.where(_in_sync(words), GOOD, POOR).astype(np.uint8)
    return Frames(words, quality, np.arange(len(byte)), byte, findings)


def _read_log(log: str, findings: Findings) -> Frames:
    matches = list(_LOG_FRAME.finditer(log))
    line = counted_to = 0
    for match in (match for match in matches if not match[4]):
        line, counted_to = line + log.count("\n", counted_to, match.start()), match.start()
        findings.lose(f"line {line + 1:,}: frame {match[1]} is not 8 lines of 16 hex bytes", FRAME_BYTES)
    whole = [match for match in matches if match[4]]
    digits = "".join("".join(match[4] for match in whole).split())
    words = np.frombuffer(bytes.fromhex(digits), np.uint8).reshape(-1, FRAME_BYTES)
    decoded = np.array([each[2].lower() == "fano" and "(bad)" not in each[3].lower() for each in whole], bool)
    return Frames(
        words,
        np.where(decoded & _in_sync(words), EXCELLENT, POOR).astype(np.uint8),
        np.array([int(match[1].replace(",", "")) for match in whole], np.int64),
        np.array([match.start() for match in whole], np.int64),
        findings,
    )
