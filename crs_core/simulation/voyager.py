"""A simulated Voyager CRS in mode GS-3, with the engineering and map records of a real EDR."""

import numpy as np

from crs_core import dates
from crs_core.arrays import Array
from crs_core.compressed_rates import code_of_counts
from crs_core.simulation import sky
from crs_core.simulation.damage import tape_image, tape_order
from crs_core.simulation.scenario import Scenario
from crs_core.times import MS_PER_DAY, to_ms
from crs_core.voyager import layout, rates
from crs_core.voyager.layout import RECORD, RECORD_MS, SETS

_GS3 = 0x0A
_CLOCK_ZERO = to_ms("1977-01-01")
_ENGINEERING_EVERY = 15


def simulate(spacecraft_id: int, scenario: Scenario) -> bytes:
    random = np.random.default_rng(scenario.seed)
    time = np.arange(scenario.start, scenario.start + scenario.duration_ms, RECORD_MS)
    count, clock = len(time), (time - _CLOCK_ZERO) // RECORD_MS % layout.CLOCK_CYCLE
    counts, events = _measurements(time, clock, scenario, random)
    counts[scenario.fault_rows("spike", count), 16] += 1 << 20
    time[scenario.fault_rows("wild-time", count)] += 40 * MS_PER_DAY

    raw = np.zeros(count, RECORD)
    raw["project"], raw["identity"], raw["data_mode"] = layout.PROJECT, layout.SCIENCE << 4 | spacecraft_id, _GS3
    year, hour, second, ms = dates.to_hour_of_year(time)
    for name, values in {"year": year - 1900, "hour": hour, "second": second, "ms": ms}.items():
        raw["received_start"][name] = raw["received_stop"][name] = raw["event_time"][name] = values
    raw["mod16"], raw["mod60"], raw["line"], raw["drs_type"] = clock // 60, clock % 60, 1, 0x21
    raw["spare_7_to_10"] = layout.SIMULATED_TAG
    changed = scenario.fault_rows("status-change", count, count)
    raw["status"][changed, 0] = clock[changed] % 2 == 0
    raw["quality_words"][scenario.fault_rows("poor-frames", count, 3), 1:3] = 0x10
    raw["data"][:, layout.RATE_WORDS], raw["data"][:, layout.EVENT_WORDS] = code_of_counts(counts), events
    return tape_image([_with_other_records(raw[tape_order(count, scenario)])], scenario)


def _measurements(time: Array, clock: Array, scenario: Scenario, random: np.random.Generator) -> tuple[Array, Array]:
    state = SETS * (clock % 4)[:, None] + np.arange(SETS)
    slot = rates.slots(state % 16, [state // 16] * 2).reshape(len(time), -1)
    level = sky.QUIET_RATE + sky.PEAK_RATE * sky.solar_level(time, scenario)
    filled = random.random((len(time), layout.EVENTS)) < (scenario.event_fill or np.minimum(level, 1)[:, None] / 2)
    events = random.integers(1, 4096, (len(time), layout.EVENTS, 4), dtype=np.uint16)
    events[..., 0] = events[..., 0] & 0xFEE | (state[:, :1] >= 16) * layout.TAG_HIGH_GAIN
    return random.poisson(6 * level[:, None] / (1 + slot % 7)), events * filled[..., None]


def _with_other_records(science: Array) -> list[bytes]:
    records: list[bytes] = []
    for index in range(len(science)):
        others = [layout.MAP] if index == 0 else [layout.ENGINEERING] * (index % _ENGINEERING_EVERY == 0)
        for kind in [*others, layout.SCIENCE]:
            record = science[index : index + 1].copy()
            record["identity"], record["record_number"] = (
                kind << 4 | record["identity"] & 15,
                (len(records) + 1) % 65536,
            )
            kept = RECORD.itemsize if kind == layout.SCIENCE else layout.HEADER.itemsize
            records.append(record.tobytes()[:kept].ljust(layout.RECORD_BYTES[kind], b"\0"))
    return records
