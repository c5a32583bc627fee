"""A spacecraft's rates and event registers under a simulated sky."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from crs_core.basics.arrays import Array, Columns
from crs_core.basics.choices import check_choice
from crs_core.basics.errors import UsageError
from crs_core.basics.tape_dates import VOLUME_EPOCH_MS
from crs_core.reduction.coincidence import Term
from crs_core.reduction.encygen import Instrument
from crs_core.response.stack import Analyzer, Mode, Stack
from crs_core.simulation import sky
from crs_core.simulation.electrons import TET
from crs_core.simulation.particles import Beam, beam_into
from crs_core.simulation.registers import empty_events, poll
from crs_core.simulation.scenario import Scenario

_VLET_CONDITIONS = {
    "L": "DI DII !F", "LZ2": "DI DII !F Z2", "LZ12": "DI DII !F Z2 !Z3", "LZ3": "DI DII !F Z3",
    "LZ2E1": "DI DII E !F Z2", "LZ2E2": "DI DII E !F Z2", "LDI": "DI", "LDII": "DII", "LE": "E", "LF": "F",
}  # fmt: skip
_SINGLES_NOISE = 1.0

TagOf = Callable[[str, Array, Array], Array]
"""From a rate's name, and whether each event reached the third detector and overflowed."""
Met = Callable[[str], Array]
"""Which events meet a condition, such as "G1 !G3". The term "backward" is met by those that came from behind."""
PathBits = Callable[[str, Met], Columns]
"""From a rate's name, the bits that tell each event's path. They add to its tag, and replace any other word."""


@dataclass(frozen=True)
class Source:
    beam: Beam
    condition: list[Term]
    of_veto: Analyzer | None = None


