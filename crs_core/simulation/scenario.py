"""What to simulate. This module is light, so that the command's help can list the faults."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from crs_core.basics.errors import UsageError
from crs_core.basics.user_times import MS_PER_DAY, to_ms

if TYPE_CHECKING:
    from crs_core.settings.schema import Settings, Telescope

# Each fault has a place of its own, as a fraction of the tape, so that any choice of them can be combined.
FAULTS = {
    "poor-frames": 0.08,
    "spike": 0.14,
    "gap": 0.20,
    "repeat": 0.28,
    "backwards": 0.34,
    "status-change": 0.42,
    "calibration": 0.50,
    "power-off": 0.66,
    "wild-time": 0.78,
    "flagged-record": 0.84,
    "wrong-length": 0.90,
    "cut-short": 0.99,
}
ENERGY_RANGE = (1.0, 500.0)
"""The sky has no particles outside these, in MeV per nucleon."""
_SHORTEST_MS = 600_000
_SHORTEST_WITH_FAULTS_MS = 3_600_000
_LONGEST_MS = 100 * MS_PER_DAY


@dataclass(frozen=True)
class PowerLaw:
    """An intensity that goes as energy to the power of minus `index`, and may roll over."""

    at_10_mev: float
    """Particles per cm² s sr MeV/nucleon, at 10 MeV/nucleon."""
    index: float
    rollover_mev: float | None = None
    """The intensity also falls by a factor of e for each step of this many MeV per nucleon."""

    def at(self, energy: Any) -> Any:
        """Particles per cm² s sr MeV/nucleon, at an energy in MeV per nucleon or an array of them."""
        intensity = self.at_10_mev * (energy / 10) ** -self.index
        return intensity if self.rollover_mev is None else intensity * math.e ** ((10 - energy) / self.rollover_mev)


@dataclass(frozen=True)
class SolarEvent:
    """A time t after its onset, an event goes as (1 − exp(−t / rise))² exp(−t / decay)."""

    onset: int
    """In UTC milliseconds since 1970."""
    peak: Mapping[str, PowerLaw]
    """The spectrum of each species at the event's height."""
    rise_hours: float = 2.0
    decay_hours: float = 9.0


def _spectra(protons: float, index: float, abundances: tuple[float, ...]) -> dict[str, PowerLaw]:
    shares = zip(("H", "He4", "C12", "O16", "Fe56"), (1, *abundances), strict=True)
    return {name: PowerLaw(protons * share, index) for name, share in shares}


@dataclass(frozen=True)
class Scenario:
    """The period, the sky and the faults of a simulated tape. Times are UTC milliseconds since 1970.

    >>> scenario = Scenario(to_ms("1979-03-05"), duration_ms=3_600_000, faults=frozenset({"gap"}))
    """

    start: int = to_ms("1978-09-22")
    duration_ms: int = MS_PER_DAY
    seed: int = 1
    solar_event: int | None = None
    """When a solar particle event begins."""
    faults: frozenset[str] = frozenset()
    bit_rate: int = 2048
    """Bits per second."""
    background: Mapping[str, PowerLaw] = field(default_factory=lambda: _spectra(5e-4, 0.3, (0.15, 4e-3, 4e-3, 5e-4)))
    solar_peak: Mapping[str, PowerLaw] = field(default_factory=lambda: _spectra(20, 2.8, (0.03, 5e-4, 1e-3, 2e-4)))
    anisotropy: tuple[tuple[float, float], ...] = ((0.3, 315), (0.1, 135))
    """Amplitude and phase in degrees of the first harmonics, for a spacecraft that has sectors."""
    event_fill: float | None = None
    """Fill this share of the event slots whatever the sky, for benchmarks."""
    rise_hours: float = SolarEvent.rise_hours
    decay_hours: float = SolarEvent.decay_hours
    """These two shape the event that begins at `solar_event`."""
    more_events: tuple[SolarEvent, ...] = ()
    """They add to the sky. A hard, quick event and a soft, slow one make a spectrum that changes with time."""
    without_l3: frozenset[str] = frozenset()
    """The LETs, such as "LET-D", that also count and analyse particles that stop in L2."""
    response: Mapping[str, "Telescope"] = field(default_factory=dict)
    """By telescope, how the simulated instrument differs from the nominal: dead layers or gains, for example."""
    settings: "Settings | None" = None
    """The instrument behaves as these assume, and not as the defaults do."""

    def __post_init__(self) -> None:
        shortest = _SHORTEST_WITH_FAULTS_MS if self.faults else _SHORTEST_MS
        if not shortest <= self.duration_ms <= _LONGEST_MS:
            raise UsageError("a simulated tape lasts from 10 minutes (an hour with faults) to 100 days")
        if not to_ms("1977-01-01") <= self.start < to_ms("2056-01-01"):
            raise UsageError("a simulated tape starts from 1977 to 2055")
        if unknown := self.faults - FAULTS.keys():
            raise UsageError(f"{min(unknown)!r} is no fault; choose from {', '.join(FAULTS)}")
        laws = [*self.background.values(), *self.solar_peak.values()]
        laws += [law for event in self.more_events for law in event.peak.values()]
        if not all(0 <= law.at_10_mev <= 1e6 and -3 <= law.index <= 7 for law in laws):
            raise UsageError("a spectrum has an intensity of 0 to 1e6 and an index of -3 to 7")
        if not all(law.rollover_mev is None or law.rollover_mev >= 1 for law in laws):
            raise UsageError("a spectrum rolls over at 1 MeV/nucleon or more")
        timed: list[Scenario | SolarEvent] = [self, *self.more_events]
        if not all(0.01 <= hours <= 1000 for each in timed for hours in (each.rise_hours, each.decay_hours)):
            raise UsageError("a solar event's rise and decay each take from 0.01 to 1000 hours")
        if not all(0 <= amplitude <= 1 and abs(phase) <= 720 for amplitude, phase in self.anisotropy):
            raise UsageError("an anisotropy has an amplitude of 0 to 1 and a phase in degrees")
        if self.seed < 0:
            raise UsageError("the seed cannot be negative")

    def fault_rows(self, fault: str, rows: int, length: int = 1) -> slice:
        """The blocks or records that the fault strikes: none if it was not chosen."""
        first = int(FAULTS[fault] * rows)
        return slice(first, min(first + length, rows) if fault in self.faults else first)
