"""Bare ISEE-3 minor frames, as raw bytes and as a receiver's log."""

from datetime import timedelta

import pytest

from crs_core.basics.errors import TapeError
from crs_core.pipeline.in_memory import reduce_tape
from crs_core.settings.tape_options import TapeOptions
from tests.support.isee3_bits import START, bare_frames, column, edr, receiver_log, rows, run, sums

START_MS = int(START.timestamp()) * 1000
BLOCKS = run(4, counts={1: 123, 25: 456}, het_events={3: (16, 1, 2, 3)}, vlet_events={4: (1, 0, 4, 5, 6)})
FRAMES = bare_frames(BLOCKS)


def raw(frames):
    return b"".join(frame for frame in frames if frame)


def log(frames, decoders=None):
    return receiver_log(frames, decoders).encode()


def reduced(data, bit_rate=None):
    return reduce_tape(data, "pass", options=TapeOptions(START_MS, bit_rate))


def qualities(result):
    return list(b"".join(column(result, "spacecraft_words", "frame_quality")))


def patched(frame, word, flip):
    damaged = bytearray(FRAMES[frame])
    damaged[word] ^= flip
    return [*FRAMES[:frame], bytes(damaged), *FRAMES[frame + 1 :]]


@pytest.mark.parametrize(("form", "quality"), [(raw, 2), (log, 3)])
def test_frames_give_what_an_edr_gives(form, quality):
    result = reduced(form(FRAMES))
    assert (sums(result)[1], sums(result)[152]) == ((369, 96), (3 * 356, 96))
    assert sums(result) == sums(reduce_tape(edr(BLOCKS), "tape"))
    assert [(row["data_type"], row["pha3"]) for row in rows(result, "events")] == [(5, 3), (21, 6)] * 4
    assert (qualities(result), result.report.findings.warnings) == ([quality] * 256, [])
    assert column(result, "chapters", "position_x_m") == [None]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_log_as_editors_save_it(encoding, newline):
    result = reduced(receiver_log(FRAMES[:128]).replace("\n", newline).encode(encoding))
    assert (sums(result)[1], qualities(result)) == ((123, 32), [3] * 128)


@pytest.mark.parametrize(("form", "quality"), [(raw, 2), (log, 3)])
@pytest.mark.parametrize("missing", [[65], [64], [66, 67, 68, 69, 70], list(range(61, 90)), [248, 249]])
def test_missing_frames_are_fill(form, quality, missing):
    result = reduced(form([None if n in missing else frame for n, frame in enumerate(FRAMES)]))
    assert qualities(result) == [0 if n in missing else quality for n in range(256)]
    assert sums(result)[1] == ((369, 96) if min(missing) > 66 else (246, 64))


@pytest.mark.parametrize("form", [raw, log])
def test_a_whole_counter_cycle_that_is_missing_is_a_gap(form):
    blocks = run(8)
    frames = bare_frames(blocks)
    result = reduced(form(frames[:128] + frames[384:]))
    assert column(result, "blocks", "time") == [blocks[n].time for n in (0, 1, 6, 7)]
    assert (result.report.facts["monitor"]["gaps"], sums(result)[1]) == (1, (100, 32))


@pytest.mark.parametrize("decoder", ["Viterbi", "Fano (bad)", "Viterbi (bad)"])
@pytest.mark.parametrize("word", [8, 60, 61])
def test_a_doubtful_frame_is_poor_and_its_clock_is_ignored(decoder, word):
    result = reduced(log(patched(128, word, 0x40), {128: decoder}))
    assert qualities(result) == [3] * 128 + [1] + [3] * 127
    assert sums(result, "raw_")[1] == (246, 64)


def test_a_raw_frame_out_of_sync_is_poor():
    assert qualities(reduced(raw(patched(65, 125, 1)))) == [2] * 65 + [1] + [2] * 190


