"""Nuclei from the sky, through a stack: how often each logic condition is met, and what the analyzers read."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crs_core.basics.arrays import Array, Columns
from crs_core.reduction.coincidence import Term
from crs_core.response.species import species_named
from crs_core.response.stack import Stack
from crs_core.simulation import sky
from crs_core.simulation.scenario import Scenario

_EDGES = np.geomspace(1, 500, 3001)
_PENETRATING_CM2_SR = 1.65
# No source gives the noise. A discriminator is usually set about this far above it.
_THRESHOLD_SIGMAS = 5
# Bohr's straggling for each unit of charge, in MeV per root millimetre of silicon.
_STRAGGLING = 0.135


@dataclass(frozen=True)
class Beam:
    """Every species at every energy, as it enters one stack. Each array has a column for each of them."""

    stack: Stack
    flux: Array
    """Per second, with a row for each component of the sky."""
    charge: Array
    deposits: Array

    @cached_property
    def fired(self) -> dict[str, Array]:
        layers = [*self.stack.detectors, self.stack.veto]
        terms = {each.name: row >= each.threshold_mev for each, row in zip(layers, self.deposits, strict=True)}
        slant = self.stack.slant_fires(self.stack.signals(self.deposits))
        return terms | dict.fromkeys(("SA", "SB", "SL"), slant) | {"Z2": self.charge >= 2, "Z3": self.charge >= 3}

    def meets(self, condition: Iterable[Term]) -> Array:
        """A detector that is not in this stack, such as a guard, never fires."""
        never = np.zeros(len(self.charge), bool)
        return np.asarray(np.all([self.fired.get(term.name, never) != term.negated for term in condition], axis=0))

    def rate(self, condition: Iterable[Term]) -> Array:
        """Counts per second for each component of the sky."""
        rate: Array = self.flux @ self.meets(condition)
        return rate

    def draw(self, condition: Iterable[Term], levels: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """An event for each row of `levels`: which column it is, and its three channels."""
        flux = self.flux * self.meets(condition)
        shares = levels * flux.sum(axis=1)
        solar = random.random(len(levels)) * shares.sum(axis=1) > shares[:, 0]
        which = np.zeros(len(levels), np.int64)
        for component, chosen in enumerate((~solar, solar)):
            total = np.cumsum(flux[component])
            which[chosen] = np.searchsorted(total, random.random(np.count_nonzero(chosen)) * total[-1])
        return which, self._read(which, random)

    def _read(self, which: Array, random: np.random.Generator) -> Array:
        signals = self.stack.signals(self.deposits[:, which])
        # What straggling adds to one detector, the last one misses.
        for layer in (0, 1):
            crossed = signals[layer + 1] > 0
            width = _STRAGGLING * self.charge[which] * np.sqrt(self.stack.detectors[layer].thickness_mm)
            last = np.where(signals[2] > 0, 2, 1), np.arange(len(which))
            shift = np.clip(random.normal(0, width), -signals[layer], signals[last]) * crossed
            signals[layer] += shift
            signals[last] -= shift
        channels = np.stack([each.channel(signal) for each, signal in zip(self.stack.analyzers, signals, strict=True)])
        floors = [[each.offset] for each in self.stack.analyzers]
        read = zip(self.stack.detectors, self.stack.analyzers, strict=False)
        noise = [[detector.threshold_mev / _THRESHOLD_SIGMAS / analyzer.mev_per_channel] for detector, analyzer in read]
        noisy = channels + random.normal(0, noise, channels.shape) * (signals > 0)
        return np.asarray(np.maximum(np.rint(noisy), floors), np.int64)


def beam_into(stack: Stack, scenario: Scenario) -> Beam:
    energy, components = np.sqrt(_EDGES[:-1] * _EDGES[1:]), sky.components(scenario)
    flux, charge, deposits = [], [], []
    for name in dict.fromkeys(name for spectra in components for name in spectra):
        species = species_named(name)
        geometry = stack.geometry(species, energy)
        if stack.detectors[0].name == "B1":
            geometry = np.where(energy > stack.stopping_energies(species)[-1], _PENETRATING_CM2_SR, geometry)
        spectra = (each[name].at(energy) if name in each else 0 * energy for each in components)
        flux.append([spectrum * geometry * np.diff(_EDGES) for spectrum in spectra])
        charge.append(np.full(len(energy), species.charge))
        deposits.append(stack.deposits(species, energy))
    return Beam(stack, np.concatenate(flux, axis=1), np.concatenate(charge), np.hstack(deposits))


def poll(arrivals: Array, order: list[int]) -> Array:
    """Which register each readout slot of each block reads, or -1 for none.

    `arrivals` is by slot, block and register. A register holds one event until it is read, and the
    scan goes round `order` and stops at the next full one. So rare types are read far more often than
    their share, as in the instrument.
    """
    slots, blocks, registers = arrivals.shape
    # For each place of the scan and each pattern of full registers, the place at which it stops.
    pattern, stops = np.arange(1 << registers), np.full((len(order), 1 << registers), -1)
    for start in range(len(order)):
        for step in range(len(order), 0, -1):
            candidate = (start + step) % len(order)
            stops[start, pattern >> order[candidate] & 1 == 1] = candidate
    filled = (arrivals > 0) @ (1 << np.arange(registers))
    full, place, read = np.zeros(blocks, np.int64), np.zeros(blocks, np.int64), np.empty((blocks, slots), np.int64)
    register_at = np.array([*order, -1])
    for slot in range(slots):
        full |= filled[slot]
        stop = stops[place, full]
        read[:, slot], place = register_at[stop], np.where(stop < 0, place, stop)
        full &= ~((stop >= 0) << np.maximum(read[:, slot], 0))
    return read


def empty_events(shape: tuple[int, ...]) -> Columns:
    return {name: np.zeros(shape, np.uint16) for name in ("tag", "pha1", "pha2", "pha3")}
