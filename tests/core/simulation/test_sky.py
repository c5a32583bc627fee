import math

import numpy as np
import pytest

from crs_core.basics.errors import UsageError
from crs_core.basics.user_times import to_ms
from crs_core.simulation import sky
from crs_core.simulation.scenario import PowerLaw, Scenario, SolarEvent
from tests.support.data import read_csv, sample

START, HOUR = Scenario.start, 3_600_000


def test_the_true_means_are_those_of_the_separate_monte_carlo():
    laws = {"H": 0.05, "He": 0.01, "O": 0.001, "Fe": 0.001}
    scenario = Scenario(to_ms("1979-01-10"), background={name: PowerLaw(j, 2) for name, j in laws.items()})
    rows = read_csv(sample("sky/steady-voyager1.truth.csv"))
    found = [sky.mean_intensity(scenario, row["species"], float(row["e_min"]), float(row["e_max"])) for row in rows]
    assert found == pytest.approx([float(row["intensity"]) for row in rows], rel=1e-4)


def test_a_rollover_is_exponential_and_keeps_the_intensity_at_10_mev():
    law = PowerLaw(3, 0, rollover_mev=20)
    assert (law.at(10), law.at(30)) == pytest.approx((3, 3 / math.e))
    assert sky.mean_intensity(Scenario(background={"H": law}), "H", 10, 30) == pytest.approx(3 * (1 - 1 / math.e))


def test_the_sky_is_empty_outside_its_energies():
    scenario = Scenario(background={"H": PowerLaw(1, 0)})
    means = [sky.mean_intensity(scenario, *band) for band in (("H", 4000, 6000), ("H", 6000, 7000), ("O", 4, 6))]
    assert means == pytest.approx([0.5, 0, 0])


@pytest.mark.parametrize(("rise", "decay"), [(2, 9), (0.1, 1), (6, 3), (0.5, 30)])
def test_an_event_reaches_its_peak_and_its_mean_is_that_of_its_levels(rise, decay):
    peak, later = {"H": PowerLaw(5, 0)}, SolarEvent(START + 20 * HOUR, {"H": PowerLaw(2, 0)}, decay, rise)
    scenario = Scenario(
        solar_event=START + HOUR,
        background={},
        solar_peak=peak,
        rise_hours=rise,
        decay_hours=decay,
        more_events=(later,),
    )
    time = np.arange(START + 500, START + 48 * HOUR, 1000)
    levels = sky.levels(time, scenario)
    assert levels.max(axis=0) == pytest.approx([1, 1, 1], rel=1e-4)
    for first, last in ((0, 1), (0, 48), (1, 2), (19, 23)):
        expected = (levels[first * 3600 : last * 3600] @ [0, 5, 2]).mean()
        found = sky.mean_intensity(scenario, "H", 4, 6, START + first * HOUR, START + last * HOUR)
        assert found == pytest.approx(expected, rel=1e-4)


def test_the_strongest_anisotropy_adds_no_particles():
    weights = sky.sector_weights(np.arange(8) * np.pi / 4, np.pi / 4, Scenario(anisotropy=((1, 0), (1, 90))))
    assert weights.mean() == pytest.approx(1)


@pytest.mark.parametrize(
    "options",
    [
        {"rise_hours": 0},
        {"decay_hours": math.nan},
        {"background": {"H": PowerLaw(1, 2, -5)}},
        {"more_events": (SolarEvent(START, {"H": PowerLaw(-1, 2)}),)},
        {"more_events": (SolarEvent(START, {}, decay_hours=0),)},
    ],
)
def test_an_impossible_sky_is_refused(options):
    with pytest.raises(UsageError):
        Scenario(**options)


@pytest.mark.parametrize("band", [(6, 4), (4, 6, START, START)])
def test_an_empty_band_or_period_is_refused(band):
    with pytest.raises(UsageError):
        sky.mean_intensity(Scenario(), "H", *band)
