"""Coincidence condition maps: which terms each rate's logic has, chapter by chapter."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from crs_core.basics import tables
from crs_core.basics.arrays import Array, Columns
from crs_core.reduction.verses import Verse

DISABLED = 0x0001
HET_TERMS = ("A1", "A2", "C1", "C2", "C3", "C4", "B2", "B1", "SA", "SB", "G1", "G2", "G3", "G1B")


class Term(NamedTuple):
    name: str
    bit: int
    negated: bool
    deletable: bool


def parse(condition: str, term_order: Sequence[str] = HET_TERMS) -> list[Term]:
    """Read "A1 [A2] [!C4]": ! is an anticoincidence, and a term in brackets can be deleted by command."""
    return [
        Term(word.strip("[!]"), 0x8000 >> term_order.index(word.strip("[!]")), "!" in word, "[" in word)
        for word in condition.split()
    ]


def nominal_words(conditions: Sequence[list[Term]]) -> Array:
    return np.array([sum(term.bit for term in terms) for terms in conditions], np.uint16)


def map_verse(keys: Columns, words: Array, conditions: Sequence[list[Term]], names: Sequence[str]) -> Verse:
    """`words` has a row for each chapter in `keys`, and a column for each slot."""
    slots = words.shape[1]
    states, state_of_chapter = np.unique(words.view(f"V{2 * slots}").ravel(), return_inverse=True)
    pairs = np.arange(slots, dtype=np.uint32) << 16 | states.view(np.uint16).reshape(-1, slots)
    distinct, which = np.unique(pairs, return_inverse=True)
    labels: dict[str, int] = {}
    texts = (_spell(conditions[pair >> 16], pair) for pair in distinct.tolist())
    label_of_pair = np.array([labels.setdefault(text, len(labels)) for text in texts], np.int16)
    slot_index = np.tile(np.arange(slots, dtype=np.int16), len(words))
    columns: Mapping[str, Array] = {name: np.repeat(values, slots) for name, values in keys.items()}
    return {
        **columns,
        "slot": slot_index + 1,
        "name": tables.labelled(slot_index, names),
        "terms": words.ravel(),
        "condition": tables.labelled(label_of_pair[which.reshape(-1, slots)][state_of_chapter].ravel(), list(labels)),
        "disabled": words.ravel() & DISABLED != 0,
    }


def is_nominal(
    rates: Verse, maps: Verse, conditions: Sequence[list[Term]], chapter_of: Callable[[Verse], Array]
) -> Array:
    """For each row of rates, whether no map shows a term deleted from it."""
    deleted = nominal_words(conditions)[maps["slot"] - 1] & ~maps["terms"] != 0
    if not deleted.any():
        return np.ones(len(rates["slot"]), bool)
    return ~np.isin(chapter_of(rates) << 8 | rates["slot"], (chapter_of(maps) << 8 | maps["slot"])[deleted])


def _spell(terms: list[Term], word: int) -> str:
    return " ".join("!" * term.negated + term.name for term in terms if word & term.bit)
