"""Electrons are told by how deep they go, so each class of them has a rate and a geometry factor, but no track."""

from dataclasses import dataclass

ELECTRONS = "e"


@dataclass(frozen=True)
class ElectronRange:
    """The electrons that stop in one detector, and the rate that counts them."""

    name: str
    rate: str
    geometry_cm2_sr: float
    mev: tuple[float, float] | None = None
    """None where no source gives it."""
    tags: str | None = None
    """If the rate counts other ranges too: the condition that this one's events meet."""


# Table 4 of the System Guide, with the 5.1 MeV of its Appendix F.
HET_RANGES = tuple(
    ElectronRange(label, label + rate, geometry, mev)
    for label in ("I", "II")
    for rate, geometry, mev in (("BS4E", 1.46, (2.6, 5.1)), ("BS3E", 1.25, (5.1, 8.0)), ("BS2E", 0.96, (8.0, 12.0)))
)


def is_electron(name: str) -> bool:
    return name.strip().lower() in (ELECTRONS, "electron", "electrons")
