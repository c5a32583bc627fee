"""Voyager's classic encyclopedia (System Guide, Appendix D)."""

import json

import numpy as np
import pyarrow as pa

from crs_core.basics import tables
from crs_core.basics.arrays import Array, Columns
from crs_core.missions.classic import layout as classic
from crs_core.missions.classic.dialect import Dialect, column, first_state, gains_after, matrix
from crs_core.missions.classic.layout import Packer
from crs_core.missions.voyager import layout, rates
from crs_core.missions.voyager.formats import INSTRUMENT, STATUS_NO_DATA
from crs_core.missions.voyager.telemetry import quality_of
from crs_core.reduction.timeline import EXCELLENT
from crs_core.reduction.verses import Verse

_ANALOG_VALUES, _NOT_AVAILABLE = 26, 2
_FILL, _OFF_TREND = 0x80, 0x08
_QUALITY_MASKS = ("quality_on_mask", "quality_off_mask")
_RATE_WORDS_PER_FRAME = 3
_FRAME_SECONDS = layout.RECORD_MS / layout.FRAMES_PER_RECORD / 1000
_ALWAYS_READ = rates.RATE_NAMES.index("TAN") + 1
_LONGEST_CHAPTER = 232  # with room for padding


class VoyagerDialect(Dialect):
    title = "Voyager"
    count_of_fill = 8_421_376
    instrument = INSTRUMENT
    satellites = {"voyager1": 1, "voyager2": 2}  # noqa: RUF012
    volume = np.dtype(
        [
            *classic.VOLUME_HEAD,
            ("analog_limits", "u1", (_ANALOG_VALUES, 2)),
            ("chapter_codes", "u1", 8),
            ("quality_on_mask", "u1"),
            ("quality_off_mask", "u1"),
            ("spare_96", "u1", 4),
        ]
    )
    chapter = np.dtype(
        [
            *classic.CHAPTER_HEAD,
            ("spare_24", ">i2"),
            ("fds_mod16", ">u2"),
            ("fds_mod60", ">u2"),
            ("fds_line", ">u2"),
            ("data_mode_code", ">u2"),
            *classic.CONTENTS,
            ("command_received", ">u2"),
            ("command", ">u2"),
            ("status", ">u2", 16),  # four flags, then the word
            ("analog", "u1", (_ANALOG_VALUES, 2)),  # read, inferred or not available; then the value
            ("spare_224", "u1", 4),
        ]
    )
    shortest_chapter = 224
    counters, sets_per_block = layout.COUNTERS, layout.SETS
    map_bytes = 112
    histories = {3: "PHA"}  # noqa: RUF012
    pha_order = ("pha3", "pha2", "pha1")
    subject_mask = 0xF8  # it has no bit for a change of status

    def spacecraft_of(self, satellite: int) -> str | None:
        """An EDR calls Voyager 2 number 0."""
        return super().spacecraft_of(satellite or 2)

    def chapter_likeness(self, record: bytes) -> int:
        return 2 * (self.shortest_chapter <= len(record) <= _LONGEST_CHAPTER)

    def write_volumes(self, volumes: pa.Table, out: Packer) -> None:
        """Only imported volumes have limits and masks. The others' stay zero."""
        none = [(0, 0)] * _ANALOG_VALUES
        out["analog_limits"] = np.array(
            [json.loads(text) if text else none for text in volumes["analog_limits"].to_pylist()]
        )
        for name in _QUALITY_MASKS:
            out[name] = column(volumes, name)

    def read_volumes(self, raw: Array) -> Verse:
        limits = [json.dumps(each) if np.any(each) else None for each in raw["analog_limits"].tolist()]
        return {"analog_limits": limits, **{name: raw[name] for name in _QUALITY_MASKS}}

    def write_chapters(self, chapters: pa.Table, out: Packer) -> None:
        for name in ("fds_mod16", "fds_mod60", "fds_line", "data_mode_code", "command_received", "command"):
            out[name] = column(chapters, name)
        out["status"] = matrix(chapters, "status_flags", 16, STATUS_NO_DATA) << 12 | matrix(
            chapters, "status_words", 16
        )
        source = matrix(chapters, "analog_flags", _ANALOG_VALUES, _NOT_AVAILABLE)
        out["analog"] = np.stack([source, matrix(chapters, "analog_raw", _ANALOG_VALUES)], axis=-1)

    def read_chapters(self, raw: Array) -> Verse:
        flags, mode, (source, value) = raw["status"] >> 12, raw["data_mode_code"], np.moveaxis(raw["analog"], 2, 0)
        return {
            **{name: raw[name] for name in ("fds_mod16", "fds_mod60", "fds_line")},
            "data_mode": tables.labelled(mode % 256, layout.MODE_NAMES, mode < 256),
            "data_mode_code": tables.nullable(mode % 256, mode < 256),
            "command_received": raw["command_received"] != 0,
            "command": tables.nullable(raw["command"], raw["command_received"] | raw["command"] != 0),
            "status_words": tables.rows_as_lists(raw["status"] & 0xFFF, flags & STATUS_NO_DATA == 0),
            "status_flags": tables.rows_as_lists(flags),
            "analog_raw": tables.rows_as_lists(value, source < _NOT_AVAILABLE),
            "analog_flags": tables.rows_as_lists(source),
        }

    def count_frames(self, raw: Array, rate_words: Columns, sums: Columns) -> Array:
        """The introductions do not say. The rate words do, and failing them the time that was summed."""
        cell = rate_words["chapter_index"] * 4 + rate_words["quality"]
        frames = np.bincount(cell, minlength=4 * len(raw)).reshape(-1, 4) // _RATE_WORDS_PER_FRAME
        seconds = np.bincount(sums["chapter_index"], sums["raw_seconds"] * (sums["slot"] == _ALWAYS_READ), len(raw))
        unread = ~frames.any(axis=1)
        frames[unread, EXCELLENT] = np.rint(np.minimum(seconds[unread], 3600) / _FRAME_SECONDS)
        return frames

    def write_raw_heads(self, chapters: pa.Table, blocks: pa.Table, first_block: Array, out: Packer) -> None:
        position = column(blocks, "position", -1)
        for n in (0, 1):
            automatic = column(blocks, f"het{n + 1}_auto_gain")[first_block]
            gain = column(blocks, f"het{n + 1}_high_gain", -1)
            state = first_state(position, gain, automatic == 1, first_block, layout.SETS)
            out.rows["positions"][:, n], out.rows["gains"][:, n] = state
            out.rows["fixed"][:, n] = 1 - automatic

    def read_sets(self, heads: Array, chapters: Array, step: Array) -> tuple[Array, Array, Verse]:
        position, known = heads["positions"][:, 0] % 16 + step, heads["positions"][:, 0] < 32
        gains = gains_after(heads, position)
        clock = chapters["fds_mod16"].astype(np.int64) * 60 + chapters["fds_mod60"] + step // layout.SETS
        blocks = {
            "clock": clock % layout.CLOCK_CYCLE,
            "position": tables.nullable(position % 16, known),
            **{f"het{n}_high_gain": tables.nullable(gain == 1, gain >= 0) for n, gain in enumerate(gains, 1)},
            **{f"het{n + 1}_auto_gain": heads["fixed"][:, n] == 0 for n in (0, 1)},
        }
        # Only in the modes that crs decodes is a set known to last 6 s.
        set_ms = np.where(np.isin(chapters["data_mode_code"], layout.DECODED_MODES), layout.SET_MS, -1)
        return rates.slots(position % 16, gains) * known[:, None], step * set_ms, blocks

    def write_rate_flags(self, raw_rates: pa.Table, blocks: pa.Table) -> Array:
        spike = (column(raw_rates, "agrees_with_previous", 1) | column(raw_rates, "agrees_with_next", 1)) == 0
        faults = column(raw_rates, "faults")
        # A word may be fill in a sound frame, and must not go out as a count of zero.
        fill = (column(raw_rates, "counts", -1) < 0) & (quality_of(faults) > 0)
        flags: Array = faults << 4 | fill * _FILL | spike * _OFF_TREND
        return flags

    def read_rate_flags(self, flags: Array) -> Verse:
        quality, disagrees = (
            quality_of(flags >> 4),
            tables.nullable(np.zeros(len(flags), bool), flags & _OFF_TREND != 0),
        )
        verdicts = {"agrees_with_previous": disagrees, "agrees_with_next": disagrees}
        return verdicts | {"faults": flags >> 4, "quality": quality, "read": quality > 0}

    def write_event_flags(self, events: pa.Table) -> Array:
        return (column(events, "faults") & 7) << 1

    def read_event_flags(self, flags: Array, tag: Array) -> Verse:
        return {"faults": flags >> 1, "quality": quality_of(flags >> 1), "caution": tag & layout.TAG_CAUTION != 0}


VOYAGER = VoyagerDialect()
