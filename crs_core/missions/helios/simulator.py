"""A simulated RATES tape: Poisson counts of made-up rates, since no source gives the telescopes' response."""

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.basics.errors import UsageError
from crs_core.basics.user_times import MS_PER_DAY, to_ms
from crs_core.missions.helios import accumulation, layout
from crs_core.missions.helios.accumulation import SETS
from crs_core.reduction.compressed_rates import code_of_counts, counts_of_code
from crs_core.simulation import sky
from crs_core.simulation.scenario import Scenario, SolarEvent
from crs_core.tapes import simh

QUIET_RATES = np.geomspace(100, 0.01, len(layout.RATE_NAMES))
"""Counts per second, in the order of the names."""
_EVENT_FACTOR = 300
_X_RAY_SECONDS = 0.05
_FORMAT_AND_RATIO = {4096: (5, 5), 2048: (1, 5), 1024: (1, 3), 512: (2, 3), 256: (2, 1), 128: (2, 1)}
_SLOW_FORMAT_AND_RATIO = 3, 1


def simulate(scenario: Scenario) -> bytes:
    if scenario.faults:
        raise UsageError(f"{min(scenario.faults)} cannot be simulated for Helios")
    if scenario.bit_rate not in layout.BIT_RATES:
        raise UsageError(f"Helios has no bit rate of {scenario.bit_rate}")
    telemetry_format, ratio = _FORMAT_AND_RATIO.get(scenario.bit_rate, _SLOW_FORMAT_AND_RATIO)
    cycle_ms = 1000 * accumulation.MODES[scenario.bit_rate, ratio][0]
    time = np.arange(scenario.start, scenario.start + scenario.duration_ms, cycle_ms)
    rows = np.zeros(len(time), layout.record_layout("RATES", telemetry_format, ratio))
    header, pages = rows["header"], rows["pages"]
    for prefix, moment in (("", time), ("next_", time + cycle_ms)):
        days, header[f"{prefix}ms"] = np.divmod(moment - to_ms(layout.DAY_ONE), MS_PER_DAY)
        header[f"{prefix}day"] = days + 1
    if header["day"][0] not in layout.DAYS or header["day"][-1] not in layout.DAYS:
        raise UsageError("a simulated Helios tape lies within 1972 to 1986")
    header["bit_rate"], header["telemetry_format"] = scenario.bit_rate, telemetry_format
    header["pha_to_rate_ratio"] = ratio
    for name, value in layout.SIMULATED_MARK.items():
        header[name] = value
    for name, value in {"spin_rpm": 60, "power_status": 1, "sector_synchronizer": 1}.items():
        pages["subcom"][name] = value
    pages["sequence_ids"] = np.arange(SETS).reshape(layout.PAGES, 2, 1)

    middles = time[:, None] + cycle_ms * (np.arange(SETS) + 0.5) / SETS
    seconds = np.nan_to_num(accumulation.seconds_of_words(header), nan=_X_RAY_SECONDS)
    mean = _rates_of_words(scenario) * seconds[:, None] * _enhancement(middles, scenario)[..., None]
    counts = np.random.default_rng(scenario.seed).poisson(mean).reshape(pages["rates"].shape)
    code_bits = scenario.settings.helios.rate_code_bits if scenario.settings else 0
    pages["rates"] = code_of_counts(counts, code_bits) if code_bits else counts_of_code(12)[code_of_counts(counts)]
    return b"".join(simh.frame([map(bytes, rows.view(np.uint8).reshape(len(rows), -1))]))


def _rates_of_words(scenario: Scenario) -> Array:
    """By set and word. The particles' sectors share the rate of the first, shaped by the anisotropy."""
    rates = QUIET_RATES[layout.NAME_OF_WORD]
    weights = sky.sector_weights(layout.SECTOR_CENTRES, 2 * np.pi / layout.SECTORS, scenario)
    for first in range(0, layout.SECTORED_WORDS - layout.SECTORS, layout.SECTORS):
        rates[:, first : first + layout.SECTORS] = rates[:, first, None] * weights
    return np.asarray(rates)


def _enhancement(time: Array, scenario: Scenario) -> Array:
    if scenario.solar_event is None:
        return np.ones(time.shape)
    event = SolarEvent(scenario.solar_event, {}, scenario.rise_hours, scenario.decay_hours)
    return np.asarray(1 + _EVENT_FACTOR * sky.event_shape(event, time))
