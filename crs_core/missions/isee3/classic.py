"""ISEE-3's classic encyclopedia (Programmer's Guide, Appendix D)."""

import json

import numpy as np
import pyarrow as pa

from crs_core.basics import tables
from crs_core.basics.arrays import Array, Columns
from crs_core.missions.classic import layout as classic
from crs_core.missions.classic.dialect import Dialect, column, first_state, gains_after
from crs_core.missions.classic.layout import NOT_KNOWN, Packer
from crs_core.missions.isee3 import layout, rates
from crs_core.missions.isee3.formats import INSTRUMENT
from crs_core.missions.isee3.housekeeping import ANALOG
from crs_core.missions.isee3.introductions import command_fields
from crs_core.reduction import trend
from crs_core.reduction.timeline import QUALITY_NAMES
from crs_core.reduction.verses import Verse
from crs_core.settings.schema import Isee3, Settings

_SCALES = np.array([1000 if units == "V" else 1 for _, units in ANALOG.values()])  # volts go as millivolts
_NOT_AVAILABLE = 2
_PERCENTAGE, _CHANGE = 255, "parts_per_256"  # a lower limit of 255 makes the upper one an acceptable change
_FILL, _WILD_SPIN = 0x80, 0x10
_TREND_BITS = {
    "agrees_with_previous": (trend.COMPARED_PREVIOUS, trend.FAILED_PREVIOUS),
    "agrees_with_next": (trend.COMPARED_NEXT, trend.FAILED_NEXT),
}
_SECTORED = np.zeros(layout.COUNTERS, bool)
_SECTORED[layout.HET_SECTORS] = _SECTORED[layout.VLET_SECTORS] = True
_HET_STATUS_NUMBERS = slice(140, 152, 2)

Limit = list[float | None] | dict[str, int]


def _limit_of(low: int, high: int, unit: int) -> Limit:
    return {_CHANGE: high} if low == _PERCENTAGE else [low / unit, high / unit]


def _halfwords_of(limit: Limit, unit: int) -> tuple[int, int]:
    if isinstance(limit, dict):
        return _PERCENTAGE, limit[_CHANGE]
    least, most = -(2**15), 2**15 - 1
    # JSON has null for an infinite limit.
    low, high = (
        end if value is None else round(min(max(value * unit, least), most))
        for value, end in zip(limit, (least, most), strict=True)
    )
    return low - (low == _PERCENTAGE), high


