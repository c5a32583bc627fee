"""The made-up sky: a quiet background, and a solar particle event that rises and decays."""

import numpy as np

from crs_core.arrays import Array
from crs_core.simulation.scenario import Scenario

_RISE_HOURS, _DECAY_HOURS = 1.5, 9.0
QUIET_RATE, PEAK_RATE = 0.3, 300.0


def solar_level(time: Array, scenario: Scenario) -> Array:
    """From 0 before the onset to about 1 at the peak."""
    if scenario.solar_event is None:
        return np.zeros(time.shape)
    hours = np.maximum(time - scenario.solar_event, 0) / 3_600_000
    level: Array = 2 * (1 - np.exp(-hours / _RISE_HOURS)) ** 2 * np.exp(-hours / _DECAY_HOURS)
    return level