@pytest.mark.parametrize("form", [raw, log])
def test_the_clock_wraps(form):
    result = reduced(form(bare_frames(run(4, clock=2**24 - 128))))
    assert column(result, "blocks", "clock") == [2**24 - 128, 2**24 - 64, 0, 64]
    assert (column(result, "blocks", "time"), sums(result)[1]) == ([each.time for each in BLOCKS], (300, 96))


@pytest.mark.parametrize("frame", [0, 4, 128, 248, 252])
@pytest.mark.parametrize(("word", "flip"), [(61, 0x80), (62, 0x01), (62, 0x10), (63, 0x04)])
def test_a_wild_clock_moves_nothing(frame, word, flip):
    result = reduced(raw(patched(frame, word, flip)))
    assert (column(result, "blocks", "time"), sums(result)[1]) == ([each.time for each in BLOCKS], (369, 96))


@pytest.mark.parametrize("form", [raw, log])
@pytest.mark.parametrize("frame", [0, 128, 130, 201])
@pytest.mark.parametrize("flip", [0x01, 0x40, 0x80])
def test_a_wrong_frame_counter_moves_no_block_and_makes_none(form, frame, flip):
    result = reduced(form(patched(frame, 60, flip)))
    assert column(result, "blocks", "time") == [each.time for each in BLOCKS]
    assert {n: quality for n, quality in enumerate(qualities(result)) if quality < 2} == {frame: 1}


def test_the_start_time_is_that_of_the_first_frame():
    assert column(reduced(raw(FRAMES[10:])), "blocks", "time")[:2] == [START + timedelta(seconds=s) for s in (-5, 27)]


def test_frames_cut_off_at_both_ends():
    result = reduced(raw(FRAMES)[50:-28])
    assert (qualities(result), result.report.findings.bytes_lost) == ([0, *[2] * 254, 0], 78 + 100)


@pytest.mark.parametrize(("form", "lost"), [(raw, [65, 66]), (log, [65])])
def test_a_frame_cut_off_in_the_middle(form, lost):
    result = reduced(form([*FRAMES[:65], FRAMES[65][:48], *FRAMES[66:]]))
    assert [n for n, quality in enumerate(qualities(result)) if quality < 2] == lost
    assert (sums(result)[1], len(result.report.findings.warnings)) == ((246, 64), 1)


def test_frames_behind_true_length_words():
    assert sums(reduced(b"".join(b"\x80\x00" + frame for frame in FRAMES)))[1] == (369, 96)


def test_frames_that_repeat_count_once():
    assert sums(reduced(raw(FRAMES[:200] + FRAMES[100:]))) == sums(reduced(raw(FRAMES)))


@pytest.mark.parametrize(("bit_rate", "block_s", "sector_s"), [(None, 32, 3), (1024, 64, 6), (512, 128, 12)])
def test_bit_rate(bit_rate, block_s, sector_s):
    result = reduced(raw(FRAMES), bit_rate)
    assert column(result, "blocks", "time")[1] == START + timedelta(seconds=block_s)
    assert (sums(result)[1], sums(result)[43]) == ((369, 3 * block_s), (100, sector_s))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (raw(FRAMES[:8]), TapeOptions(), "--start-time"),
        (raw(FRAMES[:8]), TapeOptions(START_MS, 1000), "--bit-rate"),
        (raw(FRAMES[1:4]), TapeOptions(START_MS), "clock"),
        (log(FRAMES[:2], {0: "Viterbi"}), TapeOptions(START_MS), "clock"),
        (log([FRAMES[0][:32]]), TapeOptions(START_MS), "not 8 lines of 16 hex bytes"),
    ],
    ids=["no start time", "no such bit rate", "no clock", "no trusted clock", "no whole frame"],
)
def test_frames_that_cannot_be_timed_are_refused(data, options, message):
    with pytest.raises(TapeError, match=message):
        reduce_tape(data, "pass", options=options)
