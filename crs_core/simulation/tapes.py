"""The spacecraft that can be simulated."""

from collections.abc import Callable

from crs_core.simulation import isee3
from crs_core.simulation.scenario import Scenario

SIMULATORS: dict[str, Callable[[Scenario], bytes]] = {"isee3": isee3.simulate}


def simulate(spacecraft: str, scenario: Scenario) -> bytes:
    """The bytes of a SIMH tape image."""
    return SIMULATORS[spacecraft](scenario)
