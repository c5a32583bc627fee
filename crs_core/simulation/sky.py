"""The made-up sky: the spectra of a steady background, and of solar events that rise and decay."""

from collections.abc import Mapping

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.basics.choices import check_choice
from crs_core.basics.errors import UsageError
from crs_core.basics.user_times import MS_PER_HOUR
from crs_core.response.electrons import is_electron
from crs_core.response.species import means_all_isotopes, species_named
from crs_core.simulation.electrons import RANGES
from crs_core.simulation.scenario import ENERGY_RANGE, Scenario, SolarEvent, Spectrum

_BENCHMARK_BOOST = 1e5
_BAND_STEPS = 2000


def components(scenario: Scenario) -> tuple[Mapping[str, Spectrum], ...]:
    """The background, the event of `solar_peak` whether or not it happens, and any more events."""
    return scenario.background, scenario.solar_peak, *(event.peak for event in scenario.more_events)


def levels(time: Array, scenario: Scenario) -> Array:
    """How much of each component there is at each time, with a column for each."""
    columns = [np.full(len(time), _background_level(scenario))]
    for event in _events(scenario):
        if event is None:
            columns.append(np.zeros(len(time)))
        else:
            columns.append(event_shape(event, time) / _height(event))
    return np.column_stack(columns)


def event_shape(event: SolarEvent, time: Array) -> Array:
    """Its rise and decay, which stay below 1."""
    return _profile(_hours_into(event, time), event)


def mean_intensity(
    scenario: Scenario, species: str, e_min: float, e_max: float, start: int | None = None, stop: int | None = None
) -> float:
    """The true mean, in 1/(cm² s sr MeV/nucleon), of a band in MeV per nucleon over a period: by default, the tape's.

    "He" is both isotopes here. In a scenario's spectra it is helium-4. Electrons are "e", in MeV.

    >>> from crs_core.simulation.scenario import PowerLaw
    >>> round(mean_intensity(Scenario(background={"H": PowerLaw(0.05, 2)}), "H", 4, 10), 4)
    0.125
    """
    start = scenario.start if start is None else start
    stop = scenario.start + scenario.duration_ms if stop is None else stop
    if not (0 <= e_min < e_max and start < stop):
        raise UsageError("a band's energies and a period's times each go from the lesser to the greater")
    low, high = np.clip([e_min, e_max], *ENERGY_RANGE)
    edges = np.geomspace(low, high, _BAND_STEPS + 1)
    energy, shares = np.sqrt(edges[:-1] * edges[1:]), np.diff(edges) / (e_max - e_min)
    wanted = {_own_name(name) for name in (("He3", "He4") if means_all_isotopes(species) else (species,))}
    means = [
        _background_level(scenario),
        *(_mean_level(each, start, stop) if each else 0 for each in _events(scenario)),
    ]
    return float(
        sum(
            level * np.sum(law.at(energy) * shares)
            for level, spectra in zip(means, components(scenario), strict=True)
            for name, law in spectra.items()
            if _own_name(name) in wanted
        )
    )


def electrons_in_range(scenario: Scenario, name: str, start: int | None = None, stop: int | None = None) -> float:
    """The true mean, in 1/(cm² s sr), of the electrons of a range: "BS4E", "BS3E", "BS2E", or "D12" to "D17"."""
    check_choice("electron range", name, list(RANGES))
    _, e_min, e_max, _ = RANGES[name]
    return mean_intensity(scenario, "e", e_min, e_max, start, stop) * (e_max - e_min)


def _own_name(name: str) -> str:
    return "e" if is_electron(name) else species_named(name).name


def _background_level(scenario: Scenario) -> float:
    return _BENCHMARK_BOOST if scenario.event_fill else 1.0


def _events(scenario: Scenario) -> list[SolarEvent | None]:
    onset, hours = scenario.solar_event, (scenario.rise_hours, scenario.decay_hours)
    return [None if onset is None else SolarEvent(onset, scenario.solar_peak, *hours), *scenario.more_events]


def _hours_into(event: SolarEvent, time: Array) -> Array:
    return np.asarray(np.maximum(time - event.onset, 0) / MS_PER_HOUR)


def _profile(hours: Array, event: SolarEvent) -> Array:
    return np.asarray(np.expm1(-hours / event.rise_hours) ** 2 * np.exp(-hours / event.decay_hours))


def _height(event: SolarEvent) -> float:
    return float(_profile(event.rise_hours * np.log1p(2 * event.decay_hours / event.rise_hours), event))


def _mean_level(event: SolarEvent, start: int, stop: int) -> float:
    """The profile is a sum of three exponentials."""
    first, last = _hours_into(event, np.array([start, stop]))
    per_hour = 1 / event.decay_hours + np.arange(3) / event.rise_hours
    area = np.sum([1, -2, 1] * np.exp(-per_hour * first) * -np.expm1(-per_hour * (last - first)) / per_hour)
    return max(float(area), 0) / _height(event) * MS_PER_HOUR / (stop - start)


def sector_weights(centres: Array, width: float, scenario: Scenario) -> Array:
    """The intensity in each sector over its mean, by summing the anisotropy over the sector's width."""
    look = centres[..., None] + width * np.linspace(-0.5, 0.5, 41)[1::2]
    harmonics = enumerate(scenario.anisotropy, 1)
    shape = sum(
        (amplitude * np.cos(n * (look - np.radians(phase))) for n, (amplitude, phase) in harmonics), np.ones(look.shape)
    )
    weights = np.maximum(shape, 0).mean(axis=-1)
    # Cutting off a negative intensity must not add to the whole.
    return np.asarray(weights / weights.mean())
