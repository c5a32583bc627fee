"""The nuclei from hydrogen to nickel, each as its most abundant isotope, and helium-3."""

from typing import NamedTuple

from crs_core.basics.choices import check_choice

PROTON_MEV, NUCLEON_MEV = 938.272, 931.494


class Species(NamedTuple):
    symbol: str
    charge: int
    nucleons: int

    @property
    def name(self) -> str:
        return self.symbol if self.charge == 1 else f"{self.symbol}{self.nucleons}"

    @property
    def mass_mev(self) -> float:
        """Of the whole nucleus, and not per nucleon."""
        return (PROTON_MEV if self.charge == 1 else NUCLEON_MEV) * self.nucleons


_ISOTOPES = {
    "H": 1, "He": 4, "Li": 7, "Be": 9, "B": 11, "C": 12, "N": 14, "O": 16, "F": 19, "Ne": 20, "Na": 23, "Mg": 24,
    "Al": 27, "Si": 28, "P": 31, "S": 32, "Cl": 35, "Ar": 36, "K": 39, "Ca": 40, "Sc": 45, "Ti": 48, "V": 51,
    "Cr": 52, "Mn": 55, "Fe": 56, "Co": 59, "Ni": 58, "Cu": 63,
}  # fmt: skip
ELEMENTS = [Species(symbol, charge, nucleons) for charge, (symbol, nucleons) in enumerate(_ISOTOPES.items(), 1)]
SPECIES = ELEMENTS[:-1]
"""Copper serves only as nickel's upper neighbour."""
HELIUM_3, HELIUM_4 = Species("He", 2, 3), SPECIES[1]
NUCLIDES = sorted([*SPECIES, HELIUM_3], key=lambda each: (each.charge, each.nucleons))
_NAMES = {name.lower(): each for each in SPECIES for name in (each.symbol, f"{each.symbol}{each.nucleons}")}
_NAMES |= {"proton": SPECIES[0], "protons": SPECIES[0], "alpha": HELIUM_4, "helium": HELIUM_4, "he3": HELIUM_3}


def means_all_isotopes(name: str) -> bool:
    """`He` is helium-3 and helium-4 together, though `species_named` gives the latter for it."""
    return name.strip().lower() in ("he", "helium")


def species_named(name: str) -> Species:
    """By symbol, with or without the mass number, or as "proton" or "alpha". "p" is a proton and "P" phosphorus."""
    if name.strip().lower() not in _NAMES:
        check_choice("species", name, ["He", *(each.name for each in NUCLIDES)])
    if name.strip() == "p":
        return SPECIES[0]  # a proton, where P is phosphorus
    return _NAMES[name.strip().lower()]


ABUNDANT = [species_named(name) for name in "H He C N O Ne Mg Si Fe".split()]
