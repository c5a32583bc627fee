"""Simulated tapes and instruments, by the spacecraft's name."""

from crs_core.basics.choices import check_choice
from crs_core.missions.registry import INSTRUMENTS, MISSIONS, SIMULATORS, modes_of, spacecraft_name
from crs_core.settings.schema import Settings
from crs_core.simulation.instrument import InstrumentModel
from crs_core.simulation.scenario import Scenario


def simulate(spacecraft: str, scenario: Scenario) -> bytes:
    """The bytes of a SIMH tape image. The same scenario gives the same bytes.

    >>> tape = simulate("voyager1", Scenario(duration_ms=3_600_000))
    """
    check_choice("spacecraft that can be simulated", spacecraft := spacecraft_name(spacecraft), list(SIMULATORS))
    return SIMULATORS[spacecraft](scenario)


class SimulatedInstrument(InstrumentModel):
    def __init__(self, spacecraft: str, scenario: Scenario) -> None:
        simulator = MISSIONS[spacecraft].simulator
        stand_in = simulator.stand_in.response.get(spacecraft, {}) if simulator else {}
        modes = modes_of(spacecraft, Settings(response={spacecraft: {**stand_in, **scenario.response}}))
        super().__init__(INSTRUMENTS[spacecraft], modes, scenario)
