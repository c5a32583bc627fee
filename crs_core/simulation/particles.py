"""Particles from the sky, through a stack: how often each logic condition is met, and what the analyzers read."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.reduction.coincidence import Term
from crs_core.response.electrons import is_electron
from crs_core.response.species import species_named
from crs_core.response.stack import Analyzer, Stack
from crs_core.simulation import electrons, sky
from crs_core.simulation.rays import passages, shape_of
from crs_core.simulation.scenario import Scenario, Spectrum

# Table 1 of the System Guide. The guards' discriminators are not switched with the gain.
_GUARD_MEV = {"G1": 0.3, "G1B": 0.3, "G2": 2.5, "G3": 9.0}
_C1_MEV_PER_CHANNEL = {"high": 0.25, "low": 1.25}
# No source gives the noise. A discriminator is usually set about this far above it.
_THRESHOLD_SIGMAS = 5
# Bohr's straggling for each unit of charge, in MeV per root millimetre of silicon.
_STRAGGLING = 0.135

_Components = tuple[tuple[tuple[str, Spectrum], ...], ...]


@dataclass(frozen=True)
class Beam:
    """Every species at every energy, along rays through one stack. Each array has a column for each of them."""

    stack: Stack
    flux: Array
    """Per second, with a row for each component of the sky."""
    charge: Array
    deposits: Array
    """Mean MeV, with a row for each detector and then the veto. These decide which discriminators fire."""
    secant: Array | float = 1.0
    guard_mev: Array | float = 0.0
    backward: Array | bool = False
    _rates: dict[tuple[Term, ...], Array] = field(default_factory=dict, init=False, repr=False, compare=False)

    @cached_property
    def fired(self) -> dict[str, Array]:
        terms = {
            each.name: row >= each.threshold_mev for each, row in zip(self.stack.layers, self.deposits, strict=True)
        }
        terms |= {name: np.asarray(self.guard_mev) >= mev for name, mev in _GUARD_MEV.items()}
        terms["backward"] = np.asarray(self.backward)
        slant = self.stack.slant_fires(self.stack.signals(self.deposits))
        return terms | dict.fromkeys(("SA", "SB", "SL"), slant) | {"Z2": self.charge >= 2, "Z3": self.charge >= 3}

    def meets(self, condition: Iterable[Term]) -> Array:
        """A detector that is not in this stack never fires."""
        met, never = np.ones(len(self.charge), bool), np.zeros(len(self.charge), bool)
        for term in condition:
            fired = self.fired.get(term.name, never)
            met &= ~fired if term.negated else fired
        return met

    def rate(self, condition: Iterable[Term]) -> Array:
        """Counts per second for each component of the sky."""
        if (terms := tuple(condition)) not in self._rates:
            self._rates[terms] = self.flux.sum(axis=1, where=self.meets(terms))
        return self._rates[terms].copy()

    def draw(
        self, condition: Iterable[Term], levels: Array, random: np.random.Generator, of_veto: Analyzer | None = None
    ) -> tuple[Array, Array]:
        """An event for each row of `levels`: which column it is, and its three channels.

        `of_veto` reads the veto of a penetrating particle. By default it is the nominal one.
        """
        terms = tuple(condition)
        columns = np.flatnonzero(self.meets(terms))
        shares = np.cumsum(levels * self.rate(terms), axis=1)
        source = np.count_nonzero(shares[:, :-1] <= random.random((len(levels), 1)) * shares[:, -1:], axis=1)
        which = np.zeros(len(levels), np.int64)
        for component, flux in enumerate(self.flux):
            if len(chosen := np.flatnonzero(source == component)):
                total = np.cumsum(flux[columns])
                # Searching in order and shuffling afterwards is the quicker way.
                found = np.searchsorted(total, np.sort(random.random(len(chosen))) * total[-1])
                which[chosen] = columns[random.permutation(found)]
        if any(term.name == self.stack.veto.name and not term.negated for term in terms):
            return which, self._read_penetrating(which, random, of_veto)
        return which, self._read_stopping(which, random)

    def _read_stopping(self, which: Array, random: np.random.Generator) -> Array:
        detectors, signals = self.stack.detectors, self.stack.signals(self.deposits.take(which, axis=1))
        shifts = self._straggling(which, [each.thickness_mm for each in detectors[:2]], random)
        deep = signals[2] > 0
        # What straggling adds to one detector, the last one misses.
        for layer, shift in enumerate(shifts):
            shift = np.clip(shift, -signals[layer], np.where(deep, signals[2], signals[1] * (layer == 0)))
            shift *= signals[layer + 1] > 0
            signals[layer] += shift
            signals[1] -= shift * ~deep
            signals[2] -= shift * deep
        return _digitised(signals, self.stack.analyzers, [each.threshold_mev for each in detectors[:3]], random)

    def _read_penetrating(self, which: Array, random: np.random.Generator, of_veto: Analyzer | None) -> Array:
        """The veto is read in place of the second detector."""
        stack, deposits = self.stack, self.deposits.take(which, axis=1)
        signals, (first, _, *rest) = stack.signals(deposits), stack.detectors
        signals[1] = deposits[-1]
        crossed_mm = [first.thickness_mm, stack.veto.thickness_mm, sum(each.thickness_mm for each in rest)]
        signals = np.maximum(signals + self._straggling(which, crossed_mm, random), 0)
        front, second, back = stack.analyzers
        analyzers = front, of_veto or replace(second, mev_per_channel=_C1_MEV_PER_CHANNEL[stack.gain]), back
        return _digitised(signals, analyzers, [each.threshold_mev for each in (first, stack.veto, rest[0])], random)

    def _straggling(self, which: Array, thickness_mm: list[float], random: np.random.Generator) -> Array:
        secant = np.broadcast_to(self.secant, self.charge.shape)[which]
        width = _STRAGGLING * np.sqrt(thickness_mm)[:, None] * (self.charge[which] * np.sqrt(secant))
        return np.asarray(width * random.standard_normal(width.shape))


def _digitised(
    signals: Array, analyzers: tuple[Analyzer, ...], thresholds_mev: list[float], random: np.random.Generator
) -> Array:
    noise = np.array(thresholds_mev)[:, None] / _THRESHOLD_SIGMAS * random.standard_normal(signals.shape)
    noisy = np.maximum(signals + noise * (signals > 0), 0)
    channels = [each.channel(row) for each, row in zip(analyzers, noisy, strict=True)]
    return np.asarray(np.maximum(np.rint(channels), 0), np.int64)


def beam_into(stack: Stack, scenario: Scenario, behind_mm: float = 0) -> Beam:
    """`behind_mm` of silicon lie behind the stack's veto."""
    return _beam(stack, tuple(tuple(sorted(spectra.items())) for spectra in sky.components(scenario)), behind_mm)


