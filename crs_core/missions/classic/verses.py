"""Turn the verses of a classic tape into the columns of the encyclopedia's tables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from crs_core.basics import ibm, tables
from crs_core.basics.arrays import Array, Columns, places_in_runs, take
from crs_core.basics.text import counted
from crs_core.missions.classic import layout
from crs_core.missions.classic.records import Contents, verse_length
from crs_core.reduction import coincidence
from crs_core.reduction.timeline import origins
from crs_core.reduction.verses import (
    COINCIDENCE_MAP,
    MOST_DATA_TYPES,
    NULL_EVENT,
    PADDED,
    RATE_SUMMARY,
    RAW_RATES,
    Verse,
)
from crs_core.tapes.findings import Findings

_MOST_SECONDS = 86_400  # far more than any chapter lasts


def _possible(counts: Array, seconds: Array) -> Array:
    possible: Array = (counts >= 0) & (seconds >= 0) & (seconds <= _MOST_SECONDS) & ((seconds > 0) | (counts == 0))
    return possible


@dataclass(frozen=True)
class VerseReader:
    """Every result has a `chapter_index`, which points into `chapters`."""

    contents: Contents
    chapters: Array
    """The introductions, in tape order."""
    start: Array

    def bodies(self, code: int, head: np.dtype[np.void] | None = None) -> tuple[Array, Array, bytes]:
        """The chapters that have this verse, their verses' heads, and what follows the heads, end to end."""
        image, found = self.contents.image, self.contents.verses.get(code, {})
        heads, rests = [], []
        for index in found.values():
            offset = int(image.records["offset"][index])
            rest = offset + layout.PREFACE_BYTES + (head.itemsize if head else 0)
            heads.append(image.data[offset + layout.PREFACE_BYTES : rest])
            rests.append(image.data[rest : offset + verse_length(self.contents.dialect, image.data, offset)])
        return np.array(list(found), np.int64), np.frombuffer(b"".join(heads), head or np.uint8), b"".join(rests)

    def rates(self, findings: Findings) -> Columns:
        """Where a chapter's rate summary was left off the tape, the heads of its event verses still give some."""
        instrument = self.contents.dialect.instrument
        summaries = np.zeros((len(self.chapters), len(instrument.rate_names)), layout.SUMMARY)
        for code, name in instrument.rate_of_type.items():
            index, heads, _ = self.bodies(code, layout.EVENTS_HEAD)
            summaries[index, instrument.rate_names.index(name)] = heads["summary"]
        index, _, data = self.bodies(RATE_SUMMARY)
        summaries[index] = np.frombuffer(data, layout.SUMMARY).reshape(len(index), len(instrument.rate_names))
        sums = {name: summaries[name].astype(np.int64).ravel() for name in ("counts", "raw_counts")}
        for name in ("seconds", "raw_seconds"):
            words = summaries[name].ravel()
            sums[name] = np.where(words >> 24, ibm.to_float(words), words)  # a zero first byte means an integer
        chapter, slot = np.divmod(np.arange(summaries.size), summaries.shape[1])
        sound = _possible(sums["counts"], sums["seconds"]) & _possible(sums["raw_counts"], sums["raw_seconds"])
        for row in np.unique(chapter[~sound]).tolist():
            place = self.contents.image.place(self.contents.chapters[row])
            slots = slot[~sound & (chapter == row)] + 1
            findings.lose(
                f"{place}: the chapter has impossible counts or seconds in {counted(len(slots), 'slot')}, "
                f"from slot {slots[0]}",
                len(slots) * layout.SUMMARY.itemsize,
            )
        read = sound & ((sums["seconds"] > 0) | (sums["raw_seconds"] > 0))
        return take(sums | {"chapter_index": chapter, "slot": slot + 1}, read)

    def raw_rates_and_blocks(self, findings: Findings | None = None) -> tuple[Verse, Verse]:
        dialect = self.contents.dialect
        index, heads, data = self.bodies(RAW_RATES, layout.RAW_HEAD)
        sets = heads["sequences"].astype(np.uint16).astype(np.int64)
        chapter, step = np.repeat(index, sets), places_in_runs(sets)
        slot, offset, of_set = dialect.read_sets(np.repeat(heads, sets), self.chapters[chapter], step)
        words = np.frombuffer(data, ">u4").astype(np.uint32)
        flags = dialect.read_rate_flags((words >> 24).astype(np.uint8))
        read, time, timed = flags.pop("read"), self.start[chapter] + offset, offset >= 0
        fill = read & (words & 0xFF_FFFF == dialect.count_of_fill)
        read = read & ~fill
        if fill.any() and findings is not None:
            findings.warn(
                f"fill was taken for {dialect.count_of_fill:,} counts in {counted(int(fill.sum()), 'readout')}, now null; "
                "the tape's own sums may hold them, so reduce the EDR again if you have it"
            )
        raw_rates = flags | {
            "chapter_index": np.repeat(chapter, dialect.counters),
            "time": tables.nullable(np.repeat(time, dialect.counters), np.repeat(timed, dialect.counters)),
            "counter": np.tile(np.arange(1, dialect.counters + 1), len(step)),
            "slot": tables.nullable(slot, (slot.ravel() > 0) & read),
            "counts": tables.nullable(words & 0xFF_FFFF, read),
        }
        if "wild_spin" in flags:
            of_set["wild_spin"] = flags["wild_spin"].reshape(-1, dialect.counters).any(axis=1)
        record = np.repeat(np.array(list(self.contents.verses.get(RAW_RATES, {}).values()), np.int64), sets)
        of_set |= origins(self.contents.image, record) | {
            "chapter_index": chapter,
            "time": tables.nullable(time, timed),
        }
        first = np.flatnonzero(step % dialect.sets_per_block == 0)
        return raw_rates, {name: values.take(first) for name, values in of_set.items()}

    def raw_rates_heads(self) -> pa.Array:
        """Each chapter's as it stands, since the blocks' columns hold only what follows from it."""
        index, heads, _ = self.bodies(RAW_RATES, layout.RAW_HEAD)
        states = heads.view(np.uint8).reshape(-1, layout.RAW_HEAD.itemsize)[:, : layout.RAW_STATE_BYTES]
        row = np.full(len(self.chapters), -1)
        row[index] = np.arange(len(index))
        return tables.rows_as_lists(states).take(tables.nullable(row, row >= 0))

    def coincidence(self) -> Verse:
        dialect = self.contents.dialect
        index, _, data = self.bodies(COINCIDENCE_MAP)
        words = np.frombuffer(data, ">u2").astype(np.uint16).reshape(len(index), len(dialect.instrument.conditions))
        return coincidence.map_verse(
            {"chapter_index": index}, words, dialect.instrument.conditions, dialect.instrument.rate_names
        )

    @cached_property
    def _histories(self) -> dict[str, tuple[Array, Array, Array]]:
        order = list(self.contents.dialect.instrument.analyzers)
        found = {
            system: self.bodies(code, layout.HISTORY_HEAD) for code, system in self.contents.dialect.histories.items()
        }
        return {system: (*found[system][:2], np.frombuffer(found[system][2], np.uint8)) for system in order}

    def pha_history(self) -> list[Verse]:
        parts = []
        for system, (index, heads, types) in self._histories.items():
            bounds = np.append(0, np.cumsum(heads["slots"]))
            parts.append(
                {
                    "chapter_index": index,
                    "system": tables.constant(system, len(index)),
                    "slots": heads["slots"],
                    "null_events": np.diff(np.append(0, np.cumsum(types == NULL_EVENT))[bounds]),
                    "padded": np.diff(np.append(0, np.cumsum(types == PADDED))[bounds]),
                    "previous_types": tables.rows_as_lists(heads["previous_types"], heads["previous_types"] != PADDED),
                    "data_types": tables.lists(tables.nullable(types, types != PADDED), bounds),
                }
            )
        return parts

    def events(self) -> Verse:
        """The tape does not give their times."""
        dialect = self.contents.dialect
        rate_of_type = dialect.instrument.rate_of_type
        found = [self.bodies(code, layout.EVENTS_HEAD) for code in rate_of_type]
        entries = np.frombuffer(b"".join(data for _, _, data in found), ">u2").astype(np.uint16).reshape(-1, 4)
        data_type = np.repeat(list(rate_of_type), [len(data) // layout.EVENT_BYTES for _, _, data in found])
        chapter = np.concatenate([np.repeat(index, heads["events"]) for index, heads, _ in found])
        order = self._telemetry_order(chapter, data_type)
        entries, data_type = entries[order], data_type[order]
        return {
            "chapter_index": chapter[order],
            "data_type": data_type,
            "rate": tables.labelled(data_type - min(rate_of_type), list(rate_of_type.values())),
            **dict(zip(("tag", *dialect.pha_order), entries.T & 0xFFF, strict=True)),
            **dialect.read_event_flags((entries[:, 0] >> 12).astype(np.uint8), entries[:, 0]),
            "left_out": np.zeros(len(entries), bool),
        }

    def _telemetry_order(self, chapter: Array, data_type: Array) -> Array:
        """The order in which the events were read out, if the PHA histories account for every one."""
        analyzers = self.contents.dialect.instrument.analyzers
        per_block = max(slots.stop for slots in analyzers.values())
        groups, places = [], []
        for system, (index, heads, types) in self._histories.items():
            block, slot = np.divmod(
                places_in_runs(heads["slots"].astype(np.int64)), analyzers[system].stop - analyzers[system].start
            )
            real = (types != NULL_EVENT) & (types != PADDED)
            groups.append((np.repeat(index, heads["slots"]) * MOST_DATA_TYPES + types)[real])
            places.append((block * per_block + analyzers[system].start + slot)[real])
        group, place, own = np.concatenate(groups), np.concatenate(places), chapter * MOST_DATA_TYPES + data_type
        by_group, own_by_group = np.argsort(group, kind="stable"), np.argsort(own, kind="stable")
        if not np.array_equal(group[by_group], own[own_by_group]):
            return own_by_group
        order: Array = own_by_group[np.lexsort((place[by_group], chapter[own_by_group]))]
        return order

    def spacecraft_words(self, code: int) -> Verse:
        index, heads, data = self.bodies(code, layout.WORDS_HEAD)
        words = np.frombuffer(data, np.uint8).reshape(-1, len(layout.SPACECRAFT_WORDS), 64)
        columns: dict[str, pa.Array] = {
            f"word_{n}": tables.binary(words[:, k]) for k, n in enumerate(layout.SPACECRAFT_WORDS)
        }
        return {"chapter_index": np.repeat(index, heads["blocks"]), **columns}
