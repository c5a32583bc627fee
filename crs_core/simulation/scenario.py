"""What to simulate. This module is light, so that the command's help can list the faults."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from crs_core.basics.errors import UsageError
from crs_core.basics.user_times import MS_PER_DAY, to_ms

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
_SHORTEST_MS = 600_000
_SHORTEST_WITH_FAULTS_MS = 3_600_000
_LONGEST_MS = 100 * MS_PER_DAY


@dataclass(frozen=True)
class PowerLaw:
    """An intensity that goes as energy to the power of minus `index`."""

    at_10_mev: float
    """Particles per cm² s sr MeV/nucleon, at 10 MeV/nucleon."""
    index: float

    def at(self, energy: Any) -> Any:
        """Particles per cm² s sr MeV/nucleon, at an energy in MeV per nucleon or an array of them."""
        return self.at_10_mev * (energy / 10) ** -self.index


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

    def __post_init__(self) -> None:
        shortest = _SHORTEST_WITH_FAULTS_MS if self.faults else _SHORTEST_MS
        if not shortest <= self.duration_ms <= _LONGEST_MS:
            raise UsageError("a simulated tape lasts from 10 minutes (an hour with faults) to 100 days")
        if not to_ms("1977-01-01") <= self.start < to_ms("2056-01-01"):
            raise UsageError("a simulated tape starts from 1977 to 2055")
        if unknown := self.faults - FAULTS.keys():
            raise UsageError(f"{min(unknown)!r} is no fault; choose from {', '.join(FAULTS)}")
        laws = [*self.background.values(), *self.solar_peak.values()]
        if not all(0 <= law.at_10_mev <= 1e6 and -3 <= law.index <= 7 for law in laws):
            raise UsageError("a spectrum has an intensity of 0 to 1e6 and an index of -3 to 7")
        if not all(0 <= amplitude <= 1 and abs(phase) <= 720 for amplitude, phase in self.anisotropy):
            raise UsageError("an anisotropy has an amplitude of 0 to 1 and a phase in degrees")
        if self.seed < 0:
            raise UsageError("the seed cannot be negative")

    def fault_rows(self, fault: str, rows: int, length: int = 1) -> slice:
        """The blocks or records that the fault strikes: none if it was not chosen."""
        first = int(FAULTS[fault] * rows)
        return slice(first, min(first + length, rows) if fault in self.faults else first)
