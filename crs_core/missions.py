"""Names for titles and file headers."""

from typing import NamedTuple


class Mission(NamedTuple):
    title: str
    group: str
    experiment: str
    investigator: str
    affiliation: str


_CRS = ("Voyager", "CRS>Cosmic Ray Subsystem", "E. C. Stone", "California Institute of Technology")
MISSIONS = {
    "isee3": Mission("ISEE-3", "ISEE", "TYH>Medium Energy Cosmic Ray Experiment", "T. T. von Rosenvinge", "NASA GSFC"),
    "voyager1": Mission("Voyager 1", *_CRS),
    "voyager2": Mission("Voyager 2", *_CRS),
}
