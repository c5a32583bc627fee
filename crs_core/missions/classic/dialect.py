"""What differs between the classic tapes of one mission and another."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from crs_core.basics import tables
from crs_core.basics.arrays import Array, Columns, next_known
from crs_core.missions.classic.layout import NOT_KNOWN, Packer
from crs_core.reduction.chapters import SUBJECT_BITS
from crs_core.reduction.encygen import Instrument
from crs_core.reduction.verses import Verse
from crs_core.settings.schema import Settings


class Dialect(ABC):
    title: str
    instrument: Instrument
    satellites: Mapping[str, int]
    volume: np.dtype[np.void]
    chapter: np.dtype[np.void]
    shortest_chapter: int
    counters: int
    sets_per_block: int
    map_bytes: int
    histories: Mapping[int, str]
    """The analyzer of each PHA history verse."""
    words_verse: int | None = None
    count_of_fill: int = -1
    """What a rate word of fill becomes if it is taken for a code."""
    pha_order: tuple[str, str, str]
    subject_mask: int = sum(SUBJECT_BITS.values())
    """The bits of a subject matter code that are not spare."""

    def under(self, settings: Settings) -> "Dialect":
        """As it reads a tape with these settings. The import's stage must declare those that it uses."""
        return self

    def spacecraft_of(self, satellite: int) -> str | None:
        return next((name for name, number in self.satellites.items() if number == satellite), None)

    def chapter_likeness(self, record: bytes) -> int:
        """How much a chapter introduction looks like one of its own, from 0 to 3. The highest wins the record's vote."""
        return int(len(record) >= self.shortest_chapter)

    @abstractmethod
    def write_volumes(self, volumes: pa.Table, out: Packer) -> None: ...

    @abstractmethod
    def read_volumes(self, raw: Array) -> Verse: ...

    @abstractmethod
    def write_chapters(self, chapters: pa.Table, out: Packer) -> None: ...

    @abstractmethod
    def read_chapters(self, raw: Array) -> Verse: ...

    @abstractmethod
    def count_frames(self, raw: Array, rate_words: Columns, sums: Columns) -> Array:
        """Each chapter's frames of each quality. The words and the sums carry their `chapter_index`."""

    @abstractmethod
    def write_raw_heads(self, chapters: pa.Table, blocks: pa.Table, first_block: Array, out: Packer) -> None: ...

    @abstractmethod
    def read_sets(self, heads: Array, chapters: Array, step: Array) -> tuple[Array, Array, Verse]:
        """Given each set's verse head, chapter and place in it: its slots, its offset in ms, and its block's columns."""

    @abstractmethod
    def write_rate_flags(self, raw_rates: pa.Table, blocks: pa.Table) -> Array: ...

    @abstractmethod
    def read_rate_flags(self, flags: Array) -> Verse: ...

    @abstractmethod
    def write_event_flags(self, events: pa.Table) -> Array:
        """The four bits above the tag."""

    @abstractmethod
    def read_event_flags(self, flags: Array, tag: Array) -> Verse: ...

    @property
    def data_types(self) -> list[int]:
        return sorted({*self.instrument.fixed_verses, 1, *self.instrument.rate_of_type})


DIALECTS: dict[str, Dialect] = {}
"""By spacecraft. The registry fills it."""


def column(table: pa.Table, name: str, null: int = 0) -> Array:
    """As whole numbers, unless it holds floats."""
    values = table[name]
    return tables.to_numpy(values if pa.types.is_floating(values.type) else values.cast(pa.int64()), null)


def matrix(table: pa.Table, name: str, width: int, null: int = 0) -> Array:
    """A column of lists of one length."""
    items, starts = tables.flatten(table[name], null)
    rows = np.full((len(table), width), null, np.int64)
    rows[np.diff(starts) > 0] = items.reshape(-1, width)
    return rows


def first_state(position: Array, gain: Array, automatic: Array, first_block: Array, step: int) -> tuple[Array, Array]:
    """The commutator and the gain at each chapter's first block, counted back from the first that knows them.

    An automatic gain switches as the commutator comes round.
    """
    chapter = np.searchsorted(first_block, np.arange(len(position)), side="right")

    def counted_back(known: Array) -> tuple[Array, Array]:
        source = next_known(known, chapter)[first_block]
        return source, position[source] - step * (source - first_block)

    placed, at_start = counted_back(position >= 0)
    gained, turned = counted_back((position >= 0) & (gain >= 0))
    first_gain = gain[gained] ^ (turned // 16 & automatic)
    return np.where(placed < 0, NOT_KNOWN, at_start % 16), np.where(gained < 0, NOT_KNOWN, first_gain)


def gains_after(heads: Array, position: Array) -> list[Array]:
    """Each HET's gain once the commutator has counted on to `position`, or -1."""
    gain, fixed = heads["gains"].astype(np.int64).T, heads["fixed"].T
    return [np.where((gain[n] > 1) | (fixed[n] > 1), -1, gain[n] ^ (position // 16 & (fixed[n] == 0))) for n in (0, 1)]
