import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crs_core.missions.registry import modes_of
from crs_core.response.ranges import energy_of, range_of
from crs_core.response.species import SPECIES, species_named
from tests.support.data import public, read_csv
from tests.support.stores import save

TABLE_11 = {
    ("IA2", "H"): (4.05, 6.01), ("IA3", "H"): (5.99, 56.0), ("IB2", "H"): (17.87, 26.72), ("IB3", "H"): (26.72, 69.50),
    ("IIA2", "H"): (4.05, 6.24), ("IIA3", "H"): (6.24, 56.5), ("IIB2", "H"): (17.88, 26.81), ("IIB3", "H"): (26.81, 70.25),
    ("IA2", "He4"): (4.01, 5.89), ("IA3", "He4"): (6.08, 56.72), ("IB2", "He4"): (17.81, 26.76),
    ("IB3", "He4"): (26.87, 69.55), ("IIL3", "He4"): (26.87, 69.86),
}  # fmt: skip
VLET = """[response.isee3.VLET-I]
thickness_mm = { DI = 0.15, DII = 0.15, E = 1 }
mev_per_channel = { DI = 0.15, DII = 0.15, E = 2.0 }
geometry_cm2_sr = { DII = 0.4, E = 0.3 }
"""


def limits(crs, spacecraft="voyager1", *options):
    crs("response", spacecraft, "-o", "limits.csv", *options)
    return {(row["mode"], row["species"]): (float(row["e_min"]), float(row["e_max"])) for row in read_csv("limits.csv")}


@pytest.mark.parametrize("material", ["silicon", "aluminium"])
@pytest.mark.parametrize(("program", "name", "nucleons"), [("pstar", "H", 1), ("astar", "He4", 4)])
def test_ranges_agree_with_nist(program, name, nucleons, material):
    rows = read_csv(public(f"nist/{program}_{material.replace('ium', 'um')}.csv"))
    energy, reach = np.array(
        [(float(row["kinetic_energy_MeV"]) / nucleons, float(row["csda_range_g_cm2"])) for row in rows]
    ).T
    used = (energy >= 1) & (energy <= 250)
    assert used.sum() > 30
    assert range_of(species_named(name), energy[used], material) == pytest.approx(reach[used], rel=0.007)


@pytest.mark.parametrize(("program", "name", "nucleons"), [("pstar", "H", 1), ("astar", "He4", 4)])
def test_the_stopping_power_of_penetrating_particles_agrees_with_nist(program, name, nucleons):
    rows = read_csv(public(f"nist/{program}_silicon.csv"))
    energy, power = np.array([(float(row["kinetic_energy_MeV"]), float(row["electronic_MeV_cm2_g"])) for row in rows]).T
    used = (energy / nucleons >= 50) & (energy / nucleons <= 1000)
    faster, slower = (range_of(species_named(name), (energy[used] + step) / nucleons) for step in (2, -2))
    assert 4 / (faster - slower) == pytest.approx(power[used], rel=0.007)


@pytest.mark.parametrize("spacecraft", ["voyager1", "isee3"])
def test_limits_agree_with_table_11(crs, spacecraft):
    found = limits(crs, spacecraft)
    for entry, expected in TABLE_11.items():
        assert found[entry] == pytest.approx(expected, rel=0.03), entry
    assert len({species for _, species in found}) >= 26


def test_a_let_stops_protons_where_table_4_says(crs):
    found = limits(crs)
    assert (found["LA2", "H"][0], *found["LA3", "H"]) == pytest.approx((1.8, 3.0, 8.1), rel=0.06)


@given(st.sampled_from(SPECIES), st.floats(0.5, 900))
def test_energy_undoes_range_and_a_stack_takes_no_more_than_arrives(species, energy):
    assert energy_of(species, range_of(species, np.array(energy))) == pytest.approx(energy)
    stack = modes_of("voyager1")[0].stack
    deposits = stack.deposits(species, np.array([energy]))
    assert deposits.min() >= 0
    assert deposits.sum() <= energy * species.nucleons * (1 + 1e-9)
    if energy < stack.stopping_energies(species)[-1]:
        assert deposits.sum() == pytest.approx(energy * species.nucleons)


def test_corrections_move_one_telescope(crs):
    before = limits(crs)
    save(
        "crs.toml",
        b"[response.voyager1.HET-I]\nthickness_mm = { A1 = 0.3 }\nmev_per_channel = { A1 = 0.1 }\noffset = { A1 = 7 }",
    )
    after = limits(crs)
    # Doubling A1 moves the threshold to where A2 used to end.
    assert after["IA2", "H"][0] == pytest.approx(before["IA2", "H"][1], rel=0.02)
    assert after["IIA2", "H"] == before["IIA2", "H"]
    crs("response", "voyager1", "--mode", "IA3", "--species", "H", "--tracks", "-o", "tracks.csv")
    point = read_csv("tracks.csv")[0]
    assert float(point["first_channel"]) == pytest.approx(float(point["first_mev"]) / 0.1 + 7)


def test_a_vlet_has_a_response_only_once_its_stack_is_given(crs):
    assert "no source gives that stack" in crs("response", "isee3", "--mode", "ID3", "-o", "x.csv", expect=2).err
    save("crs.toml", VLET.encode())
    assert limits(crs, "isee3")["ID2", "He4"][0] == pytest.approx(TABLE_11["IA2", "He4"][0], rel=0.03)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[response.voyager1.HET-I]\nthickness_mm = { A3 = 1 }", "A3"),
        ("[response.voyager1.HET-I]\nthickness_mm = { A1 = -1 }", "thickness_mm"),
        ("[response.voyager1.HET-1]\nwindow_mg_cm2 = 1", "HET-I"),
        (VLET.replace(", E = 1 }", "}"), "must give E"),
    ],
)
def test_a_wrong_correction_is_refused_by_name(crs, text, complaint):
    save("crs.toml", text.encode())
    error = crs("response", "voyager1", "-o", "x.csv", expect=2).err
    assert "crs.toml" in error
    assert complaint in error