class InstrumentModel:
    def __init__(self, instrument: Instrument, modes: list[Mode], scenario: Scenario) -> None:
        if scenario.start < VOLUME_EPOCH_MS:
            raise UsageError("a simulated tape of this spacecraft starts from 1977, when its volumes begin")
        self.random = np.random.default_rng(scenario.seed)
        self._instrument, self._fill = instrument, scenario.event_fill
        stacks = dict.fromkeys(mode.stack for mode in modes if type(mode.stack) is Stack)
        for name in sorted(scenario.response):
            check_choice("telescope of this spacecraft", name, sorted({each.telescope for each in stacks}))
        for name in sorted(scenario.without_l3):
            check_choice("LET of this spacecraft", name, [each.telescope for each in stacks if each.needs_third])
        self._without_l3 = scenario.without_l3
        ends = {(each.telescope, each.detectors[0].name[0], each.gain): each for each in stacks}
        self._beams = {("TET", "D", ""): beam_into(TET, scenario)}
        for (telescope, end, gain), stack in ends.items():
            behind = ends[telescope, "A", gain].detectors[:2] if end == "B" else ()
            # Without their names, telescopes that are alike share a beam.
            self._beams[telescope, end, gain] = beam_into(
                replace(stack, telescope=""), scenario, sum(each.thickness_mm for each in behind)
            )
        self._of_veto = {
            (mode.stack.telescope, mode.stack.gain): each
            for mode in modes
            for each in mode.stack.analyzers
            if each.name == mode.stack.veto.name
        }
        self._sources = {name: self._source(slot, name) for slot, name in enumerate(self._instrument.rate_names)}
        self.rates = np.zeros((256, len(sky.components(scenario))))
        """By slot and component of the sky."""
        for slot, source in enumerate(self._sources.values(), 1):
            self.rates[slot] = source.beam.rate(source.condition)
            self.rates[slot, 0] += _SINGLES_NOISE * (len(source.condition) == 1 and not self._fill)

    def expected(self, slot: Array, levels: Array) -> Array:
        """Counts per second, for slots that have a row for each block."""
        return np.asarray(np.einsum("b...c,bc->b...", self.rates[slot], levels))

    def analyse(
        self,
        slots: Array,
        order: list[int],
        levels: Array,
        seconds: float,
        readouts: int,
        tag_of: TagOf,
        path_bits: PathBits | None = None,
    ) -> tuple[Columns, Array]:
        """Fill and poll the event registers. `slots` gives, by block, set and register, the rate that feeds each.

        Returns the events that are read out, and the particles that each register's rate counted in each set.
        """
        blocks, sets, registers = slots.shape
        mean = np.repeat(self.expected(slots, levels) * seconds / readouts, readouts // sets, axis=1)
        arrivals = self.random.poisson(mean) if not self._fill else np.ceil(mean).astype(np.int64)
        read = poll(np.moveaxis(arrivals, 1, 0), order)
        read[self.random.random(read.shape) >= (self._fill or 1)] = -1
        events, (block, place) = empty_events(read.shape), np.nonzero(read >= 0)
        # An event may wait in its register while the commutator moves on. It belongs to the rate that counted it.
        places = np.arange(readouts, dtype=np.int16)[:, None]
        arrived = np.maximum.accumulate((arrivals > 0) * places, axis=1)[block, place, read[block, place]]
        slot = slots[block, arrived // (readouts // sets), read[block, place]]
        for each in np.unique(slot).tolist():
            name, chosen = self._instrument.rate_names[each - 1], slot == each
            for column, values in self._events(name, levels[block[chosen]], tag_of, path_bits).items():
                events[column][block[chosen], place[chosen]] = values
        return events, arrivals.reshape(blocks, sets, -1, registers).sum(axis=2)

    def _events(self, name: str, levels: Array, tag_of: TagOf, path_bits: PathBits | None) -> Columns:
        source = self._sources[name]
        stack = source.beam.stack
        which, channels = source.beam.draw(source.condition, levels, self.random, source.of_veto)
        top = np.array([[each.channels - 1] for each in stack.analyzers])
        stops = [[each.channels - 1 if each.frozen_at is None else each.frozen_at] for each in stack.analyzers]
        frozen = np.where(channels > top, stops, channels)
        tag = tag_of(name, source.beam.fired[stack.detectors[2].name][which], np.asarray((channels > top).any(axis=0)))
        path = path_bits(name, lambda text: source.beam.meets(_terms(text))[which]) if path_bits else {}
        heights = {each.column: row for each, row in zip(stack.analyzers, frozen, strict=True)}
        return heights | path | {"tag": tag | path.get("tag", 0)}

    def _source(self, slot: int, name: str) -> Source:
        """Which particles a rate counts, as its name and its coincidence condition tell."""
        conditions = self._instrument.conditions
        condition = conditions[slot] if slot < len(conditions) else None
        if het := re.fullmatch(r"(I+)([^LI]\w*)(\(\d\))?", name):
            single = re.sub("[HL]$", "", het[2])
            low = het[2].endswith(("L", "Z2", "Z3")) or het[2] in ("BS2", "BS3", "BS4", "SA1", "SA2")
            condition = condition or _terms(single[:2])
            end = "A" if condition[0].name in ("A1", "A2", "C1", "SA") else "B"
            telescope, gain = f"HET-{het[1]}", "low" if low else "high"
            return Source(self._beams[telescope, end, gain], condition, self._of_veto.get((telescope, gain)))
        if vlet := re.fullmatch(r"(I+)(L\w*)(\(\d\))?", name):
            return Source(self._beams[f"VLET-{vlet[1]}", "D", ""], _terms(_VLET_CONDITIONS[vlet[2]]))
        if let := re.fullmatch(r"S?L([A-D])(\w*)", name):
            single = "SL" if name.startswith("S") else "L1 L2 L3 !L4" if let[2] == "TRP" else f"L{let[2]}"
            if condition and f"LET-{let[1]}" in self._without_l3:
                condition = [term for term in condition if term.name != "L3"]
            return Source(self._beams[f"LET-{let[1]}", "L", ""], condition or _terms(single))
        # What is left is the TET's. Its electrons pass each lower threshold, and no upper one.
        terms = [
            term._replace(name=re.sub(r"^W(\d)$|^D(\d)L$", r"D\1\2", term.name)) for term in condition or _terms(name)
        ]
        return Source(self._beams["TET", "D", ""], terms)


def _terms(text: str) -> list[Term]:
    return [Term(word.lstrip("!"), 0, word.startswith("!"), False) for word in text.split()]