class Isee3Dialect(Dialect):
    title = "ISEE-3"
    instrument = INSTRUMENT
    satellites = {"isee3": 0}  # noqa: RUF012
    volume = np.dtype(
        [
            *classic.VOLUME_HEAD,
            ("analog_limits", ">i2", (12, 2)),
            ("spare_82", ">i2"),
            ("dqsum", ">i2"),
            ("frames", ">i2"),
            ("chapter_codes", "u1", 8),
            ("quality_level", "u1"),
            ("spare_97", "u1", 3),
        ]
    )
    chapter = np.dtype(
        [
            *classic.CHAPTER_HEAD,
            ("start_clock", ">u4"),
            ("vlet_cal_allow", "u1"),
            ("vlet_cal", "u1"),
            ("het_cal_allow", "u1"),
            ("het_cal", "u1"),
            ("spare_32", ">i2"),
            *classic.CONTENTS,
            ("vlet_status", ">i4"),  # negative if bad
            ("het_status", "u1", (6, 2)),  # a byte's number, then the byte
            ("frames", ">i2"),
            ("frames_by_quality", ">i2", 4),
            ("frames_by_time_quality", ">i2", 4),
            ("spare_170", ">i2"),
            ("analog", ">i2", (12, 2)),  # read, inferred or not available; then the value
            # The report's page ends here. The rest follows its chart of the analyzer's output.
            ("position", ">i4", 3),
            ("spin_period_ms", ">i4"),
            ("spin_deviation_ms", ">i4"),
            ("frames_normal_spin", ">i2"),
            ("frames_wild_spin", ">i2"),
            ("bit_rate", ">i2"),
        ]
    )
    shortest_chapter = 220
    counters, sets_per_block = layout.COUNTERS, 1
    map_bytes = 300
    histories = {3: "VLET", 4: "HET"}  # noqa: RUF012
    words_verse = 23
    pha_order = ("pha1", "pha2", "pha3")

    def __init__(self, settings: Isee3 | None = None) -> None:
        self._settings = settings or Isee3()

    def under(self, settings: Settings) -> Dialect:
        return Isee3Dialect(settings.isee3)

    def spacecraft_of(self, satellite: int) -> str:
        return "isee3"

    def chapter_likeness(self, record: bytes) -> int:
        """Padding can make the lengths alike, but only ISEE-3 numbers its status bytes."""
        return 3 if record[_HET_STATUS_NUMBERS] == bytes(range(6)) else 1

    def write_volumes(self, volumes: pa.Table, out: Packer) -> None:
        limits = [json.loads(text or "{}") for text in volumes["analog_limits"].to_pylist()]
        units = list(zip(ANALOG, _SCALES.tolist(), strict=True))
        out["analog_limits"] = np.array(
            [[_halfwords_of(each.get(name, [0, 0]), unit) for name, unit in units] for each in limits]
        )
        for name in ("dqsum", "frames", "quality_level"):
            out[name] = column(volumes, name)

    def read_volumes(self, raw: Array) -> Verse:
        def as_json(ranges: list[list[int]]) -> str:
            rows = zip(ANALOG, ranges, _SCALES.tolist(), strict=True)
            stated = {name: _limit_of(low, high, unit) for name, (low, high), unit in rows if low or high}
            return json.dumps(stated, separators=(",", ":"))

        level = raw["quality_level"]
        return {
            "analog_limits": list(map(as_json, raw["analog_limits"].tolist())),
            "quality_level": tables.nullable(level, level > 0),
        }

    def write_chapters(self, chapters: pa.Table, out: Packer) -> None:
        plain = "start_clock vlet_cal_allow vlet_cal het_cal_allow het_cal frames frames_normal_spin frames_wild_spin bit_rate"
        for name in plain.split():
            out[name] = column(chapters, name)

        def together(names: list[str], null: int = 0) -> Array:
            return np.column_stack([column(chapters, name, null) for name in names])

        enabled = together(["vlet1_enabled", "vlet2_enabled"], -1)
        out["vlet_status"] = np.where(enabled.min(axis=1) < 0, -1, (1 - enabled) @ [2, 1])
        status = column(chapters, "het_commands", -1)[:, None]
        numbered = np.stack(np.broadcast_arrays(np.arange(6), status >> np.arange(0, 48, 8) & 0xFF), axis=-1)
        out["het_status"] = numbered * (status >= 0)[..., None]
        out["frames_by_quality"] = together([f"frames_{name}" for name in QUALITY_NAMES.values()])
        out["frames_by_time_quality"] = together([f"frames_time_quality_{n}" for n in range(4)])
        source = together([f"{name}_inferred" for name in ANALOG], _NOT_AVAILABLE)
        for index, name in enumerate(ANALOG):
            value = np.column_stack([source[:, index], column(chapters, name) * _SCALES[index]])
            out.put(out.rows["analog"][:, index], value, f"{name} (volts in mV)")
        out["position"] = together([f"position_{axis}_m" for axis in "xyz"])
        for name in ("spin_period", "spin_deviation"):
            out[f"{name}_ms"] = column(chapters, f"{name}_s") * 1000

    def read_chapters(self, raw: Array) -> Verse:
        numbers, octets = np.moveaxis(raw["het_status"].astype(np.int64), 2, 0)
        status = np.where((numbers == np.arange(6)).all(axis=1), (octets << np.arange(0, 48, 8)).sum(axis=1), -1)
        source, value = np.moveaxis(raw["analog"], 2, 0)
        has_spin, has_orbit = raw["spin_period_ms"] > 0, raw["position"].any(axis=1)
        vlet, whole = raw["vlet_status"], raw["bit_rate"] > 0
        return {
            **command_fields(status),
            "start_clock": raw["start_clock"],
            **{name: raw[name] != 0 for name in ("vlet_cal_allow", "vlet_cal", "het_cal_allow", "het_cal")},
            **{
                name: tables.nullable(raw[name], whole)
                for name in ("bit_rate", "frames_normal_spin", "frames_wild_spin")
            },
            **{f"vlet{n}_enabled": tables.nullable(vlet & bit == 0, vlet >= 0) for n, bit in ((1, 2), (2, 1))},
            **{f"frames_time_quality_{n}": raw["frames_by_time_quality"][:, n] for n in range(4)},
            **{
                name: tables.nullable(value[:, n] / _SCALES[n], source[:, n] < _NOT_AVAILABLE)
                for n, name in enumerate(ANALOG)
            },
            **{
                f"{name}_inferred": tables.nullable(source[:, n] == 1, source[:, n] < _NOT_AVAILABLE)
                for n, name in enumerate(ANALOG)
            },
            **{
                f"position_{axis}_m": np.where(has_orbit, raw["position"][:, n], np.nan) for n, axis in enumerate("xyz")
            },
            **{
                f"{name}_s": np.where(has_spin, raw[f"{name}_ms"] / 1000, np.nan)
                for name in ("spin_period", "spin_deviation")
            },
        }

    def count_frames(self, raw: Array, rate_words: Columns, sums: Columns) -> Array:
        return np.maximum(raw["frames_by_quality"].astype(np.int64), 0)

    def write_raw_heads(self, chapters: pa.Table, blocks: pa.Table, first_block: Array, out: Packer) -> None:
        het, vlet = column(blocks, "het_position", -1), column(blocks, "vlet_position", -1)
        for n in (0, 1):
            automatic = column(chapters, f"het{n + 1}_auto_gain", -1)
            state = first_state(het, column(blocks, f"het{n + 1}_high_gain", -1), automatic == 1, first_block, 1)
            out.rows["positions"][:, 0], out.rows["gains"][:, n] = state
            out.rows["fixed"][:, n] = np.where(automatic < 0, NOT_KNOWN, 1 - automatic)
        position, _ = first_state(vlet, np.zeros_like(vlet), np.zeros(len(chapters), bool), first_block, 1)
        out.rows["positions"][:, 1] = np.where(position == NOT_KNOWN, NOT_KNOWN, position % 8)

    def read_sets(self, heads: Array, chapters: Array, step: Array) -> tuple[Array, Array, Verse]:
        het, vlet = heads["positions"].T + step
        gains = gains_after(heads, het)
        het_known, vlet_known = (
            (heads["positions"][:, 0] < 16) & (np.minimum(*gains) >= 0),
            heads["positions"][:, 1] < 8,
        )
        slot = rates.slots(het % 16, np.column_stack(gains) == 1, vlet % 8, self._settings.het_sector_s3_for_het1)
        slot[~het_known, layout.HET_COUNTERS] = slot[~vlet_known, layout.VLET_COUNTERS] = 0
        bit_rate = chapters["bit_rate"].astype(np.int64)
        length_ms = np.where(
            bit_rate > 0, layout.FRAMES_PER_BLOCK * layout.FRAME_BITS * 1000 // np.maximum(bit_rate, 1), -1
        )
        blocks = {
            "clock": (chapters["start_clock"] + layout.FRAMES_PER_BLOCK * step) % layout.CLOCK_CYCLE,
            "het_position": tables.nullable(het % 16, het_known),
            "vlet_position": tables.nullable(vlet % 8, vlet_known),
            **{f"het{n}_high_gain": tables.nullable(gain == 1, het_known) for n, gain in enumerate(gains, 1)},
        }
        return slot, step * length_ms, blocks

    def write_rate_flags(self, raw_rates: pa.Table, blocks: pa.Table) -> Array:
        flags = column(raw_rates, "quality") << 5 | (column(raw_rates, "counts", -1) < 0) * _FILL
        flags |= (column(blocks, "wild_spin")[:, None] * _SECTORED).ravel() * _WILD_SPIN
        for name, (compared, failed) in _TREND_BITS.items():
            flags |= np.array([0, compared | failed, compared])[column(raw_rates, name, -1) + 1]
        return flags

    def read_rate_flags(self, flags: Array) -> Verse:
        verdicts = {
            name: tables.nullable(flags & failed == 0, flags & compared != 0)
            for name, (compared, failed) in _TREND_BITS.items()
        }
        return verdicts | {
            "quality": flags >> 5 & 3,
            "read": flags & _FILL == 0,
            "wild_spin": flags & _WILD_SPIN != 0,
            # The verse's head gives the readouts' own state, so the lag moves their time but not their slots.
            "readout_lag": np.full(len(flags), self._settings.readout_lag, np.int8),
        }

    def write_event_flags(self, events: pa.Table) -> Array:
        return column(events, "quality") << 2

    def read_event_flags(self, flags: Array, tag: Array) -> Verse:
        return {"quality": flags >> 2}


ISEE3 = Isee3Dialect()
