"""A two-dimensional histogram of pulse heights, as it is filled and as a result."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from crs_core.analysis.results import Result, with_origin
from crs_core.basics import tables
from crs_core.basics.arrays import Array
from crs_core.basics.errors import UsageError
from crs_core.response.stack import Analyzer

CHANNELS = 4096
_CELLS_A_SIDE = 512


@dataclass(frozen=True)
class Matrix(Result):
    """Events counted by two pulse heights, from `start` up to `stop` in UTC milliseconds since 1970.

    `in_mev` and `log` change only how it is drawn.
    """

    title: str
    start: int
    stop: int
    axes: tuple[Analyzer, Analyzer]
    compression: int
    """Channels along each side of a cell."""
    cells: Array
    """The first x and y channel of each cell that has events, a row for each axis."""
    counts: Array
    """Events in each of those cells."""
    overlays: dict[str, Array]
    """By species, the x and y channels along its track."""
    in_mev: bool = False
    log: bool = False

    def table(self) -> pa.Table:
        """A row for each cell that has events: its first channels, its centre in MeV, and its count."""
        fields = []
        columns: dict[str, Array] = {}
        for axis, analyzer, channel in zip("xy", self.axes, self.cells, strict=True):
            fields.append(
                tables.field(f"{axis}_channel", "int32", f"First channel of {analyzer.name} in the cell", "channel")
            )
            fields.append(tables.field(f"{axis}_mev", "float64", f"{analyzer.name} at the cell's centre", "MeV"))
            columns |= {f"{axis}_channel": channel, f"{axis}_mev": analyzer.mev(channel + (self.compression - 1) / 2)}
        fields.append(tables.field("counts", "int64", "Events in the cell", "counts"))
        return with_origin(tables.build(fields, columns | {"counts": self.counts}), self.origin)

    def coarsened(self, most_cells: int) -> "Matrix":
        """With the compression doubled until so few cells have events."""
        if len(self.counts) <= most_cells:
            return self
        histogram = Histogram()
        histogram.add(self.cells[0], self.cells[1], self.counts)
        compression, cells, counts = histogram.compressed(self.compression * 2)
        return replace(self, compression=compression, cells=cells, counts=counts).coarsened(most_cells)


class Histogram:
    """Keeps only the cells that have events."""

    def __init__(self) -> None:
        self._cells: Array = np.zeros(0, np.int64)
        self._counts: Array = np.zeros(0)

    def add(self, x: Array, y: Array, counts: Array | None = None) -> None:
        """`x` and `y` are channels below 4096. Each pair counts once, unless `counts` weights it."""
        self._cells, which = np.unique(np.append(self._cells, x.astype(np.int64) * CHANNELS + y), return_inverse=True)
        self._counts = np.bincount(which, np.append(self._counts, np.ones(len(x)) if counts is None else counts))

    def compressed(self, compression: int | None) -> tuple[int, Array, Array]:
        """With None, the least power of two that leaves the matrix small enough to see."""
        channels = np.array(np.divmod(self._cells, CHANNELS))
        if compression is None:
            compression = next(2**n for n in range(13) if channels.max(initial=0) < _CELLS_A_SIDE * 2**n)
        if not 1 <= compression <= CHANNELS:
            raise UsageError(f"the compression factor is from 1 to {CHANNELS}")
        coarse = Histogram()
        coarse.add(channels[0] // compression * compression, channels[1] // compression * compression, self._counts)
        return compression, np.array(np.divmod(coarse._cells, CHANNELS)), coarse._counts.astype(np.int64)
