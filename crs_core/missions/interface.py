"""Names for titles and file headers, and those that people type."""

from typing import NamedTuple

from crs_core.basics.spacecraft_names import resolve_name


class Mission(NamedTuple):
    title: str
    group: str
    experiment: str
    investigator: str
    affiliation: str


_CRS = ("Voyager", "CRS>Cosmic Ray Subsystem", "E. C. Stone", "California Institute of Technology")
_NOT_GIVEN = "not given in the source", "not given in the source"
_HELIOS = ("Helios", "E7>Cosmic Ray Experiment, and merged plasma and field data", *_NOT_GIVEN)
MISSIONS = {
    "isee3": Mission("ISEE-3", "ISEE", "TYH>Medium Energy Cosmic Ray Experiment", "T. T. von Rosenvinge", "NASA GSFC"),
    "voyager1": Mission("Voyager 1", *_CRS),
    "voyager2": Mission("Voyager 2", *_CRS),
    "helios1": Mission("Helios 1", *_HELIOS),
    "helios2": Mission("Helios 2", *_HELIOS),
    "yohkoh": Mission("Yohkoh", "Yohkoh", "HXT-WBS>Hard X-ray Telescope and Wide Band Spectrometer", *_NOT_GIVEN),
}
ALIASES = {
    "isee3": ("ISEE-C", "ICE", "ISEE-3/ICE", "International Cometary Explorer"),
    "voyager1": ("V1", "VG1", "VGR1", "Voyager I"),
    "voyager2": ("V2", "VG2", "VGR2", "Voyager II"),
    "helios1": ("H1", "Helios A", "Helios I"),
    "helios2": ("H2", "Helios B", "Helios II"),
    "yohkoh": ("Solar-A",),
}


def spacecraft_name(given: str) -> str:
    return resolve_name(given, ALIASES)