@lru_cache(32)
def _beam(stack: Stack, components: _Components, behind_mm: float) -> Beam:
    """The TET sees no nuclei, and only it and a HET's B end see electrons."""
    of_nuclei, of_electrons = (
        tuple(tuple(each for each in spectra if is_electron(each[0]) == wanted) for spectra in components)
        for wanted in (False, True)
    )
    ranges = electrons.RANGES_BY_FRONT_DETECTOR.get(stack.detectors[0].name, {}) if any(of_electrons) else {}
    parts = [_nuclei(stack, ((),) * len(components) if stack == electrons.TET else of_nuclei, behind_mm)]
    parts += [_electrons(stack, of_electrons, each) for each in ranges.values()]
    return Beam(stack, *(np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True)))


def _electrons(stack: Stack, components: _Components, span: electrons.Range) -> tuple[Array, ...]:
    """The arrays of a beam, along the axis."""
    energy, acceptance, deposits = electrons.stopping(stack, span)
    zeros = np.zeros(len(energy))
    flux = np.array([sum((law.at(energy) for _, law in spectra), zeros) * acceptance for spectra in components])
    return flux, np.ones(len(energy), np.int8), deposits, zeros + 1, zeros, zeros.astype(bool)


def _nuclei(stack: Stack, components: _Components, behind_mm: float) -> tuple[Array, ...]:
    """The arrays of a beam."""
    species = sorted({species_named(name) for spectra in components for name, _ in spectra})
    cast = passages(shape_of(stack, behind_mm), tuple(species))
    flux = np.zeros((len(components), len(species), len(cast.energy)))
    for component, spectra in enumerate(components):
        for name, law in spectra:
            flux[component, species.index(species_named(name))] += law.at(cast.energy) * cast.acceptance
    if not stack.has_discs:
        flux *= np.reshape([stack.geometry(each, cast.energy) for each in species], flux.shape[1:])
    return flux.reshape(len(flux), -1), cast.charge, cast.deposits, cast.secant, cast.guard_mev, cast.backward
