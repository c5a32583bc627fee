"""What time a spacecraft's data covers, how well, and where the gaps are."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from crs_core.analysis.results import ratio
from crs_core.basics import tables
from crs_core.basics.arrays import Array, run_starts
from crs_core.missions.registry import spacecraft_name
from crs_core.store.files import Files
from crs_core.store.outputs import read_table
from crs_core.store.reader import Store
from crs_core.store.work import ENCY

GRADES = {
    "good": "95 % or more of the frames are good",
    "fair": "80 to 95 %",
    "poor": "under 80 %",
    "unrated": "no frame quality",
    "patchy": "has a gap",
    "gap": "no data",
}
SHORTEST_GAP_MS = 900_000
_COLUMNS = ["start", "stop", "frames", "frames_good", "frames_excellent"]


@dataclass(frozen=True)
class Stretch:
    """A span of one of the `GRADES`, in UTC milliseconds since 1970."""

    start: int
    stop: int
    grade: str


@dataclass(frozen=True)
class Coverage:
    """From the first data to the last, in UTC milliseconds since 1970, cut into stretches with none missing."""

    start: int
    stop: int
    stretches: list[Stretch]
    gaps: list[Stretch]
    """Those of 15 minutes or more, longest first."""
    by_file: bool
    """Only each file's first and last time is known, so there may be gaps besides these."""

    @property
    def share_covered(self) -> float:
        """From 0 to 1. Only gaps of 15 minutes or more count against it."""
        return 1 - sum(each.stop - each.start for each in self.gaps) / (self.stop - self.start)


def coverage(store: Store, spacecraft: str, cells: int = 400) -> Coverage:
    """By chapter where there is an encyclopedia, and otherwise by file. A gap shows even if it is narrower than a cell."""
    members = store.snapshot.members(spacecraft=spacecraft_name(spacecraft))
    paths = [path for each in members if each.collection == ENCY for part in each.parts for path in part.files]
    spans = [_chapters(store.storage.url, path) for path in paths if path.endswith("/chapters.parquet")]
    rows = np.hstack(spans) if spans else np.array([(each.start, each.stop, 0, 0, 0) for each in members]).T
    start, stop, frames, good, excellent = rows[:, np.argsort(rows[0], kind="stable")]
    reached = np.maximum.accumulate(stop)
    before = np.flatnonzero(start[1:] - reached[:-1] >= SHORTEST_GAP_MS)
    gap_start, gap_stop = reached[before], start[before + 1]
    edges = np.unique(np.linspace(start[0], max(reached[-1], start[0] + 1), cells + 1).astype(np.int64))

    missing = _spread(edges, gap_start, gap_stop, gap_stop - gap_start) / np.diff(edges)
    quality = ratio(_spread(edges, start, stop, good + excellent), _spread(edges, start, stop, frames))
    tests = {"gap": missing > 0.999, "patchy": missing > 1e-9, "good": quality >= 0.95, "fair": quality >= 0.8}
    grades = np.select([*tests.values(), quality >= 0], [*tests, "poor"], "unrated")
    cuts = np.append(run_starts(grades), len(grades))
    stretches = [Stretch(int(edges[a]), int(edges[b]), str(grades[a])) for a, b in pairwise(cuts)]
    gaps = [
        Stretch(int(gap_start[n]), int(gap_stop[n]), "gap") for n in np.argsort(gap_start - gap_stop, kind="stable")
    ]
    return Coverage(int(edges[0]), int(edges[-1]), stretches, gaps, by_file=not spans)


def _spread(edges: Array, start: Array, stop: Array, amounts: Array) -> Array:
    """How much falls in each cell, if each amount is spread evenly over its span."""
    if not len(start):
        return np.zeros(len(edges) - 1)
    times = np.maximum.accumulate(np.column_stack([start, stop]).ravel())
    so_far = np.cumsum(np.column_stack([np.zeros(len(start)), amounts]).ravel())
    return np.asarray(np.diff(np.interp(edges, times, so_far)))


@lru_cache(30_000)
def _chapters(url: str, path: str) -> Array:
    """A file never changes, so a dashboard reads it once."""
    table = read_table(Files(url), path, _COLUMNS)
    return np.array([tables.to_numpy(column, 0) for column in table.columns], np.int64)
