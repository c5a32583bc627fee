"""Names for titles and file headers."""

from typing import NamedTuple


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
