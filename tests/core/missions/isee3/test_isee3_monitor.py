"""Which ISEE-3 readouts are summed, and in which chapter."""

from datetime import timedelta

import pytest

from crs_core.pipeline.in_memory import reduce_tape
from crs_core.settings.schema import AnalogLimits, Isee3, Monitor, Settings, Trend, Volumes
from tests.support.isee3_bits import (
    AUTOMATIC,
    START,
    all_frames,
    change,
    column,
    edr,
    header,
    records,
    rows,
    run,
    simh,
    sums,
)

EVENTS = {"het_events": {0: (16, 1, 2, 3)}, "vlet_events": {0: (0, 0, 1, 2, 3)}}


def reduced(blocks, **sections):
    return reduce_tape(edr(blocks), "tape", Settings(**sections))


def left_out(result):
    return {n: reason for n, reason in enumerate(column(result, "blocks", "left_out")) if reason}


def with_counts(values, counter=1, **run_fields):
    """The first block's readouts have no state, so the values begin in the second."""
    blocks = run(len(values) + 1, **run_fields)
    for block, value in zip(blocks[1:], values, strict=True):
        block.counts = {counter: value}
    return blocks


def test_a_readout_is_as_bad_as_the_worst_frame_with_its_bits():
    blocks = run(64)
    for frame, block in enumerate(blocks):
        block.quality = {frame: 1}
    owner_of_bit = [n for n in range(1, 25) for _ in range(22 if n <= 16 else 20)]
    expected = []
    for frame in range(64):
        hit = {*owner_of_bit[8 * frame : 8 * frame + 8], *([25 + frame // 4] if frame % 4 < 3 else [])}
        expected += [1 if n in hit else 3 for n in range(1, 41)]
    assert column(reduced(blocks), "raw_rates", "quality") == expected


@pytest.mark.parametrize(("quality", "level", "n"), [(0, 1, 2), (1, 1, 3), (1, 2, 2), (2, 2, 3), (2, 3, 2), (3, 3, 3)])
def test_quality_level(quality, level, n):
    result = reduced(change(run(4), [2], quality={0: quality}), monitor=Monitor(quality_level=level))
    assert sums(result)[1] == sums(result, "raw_")[1] == (100 * n, 32 * n)
    assert (sums(result)[152], sums(result)[153]) == ((0, 32 * n), (300, 96))


@pytest.mark.parametrize(
    ("values", "trend", "kept"),
    [
        ([100, 401, 100], Trend(), [100, 100]),
        ([100, 400, 100], Trend(), [100, 400, 100]),
        ([1000, 0, 1000], Trend(), [1000, 1000]),
        ([0, 36, 0], Trend(), [0, 36, 0]),
        ([0, 37, 0], Trend(), [0, 0]),
        ([100, 100, 9000, 9000], Trend(), [100, 100, 9000, 9000]),
        ([9000, 100, 100, 9000], Trend(), [9000, 100, 100, 9000]),
        ([100, 9000, 100], Trend(enabled=False), [100, 9000, 100]),
        ([100, 300, 100], Trend(factor=2), [100, 100]),
        ([0, 36, 0], Trend(sigmas=3), [0, 0]),
    ],
)
def test_a_spike_goes_and_an_onset_stays(values, trend, kept):
    result = reduced(with_counts(values), trend=trend)
    assert sums(result)[1] == (sum(kept), 32 * len(kept))
    assert sums(result, "raw_")[1] == (sum(values), 32 * len(values))
    assert result.report.facts["monitor"]["trend_failures"] == len(values) - len(kept)


def test_the_trend_check_records_each_comparison_and_skips_poor_readouts():
    found = rows(reduced(change(with_counts([100, 9000, 9000, 100]), [3], quality={0: 1})), "raw_rates", counter=1)
    assert [(row["agrees_with_previous"], row["agrees_with_next"], row["summed"]) for row in found[1:]] == [
        (None, False, True),
        (False, False, False),
        (None, None, False),
        (False, None, True),
    ]


def test_a_spike_alone_in_its_volume_leaves_no_counts_over_no_time():
    blocks = with_counts([100, 9000, 100], start=START - timedelta(seconds=128), bit_rate=512)
    found = rows(reduced(blocks, volumes=Volumes(96)), "rates", slot=1)
    assert [(row["counts"], row["seconds"], row["raw_counts"]) for row in found] == [
        (100, 128, 100),
        (0, 0, 9000),
        (100, 128, 100),
    ]


def test_the_trend_check_stops_at_a_gap():
    blocks = change(run(12), [3], counts={1: 9000})
    assert sums(reduced(blocks[:4] + blocks[8:]))[1] == (9400, 160)


@pytest.mark.parametrize(
    ("counter", "slot", "kept", "raw"), [(25, 152, (0, 352), (8900, 384)), (35, 171, (1600, 48), (11300, 72))]
)
def test_a_spike_in_one_part_takes_out_a_difference_or_a_sum(counter, slot, kept, raw):
    result = reduced(change(run(13), [5], counts={counter: 9000}))
    assert (sums(result)[slot], sums(result, "raw_")[slot]) == (kept, raw)


@pytest.mark.parametrize(("resumes", "lost", "summed"), [(6, [4, 5], 7), (5, [4], 9)])
def test_the_first_cycle_after_a_gap_is_left_out(resumes, lost, summed):
    blocks = run(12, **EVENTS)
    result = reduced(blocks[:4] + blocks[resumes:])
    assert left_out(result) == dict.fromkeys(lost, "after a gap")
    assert column(result, "chapters", "subject_code") == [0, 0x10]
    assert sums(result, "raw_")[1] == (100 * summed, 32 * summed)
    assert len(rows(result, "events", left_out=True)) == 2 * len(lost)


@pytest.mark.parametrize("first", [0, 1])
def test_half_cycles_at_the_ends_of_a_tape_count(first):
    result = reduced(run(5, first=first))
    assert (left_out(result), sums(result)[1]) == ({}, (400, 128))


@pytest.mark.parametrize("poor_first", [False, True])
def test_repeats_count_once_at_their_best(poor_first):
    good = run(8, **EVENTS)
    worse = change(good, range(8), quality={60: 2}, counts={1: 150})
    result = reduced(worse[:6] + good if poor_first else good + worse[2:])
    assert (sums(result)[1], len(result.tables["events"])) == ((700, 224), 16)
    assert result.report.facts["monitor"]["repeated_blocks"] == 6


def test_time_that_runs_backwards_is_put_in_order():
    blocks = run(12)
    result = reduced(blocks[:4] + blocks[8:] + blocks[4:8])
    assert column(result, "blocks", "time") == [each.time for each in blocks]
    assert (sums(result)[1], result.report.facts["monitor"]["time_reversals"]) == ((1100, 352), 1)


@pytest.mark.parametrize("wild", [[0], [5], [15], [4, 5, 6, 7], [3, 5]])
@pytest.mark.parametrize("error_s", [64, 600, 40 * 86400])
def test_a_wild_time_is_dropped(wild, error_s):
    blocks = run(16)
    head = header(blocks)
    for n in wild:
        blocks[n].time += timedelta(seconds=error_s)
    result = reduce_tape(head + b"".join(records(blocks)), "tape")
    assert column(result, "blocks", "clock") == [each.clock for n, each in enumerate(blocks) if n not in wild]
    assert result.report.findings.bytes_lost == 880 * len(wild)


def test_a_lone_block_between_real_gaps_is_not_wild():
    blocks = run(20)
    result = reduced(blocks[:4] + blocks[9:10] + blocks[16:])
    assert [result.report.facts["monitor"][key] for key in ("blocks", "gaps", "wild_times")] == [9, 2, 0]


@pytest.mark.parametrize(("block", "frame", "het_readouts"), [(2, 44, 5), (3, 46, 5), (2, 43, 5), (3, 43, 4)])
def test_bad_status_costs_its_cycle(block, frame, het_readouts):
    result = reduced(change(run(8), [block], quality={frame: 1}, words={(frame, 59): 255}))
    assert left_out(result) == {2: "bad status", 3: "bad status"}
    assert sums(result)[1] == (100 * het_readouts, 32 * het_readouts)
    assert column(result, "chapters", "subject_code") == [0]


@pytest.mark.parametrize(
    ("fields", "since"),
    [
        ({"commands": AUTOMATIC | {2}}, 4),
        ({"commands": AUTOMATIC | {2}}, 3),
        ({"commands": AUTOMATIC | {45}}, 5),
        ({"vlet_disabled": (0, 1)}, 5),
        ({"power": (200, 0)}, 4),
    ],
)
def test_a_status_change_costs_two_cycles_and_ends_the_chapter(fields, since):
    result = reduced(change(run(12), range(since, 12), **fields))
    assert left_out(result) == dict.fromkeys(range(4, 8), "status change")
    assert column(result, "chapters", "subject_code") == [0, 0x82]
    assert [row["counts"] for row in rows(result, "rates", slot=1)] == [300, 400]


@pytest.mark.parametrize(("commands", "lost", "low_gain"), [(AUTOMATIC, [], 700), ({48}, [4, 5, 6, 7], 400)])
def test_only_a_fixed_gain_that_moves_is_a_status_change(commands, lost, low_gain):
    result = reduced(change(run(12, commands=commands), range(4, 12), gains=(0, 1)))
    assert (list(left_out(result)), sums(result)[12][0]) == (lost, low_gain)


def test_a_bit_rate_change_costs_a_cycle():
    result = reduced(run(4) + run(4, START + timedelta(seconds=128), 6400 + 256, 512, first=4))
    assert left_out(result) == dict.fromkeys([4, 5], "after a bit-rate change")
    assert column(result, "chapters", "subject_code") == [0, 0x08]
    assert [row["seconds"] for row in rows(result, "rates", slot=1)] == [96, 256]


@pytest.mark.parametrize("bit_rate", [256, 64, 16])
def test_at_slow_bit_rates_all_but_the_sectors_are_summed(bit_rate):
    result = reduced(run(4, bit_rate=bit_rate))
    assert left_out(result) == {}
    assert sums(result)[1] == sums(result)[151] == (300, 3 * 65536 / bit_rate)
    assert not [name for name in column(result, "rates", "name") if "(" in name]
    facts = result.report.facts["monitor"]
    assert (facts["gaps"], facts["blocks_too_slow_for_sectors"]) == (0, 4)


@pytest.mark.parametrize(
    ("fields", "position"),
    [
        ({"words": {(3, 7): 1}}, 1),
        ({"words": {(3, 7): 1, (19, 7): 1}}, None),
        ({"words": {(3, 7): 1, (19, 7): 1, (35, 7): 1}, "quality": {3: 1, 19: 1, 35: 1}}, 1),
        ({"quality": {3: 1, 19: 1, 35: 1, 51: 1}}, None),
    ],
)
def test_acceptable_copies_of_a_vlet_bit_vote(fields, position):
    result = reduced(change(run(4), [1], **fields))
    assert column(result, "blocks", "vlet_position") == [None, 0, position, 2]
    assert sums(result)[151][0] == (200 if position is None else 300)


@pytest.mark.parametrize(("flag", "counter", "slot"), [("het_cal", 1, 1), ("vlet_cal", 25, 151)])
def test_calibration_and_its_trailing_block_are_summed_apart(flag, counter, slot):
    blocks = change(change(run(12, **EVENTS), range(4, 8), **{flag: 1}), range(5, 9), counts={counter: 9000})
    result = reduced(blocks)
    assert [(row["blocks"], row["subject_code"]) for row in rows(result, "chapters")] == [(4, 0), (5, 0x40), (3, 0)]
    assert [row["counts"] for row in rows(result, "rates", slot=slot)] == [400, 36000, 300]
    assert column(result, "events", "calibration") == [False] * 8 + [True] * 10 + [False] * 6


def test_a_single_calibration_readout_is_no_spike():
    result = reduced(change(change(run(8), [3], het_cal=1), [4], counts={1: 9000}))
    assert (sums(result, calibration=True)[1], sums(result)[1]) == ((9000, 32), (600, 192))


def test_particles_read_out_as_a_calibration_opens_a_volume_go_nowhere():
    result = reduced(change(run(6, START - timedelta(seconds=96)), range(3, 6), het_cal=1))
    assert (sums(result)[1], sums(result, calibration=True)[1]) == ((200, 64), (200, 64))


def test_particles_between_two_calibrations_are_not_summed_with_them():
    blocks = change(change(run(12), [2, 3], het_cal=1), [5, 6], vlet_cal=1)
    result = reduced(change(blocks, [3, 4, 6, 7], counts={1: 9000}))
    assert (sums(result)[1], sums(result, calibration=True)[1]) == ((600, 192), (36000, 128))
    assert result.report.facts["analyze"]["blocks_left_out_between_calibrations"] == 1


@pytest.mark.parametrize(("power", "on", "data_type"), [((124, 126), 151, 19), ((126, 124), 1, 5)])
def test_an_instrument_that_is_off_gives_housekeeping_only(power, on, data_type):
    result = reduced(run(4, power=power, **EVENTS))
    assert sums(result)[on] == (300, 96)
    assert {151 <= slot <= 198 or slot >= 247 for slot in sums(result)} == {on == 151}
    assert column(result, "events", "data_type") == [data_type] * 4
    assert column(result, "chapters", "het_power_v") == [pytest.approx(power[0] * 0.02)]


def with_power(readings):
    """A block for each letter: 1 and 0 are sound readings of on and off, + and - poor ones, and . is none."""
    blocks = run(len(readings), **EVENTS)
    for block, letter in zip(blocks, readings, strict=True):
        block.power = (200, 200) if letter in "1+" else (0, 0)
        block.quality = dict.fromkeys((52, 53), {".": 0, "+": 1, "-": 1}.get(letter, 3))
    return blocks


@pytest.mark.parametrize(
    ("readings", "level", "with_events", "warned"),
    [
        ("0..0", 2, [], False),
        ("..0.", 2, [], False),
        ("1..1", 2, [0, 1, 2, 3], False),
        ("11..00", 2, [0, 1], True),
        ("0.1.0", 2, [], True),
        ("0110", 2, [1, 2], False),
        ("0+++0", 1, [], False),
        ("....", 2, [], True),
        ("+.-+", 2, [], True),
        ("+.++", 2, [0, 1, 2, 3], False),
    ],
)
def test_events_need_an_instrument_that_is_shown_to_be_on(readings, level, with_events, warned):
    blocks = with_power(readings)
    result = reduced(blocks, monitor=Monitor(quality_level=level))
    assert sorted(column(result, "events", "time")) == [blocks[n].time for n in with_events for _ in range(2)]
    assert ["power monitor" in each for each in result.report.findings.warnings] == [True, True] * warned
    assert with_events or not sums(result)


@pytest.mark.parametrize(("limits", "codes"), [(AnalogLimits(), [0, 0x20, 0]), (AnalogLimits(het_temp_c=(0, 60)), [0])])
def test_analog_limits_mark_chapters_and_cost_no_counts(limits, codes):
    result = reduced(change(run(8), [3, 4], thermistors=(33, 126)), isee3=Isee3(analog_limits=limits))
    assert (column(result, "chapters", "subject_code"), sums(result)[1]) == (codes, (700, 224))


@pytest.mark.parametrize(("weights", "total"), [((1, 2, 3), 2 + 6 + 3 * 122), ((0, 1, 10), 3 + 1220)])
def test_quality_sum(weights, total):
    blocks = change(run(2), [1], quality=dict(enumerate([0, 1, 1, 2, 2, 2])))
    (volume,) = rows(reduced(blocks, volumes=Volumes(900, *weights)), "volumes")
    assert (volume["volume"], volume["frames"], volume["dqsum"]) == (789 * 96, 128, total)


def test_a_tape_of_fill_gives_no_rates_or_events():
    result = reduced(run(4, quality=all_frames(0), **EVENTS))
    assert [len(result.tables[name]) for name in ("blocks", "rates", "events")] == [4, 0, 0]


@pytest.mark.parametrize(("trust", "poor", "counts"), [(False, 256, 600), (True, 0, 1100)])
def test_a_record_that_the_drive_flagged_is_poor(trust, poor, counts):
    blocks = run(12)
    data = simh([header(blocks), *records(blocks)], flagged=[2])
    result = reduce_tape(data, "tape", Settings(monitor=Monitor(trust_flagged_records=trust)))
    assert (result.report.facts["monitor"]["frames"]["poor"], sums(result)[1][0]) == (poor, counts)
    assert len(result.report.findings.warnings) == 1
