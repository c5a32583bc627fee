"""The spacecraft that can be simulated."""

from collections.abc import Callable
from functools import partial

from crs_core.missions.isee3 import simulator as isee3
from crs_core.missions.voyager import simulator as voyager
from crs_core.simulation.scenario import Scenario

SIMULATORS: dict[str, Callable[[Scenario], bytes]] = {
    "isee3": isee3.simulate,
    "voyager1": partial(voyager.simulate, 1),
    "voyager2": partial(voyager.simulate, 0),
}


def simulate(spacecraft: str, scenario: Scenario) -> bytes:
    """The bytes of a SIMH tape image."""
    return SIMULATORS[spacecraft](scenario)
