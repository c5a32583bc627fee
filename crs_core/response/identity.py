"""Which species each event is, and its mass or charge as a number."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.response import boxes, penetrating, rays
from crs_core.response.species import ELEMENTS, HELIUM_3, HELIUM_4, Species
from crs_core.response.stack import Stack, ThroughStack

MASS_CUT = 3.5
_DEEPER = 3
"""A lighter nucleus passes through where a heavier one still stops, so its track is drawn for a deeper stack."""


class Identified(NamedTuple):
    energy: Array
    """MeV per nucleon, as if each event were of the species."""
    own: Array
    """Whether it is."""
    rival: Array
    """Whether it is of the species that is most easily mistaken for this one."""
    helium_masses: Array | None = None
    """Of stopping helium, and NaN for other events."""


def identify(stack: Stack, species: Species, signals: Array, deep: Array, all_isotopes: bool = False) -> Identified:
    """`deep` marks the events that reached the third detector."""
    if isinstance(stack, ThroughStack):
        return Identified(*penetrating.identify(stack, species, signals))
    inside = boxes.in_box(stack, ELEMENTS[species.charge - 1], signals, deep)
    energy, nobody = boxes.energy_from(stack, species, signals), np.zeros(len(deep), bool)
    if species.charge != 2:
        return Identified(energy, inside, nobody)
    masses = np.full(len(deep), np.nan)
    masses[inside] = position(stack, (HELIUM_3, HELIUM_4), [3, 4], signals[:, inside], deep[inside])
    light = masses < MASS_CUT
    if all_isotopes:
        energy[light] = boxes.energy_from(stack, HELIUM_3, signals[:, light])
        return Identified(energy, inside, nobody, masses)
    own = inside & (light == (species == HELIUM_3))
    return Identified(energy, own, inside & ~own, masses)


def rival_of(species: Species, penetrates: bool) -> Species | None:
    if penetrates:
        return penetrating.rival_of(species)
    return {HELIUM_3: HELIUM_4, HELIUM_4: HELIUM_3}.get(species)


def position(stack: Stack, ladder: tuple[Species, ...], values: list[int], signals: Array, deep: Array) -> Array:
    """Where each event lies among the tracks of these nuclei, which have those masses or charges in rising order.

    Between two tracks, and beyond the outermost, the value goes as a power of the loss.
    """
    loss, residual = boxes.loss_and_residual(signals, deep)
    rungs = np.empty((len(ladder), len(deep)))
    for row, species in zip(rungs, ladder, strict=True):
        for depth, rows in ((1, ~deep), (2, deep)):
            row[rows] = np.interp(residual[rows], *_curve(stack, species, depth))
    seen, logs = np.log(np.maximum(loss, 1e-6)), np.log(values)
    below = np.clip((rungs < seen).sum(axis=0) - 1, 0, len(ladder) - 2)
    low, high = (np.take_along_axis(rungs, (below + step)[None], axis=0)[0] for step in (0, 1))
    steps = np.clip((seen - low) / np.maximum(high - low, 1e-9), -20, 20)
    return np.asarray(np.exp(logs[below] + steps * np.diff(logs)[below]))


@lru_cache(1024)
def _curve(stack: Stack, species: Species, depth: int) -> tuple[Array, Array]:
    """Residual energies, and ln(the loss in the first `depth` detectors)."""
    # A particle that stops in the second detector is read as if that one went on.
    kept, last = stack.detectors[: 1 if depth == 1 else -1], stack.detectors[1 if depth == 1 else -1]
    thick = replace(last, thickness_mm=_DEEPER * sum(each.thickness_mm for each in stack.detectors[: len(kept) + 1]))
    deeper = replace(stack, detectors=(*kept, thick, *stack.detectors[len(kept) + 1 :]))
    residual, loss = boxes.curve(deeper, species, rays.secants(stack)[0], depth)
    return residual, np.log(np.maximum(loss, 1e-6))
