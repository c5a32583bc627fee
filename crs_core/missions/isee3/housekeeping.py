"""Analog values and the spin period, in physical units. NaN stands where a block has no reading."""

import msgspec
import numpy as np

from crs_core.basics.arrays import Array, Columns
from crs_core.missions.isee3 import layout
from crs_core.reduction.reach import median_near, nearest_near
from crs_core.settings.schema import AnalogLimits

VOLTS_PER_COUNT = 0.02
POWER_ON_ABOVE = 125  # 2.5 V

# In the order of the chapter introduction.
ANALOG = {
    "vlet_plus_12_v": ("VLET +12 V supply", "V"),
    "vlet_plus_6_v": ("VLET +6 V supply", "V"),
    "vlet_thermistor_3_c": ("VLET thermistor 3", "deg C"),
    "vlet_thermistor_4_c": ("VLET thermistor 4", "deg C"),
    "vlet_spare_1": ("VLET spare 1", "raw"),
    "vlet_spare_2": ("VLET spare 2", "raw"),
    "vlet_minus_6_v": ("VLET -6 V supply", "V"),
    "vlet_minus_12_v": ("VLET -12 V supply", "V"),
    "het_power_v": ("HET power monitor", "V"),
    "vlet_power_v": ("VLET power monitor", "V"),
    "het_temp_c": ("HET thermistor", "deg C"),
    "vlet_temp_c": ("VLET thermistor", "deg C"),
}
_THERMISTOR = {
    17: 70, 20: 65, 24: 60, 28: 55, 33: 50, 39: 45, 46: 40, 53: 35, 62: 30, 72: 25, 84: 20,
    97: 15, 111: 10, 126: 5, 142: 0, 158: -5, 174: -10, 190: -15, 200: -20, 230: -30, 249: -40, 255: -50,
}  # fmt: skip


def celsius(readout: Array) -> Array:
    """The table says nothing of a readout below its first row."""
    degrees: Array = np.interp(readout, list(_THERMISTOR), list(_THERMISTOR.values()), left=np.nan)
    return degrees


def held(values: Array, stretch: Array) -> Array:
    """Each block's reading, or the nearest one in the same unbroken stretch."""
    source = nearest_near(~np.isnan(values), stretch)
    return np.where(source >= 0, values[source], np.nan)


def analog_values(blocks: Columns, acceptable: Array, vlet_position: Array, stretch: Array) -> Columns:
    """`vlet_position` is the block's own, unlike that of its rates, and -1 where it is unknown."""

    def reading(word: int, step: int) -> Array:
        return np.where(acceptable[:, step], blocks[f"word_{word}"][:, step], np.nan)

    subcommutated = reading(58, layout.VLET_ANALOG_STEP)
    x = [np.where(vlet_position == position, subcommutated, np.nan) for position in range(8)]
    return {
        "vlet_plus_12_v": 0.06 * x[0],
        "vlet_plus_6_v": 0.04 * x[1],
        "vlet_thermistor_3_c": celsius(x[2]),
        "vlet_thermistor_4_c": celsius(x[3]),
        "vlet_spare_1": x[4],
        "vlet_spare_2": x[5],
        "vlet_minus_6_v": 0.4 * x[6] - 0.44 * held(x[1], stretch),
        "vlet_minus_12_v": 0.0444 * x[7] - 0.0733 * held(x[0], stretch),
        **{f"{name}_power_v": VOLTS_PER_COUNT * reading(58, step) for name, step in layout.POWER_STEPS.items()},
        **{f"{name}_temp_c": celsius(reading(122, step)) for name, step in layout.THERMISTOR_STEPS.items()},
    }


def out_of_limits(analog: Columns, stretch: Array, limits: AnalogLimits) -> Columns:
    """A value stays out of limits until it is next read."""
    values = {name: (held(analog[name], stretch), span) for name, span in msgspec.structs.asdict(limits).items()}
    return {name: (value < low) | (value > high) for name, (value, (low, high)) in values.items()}


def spin_periods(blocks: Columns, acceptable: Array, wild_fraction: float) -> tuple[Array, Array]:
    """The period to use for each block, and whether the median of those near it stands in for its own."""
    halves, good = blocks["word_59"][:, layout.SPIN_STEPS], acceptable[:, layout.SPIN_STEPS]
    scale = np.array([256, 1]) / layout.SPIN_TICKS_PER_SECOND
    period = halves @ scale
    readable = good.all(axis=1) & (period > 0)
    median = median_near(np.where(readable, period, np.nan))
    if np.isnan(median).any():
        # On a very gappy pass no block has both bytes, yet the period barely moves between blocks.
        by_bytes = np.column_stack([median_near(np.where(good[:, n], halves[:, n], np.nan)) for n in range(2)]) @ scale
        median = np.where(np.isnan(median) & (by_bytes > 0), by_bytes, median)
    wild = ~(readable & (np.abs(period - median) <= wild_fraction * median))
    return np.where(wild, median, period), wild
