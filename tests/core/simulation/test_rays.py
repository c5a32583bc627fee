import math
from dataclasses import replace

import numpy as np
import pytest

from crs_core.missions.isee3.simulator import STAND_IN
from crs_core.missions.registry import modes_of
from crs_core.reduction.coincidence import Term
from crs_core.response.species import species_named
from crs_core.settings.schema import Settings, Telescope
from crs_core.simulation.particles import beam_into
from crs_core.simulation.rays import Disc, cast, passages, shape_of
from crs_core.simulation.scenario import PowerLaw, Scenario

FLAT = Scenario(background={"H": PowerLaw(1, 0)}, solar_peak={})


def stack_of(mode, spacecraft="voyager1", settings=None):
    return next(each.stack for each in modes_of(spacecraft, settings) if each.name == mode)


def terms(text):
    return [Term(word.lstrip("!"), 0, word.startswith("!"), False) for word in text.split()]


def two_discs(first_cm2, second_cm2, apart):
    """Sullivan's closed form."""
    total = (first_cm2 + second_cm2) / math.pi + apart**2
    return math.pi**2 / 2 * (total - math.sqrt(total**2 - 4 * first_cm2 * second_cm2 / math.pi**2))


def factor(stack, condition, low, high, species="H"):
    """The mean geometry factor over a band of incident energy."""
    beam = beam_into(stack, replace(FLAT, background={species: PowerLaw(1, 0)}))
    energy = passages(shape_of(stack), (species_named(species),)).energy
    return beam.flux[0, beam.meets(terms(condition)) & (energy >= low) & (energy < high)].sum() / (high - low)


@pytest.mark.parametrize("seed", range(12))
def test_any_two_discs_have_the_closed_form(seed):
    first, second, apart = np.random.default_rng(seed).uniform([1, 1, 0.5], [10, 10, 12])
    rays = cast((Disc(0, first, 1e-4), Disc(apart, second, 1e-4)))
    assert rays.cm2_sr.sum() == pytest.approx(math.pi * first, rel=2e-3)
    assert rays.cm2_sr[rays.live[1] > 0].sum() == pytest.approx(two_discs(first, second, apart), rel=0.01)


@pytest.mark.parametrize(
    ("spacecraft", "table_6"),
    [("voyager1", (0.4366, 0.4364, 0.4338, 0.4312)), ("voyager2", (0.4344, 0.4341, 0.4295, 0.4357))],
)
def test_the_lets_have_the_factors_of_table_6(spacecraft, table_6):
    found = [factor(stack_of(f"L{let}3", spacecraft), "L1 L2 L3 !L4", 4, 8) for let in "ABCD"]
    assert found == pytest.approx(table_6, rel=0.005)


@pytest.mark.parametrize(
    ("mode", "detector", "share", "published"),
    [
        ("IA3", 1, 0, 1.235), ("IA3", 4, 0.5, 0.851),
        ("IB3", 1, 0, 1.691), ("IB3", 2, 0.5, 1.46), ("IB3", 3, 0.5, 1.25), ("IB3", 4, 0.5, 0.960),
    ],
)  # fmt: skip
def test_the_het_has_the_factors_of_tables_4_and_5(mode, detector, share, published):
    discs = shape_of(stack_of(mode)).discs
    rays = cast(discs)
    reached = (rays.live[1] > 0) & (rays.live[detector] > share * discs[detector].thickness_mm * rays.secant)
    assert rays.cm2_sr[reached].sum() == pytest.approx(published, rel=0.015)


def test_penetrating_particles_come_from_both_ends():
    assert factor(stack_of("IB3"), "B1 B2 C1", 100, 300) == pytest.approx(1.650, rel=0.04)


def test_a_particle_that_leaves_by_the_side_fires_a_guard():
    stack = stack_of("IA3")
    assert factor(stack, "A1 A2 G1", 6, 12) == 0
    # Protons of 51 MeV stop near the middle of C3.
    assert factor(stack, "A1 A2 !C4 !G1", 48, 54) == pytest.approx(0.851, rel=0.03)
    assert factor(stack, "A1 A2 !C4", 48, 54) == pytest.approx(1.235, rel=0.02)


def test_slant_paths_spread_what_a_thin_detector_reads():
    """In a LET the steepest ray is at atan(1.9 / 4.08), so its path is 10.3 % longer than the axis."""
    stack = stack_of("LA3")
    beam, energy = beam_into(stack, FLAT), passages(shape_of(stack), (species_named("H"),)).energy
    fast = (beam.deposits[1] > 0) & (energy > 20)
    ratio = beam.deposits[0, fast] / stack.deposits(species_named("H"), energy[fast])[0]
    assert np.quantile(ratio, 0.01) == pytest.approx(1, abs=0.005)
    assert 1.08 < ratio.max() < 1.11


def test_a_dead_layer_slows_particles_and_gives_no_signal():
    dead = Settings(response={"voyager1": {"LET-A": Telescope(dead_layer_mm={"L3": 0.1})}})
    plain, stack = stack_of("LA3"), stack_of("LA3", settings=dead)
    # By PSTAR, a proton of 3.3 to 4 MeV has a range of 0.11 to 0.15 mm, so now it ends in the dead layer.
    assert factor(plain, "L1 L2 L3", 3.3, 4) == pytest.approx(0.4366, rel=0.01)
    assert factor(stack, "L1 L2 L3", 3.3, 4) == 0
    assert factor(stack, "L1 L2", 3.3, 4) == pytest.approx(0.4366, rel=0.01)
    assert factor(stack, "L1 L2 L3 !L4", 5.5, 9) == pytest.approx(0.4366, rel=0.01)


def test_energy_is_conserved_in_a_stack_that_stops_the_particle():
    cast = passages(shape_of(stack_of("IA3")), (species_named("O"),))
    stopped = (cast.deposits[1] > 0) & (cast.energy < 100)
    total = cast.deposits.sum(axis=0) + cast.guard_mev
    assert total[stopped] == pytest.approx(16 * cast.energy[stopped])


def test_a_stack_of_unknown_dimensions_has_the_factors_that_it_was_given():
    known = STAND_IN.response["isee3"]["VLET-I"]
    given = Telescope(
        known.thickness_mm, known.threshold_mev, known.mev_per_channel, geometry_cm2_sr={"DII": 0.7, "E": 0.3}
    )
    stack = stack_of("ID3", "isee3", Settings(response={"isee3": {"VLET-I": given}}))
    assert factor(stack, "DI DII E", 4, 8, "He") == pytest.approx(0.3, rel=0.005)
    assert factor(stack_of("ID3", "isee3", STAND_IN), "DI DII E", 4, 8, "He") == pytest.approx(0.4, rel=0.005)
