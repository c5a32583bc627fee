"""The made-up sky: power-law spectra of a steady background, and of a solar event that rises and decays."""

from collections.abc import Mapping

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.simulation.scenario import PowerLaw, Scenario

_RISE_HOURS, _DECAY_HOURS = 2.0, 9.0
_BENCHMARK_BOOST = 1e5


def components(scenario: Scenario) -> tuple[Mapping[str, PowerLaw], Mapping[str, PowerLaw]]:
    return scenario.background, scenario.solar_peak


def levels(time: Array, scenario: Scenario) -> Array:
    """How much of each component there is at each time: a column for the background, and one for the event."""
    hours = np.maximum(time - (time if scenario.solar_event is None else scenario.solar_event), 0) / 3_600_000
    solar = 2 * (1 - np.exp(-hours / _RISE_HOURS)) ** 2 * np.exp(-hours / _DECAY_HOURS)
    return np.column_stack([np.full(len(time), _BENCHMARK_BOOST if scenario.event_fill else 1.0), solar])


def sector_weights(centres: Array, width: float, scenario: Scenario) -> Array:
    """The intensity in each sector over its mean, by summing the anisotropy over the sector's width."""
    look = centres[..., None] + width * np.linspace(-0.5, 0.5, 41)[1::2]
    harmonics = enumerate(scenario.anisotropy, 1)
    shape = sum(
        (amplitude * np.cos(n * (look - np.radians(phase))) for n, (amplitude, phase) in harmonics), np.ones(look.shape)
    )
    weights: Array = np.maximum(shape, 0).mean(axis=-1)
    return weights
