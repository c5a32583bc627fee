"""The part of a chapter's introduction that is ISEE-3's own."""

import numpy as np

from crs_core.basics import tables
from crs_core.basics.arrays import Array, Columns
from crs_core.missions.isee3 import commands, housekeeping
from crs_core.missions.isee3.layout import FRAMES_PER_BLOCK
from crs_core.missions.isee3.status import UNKNOWN
from crs_core.reduction.chapters import Chapters
from crs_core.reduction.verses import Verse


def chapter_fields(blocks: Columns, marks: Columns, chapters: Chapters) -> Verse:
    def frames(where: Array) -> Array:
        return chapters.sum(where) * FRAMES_PER_BLOCK

    position = np.where(blocks["has_orbit"][:, None], blocks["position"], np.nan)
    spin = np.where(marks["wild_spin"], np.nan, marks["spin_period_s"])
    mean_spin = chapters.mean(spin)
    return {
        "start_clock": blocks["clock"][chapters.first],
        "bit_rate": blocks["bit_rate"][chapters.first],
        **_status(marks, chapters),
        **{f"frames_time_quality_{n}": frames(blocks["time_quality"] == n) for n in range(4)},
        **_analog(marks, chapters),
        **{f"position_{axis}_m": chapters.mean(position[:, n]) for n, axis in enumerate("xyz")},
        "spin_period_s": np.where(np.isnan(mean_spin), marks["spin_period_s"][chapters.first], mean_spin),
        "spin_deviation_s": np.fmax.reduceat(np.abs(spin - mean_spin[chapters.index]), chapters.first),
        "frames_normal_spin": frames(~marks["wild_spin"]),
        "frames_wild_spin": frames(marks["wild_spin"]),
    }


def command_fields(status: Array) -> Verse:
    flags = {
        "het1_auto_gain": commands.HET1_AUTO_GAIN,
        "het2_auto_gain": commands.HET2_AUTO_GAIN,
        "het_cal_allow": commands.CAL_ENABLE,
    }
    values = {"het_commands": status} | {name: commands.is_set(status, n) for name, n in flags.items()}
    return {name: tables.nullable(value, status != UNKNOWN) for name, value in values.items()}


def _status(marks: Columns, chapters: Chapters) -> Verse:
    disabled = {n: marks[f"vlet{n}_disabled"][chapters.last] for n in (1, 2)}
    allow = np.maximum.reduceat(marks["vlet_cal_allow"], chapters.first)
    return {
        **command_fields(marks["het_commands"][chapters.last]),
        **{f"vlet{n}_enabled": tables.nullable(flag == 0, flag != UNKNOWN) for n, flag in disabled.items()},
        "vlet_cal_allow": tables.nullable(allow == 1, allow != UNKNOWN),
        "het_cal": chapters.any(marks["het_cal"]),
        "vlet_cal": chapters.any(marks["vlet_cal"]),
    }


def _analog(marks: Columns, chapters: Chapters) -> Verse:
    """A value that the chapter is too short to have read is inferred from the nearest reading."""
    fields: Verse = {}
    for name in housekeeping.ANALOG:
        read = chapters.mean(marks[name])
        nearest = housekeeping.held(marks[name], marks["stretch"])[chapters.first]
        fields[name] = np.where(np.isnan(read), nearest, read)
        fields[f"{name}_inferred"] = tables.nullable(np.isnan(read), ~np.isnan(fields[name]))
    return fields
