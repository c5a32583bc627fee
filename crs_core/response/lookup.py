"""Searching and interpolating for many events at once, to the same numbers as NumPy's in a fraction of its time.

A bisection costs about ten mispredicted branches for each event. A table of narrow cells answers nearly all in one step.
"""

from functools import cached_property

import numpy as np

from crs_core.basics.arrays import Array

_OCTAVES, _CELL_BITS, _MANTISSA_BITS = 8, 12, 52
_LEAST_FOR_A_TABLE = 1000


class Knots:
    """Finite numbers that never fall."""

    def __init__(self, values: Array) -> None:
        self.values = values

    def passed(self, x: Array) -> Array:
        """How many of the knots each `x` has reached."""
        if len(x) < _LEAST_FOR_A_TABLE or self.values[0] == self.values[-1]:
            return np.searchsorted(self.values, x, "right")
        first, table = self._table
        cells = self._cells(x)
        cells -= first
        found: Array = table.take(cells, mode="clip").astype(np.intp)
        unsure = np.flatnonzero(found < 0)
        found[unsure] = np.searchsorted(self.values, x[unsure], "right")
        return found

    def _cells(self, x: Array) -> Array:
        """A float's leading bits rise with it. So the cells are narrowest at the low end, where a track's knots crowd."""
        origin = self.values[0] - (self.values[-1] - self.values[0]) / 2**_OCTAVES
        cells: Array = np.subtract(x, origin, dtype=np.float64).view(np.int64)
        cells >>= _MANTISSA_BITS - _CELL_BITS
        return cells

    @cached_property
    def _table(self) -> tuple[int, Array]:
        """The first cell; and for each, the knots below it, or -1 if it holds one. The outermost hold none."""
        cells = self._cells(self.values)
        held = np.bincount(cells - cells[0] + 1, minlength=cells[-1] - cells[0] + 3)
        return int(cells[0]) - 1, np.where(held, -1, np.cumsum(held)).astype(np.min_scalar_type(-len(cells) - 1))


class Polyline:
    """Straight between its points, and level beyond them, like `np.interp` for finite numbers."""

    def __init__(self, x: Array, y: Array) -> None:
        self.knots, steps = Knots(x), np.diff(x)
        slopes = np.divide(np.diff(y), steps, out=np.zeros(len(steps)), where=steps > 0)
        self._x, self._y, self._slope = np.append(x[0], x), np.append(y[0], y), np.concatenate([[0], slopes, [0]])

    def __call__(self, x: Array, passed: Array | None = None) -> Array:
        """Lines with the same knots can share what `Knots.passed` gave."""
        passed = self.knots.passed(x) if passed is None else passed
        y: Array = x - self._x.take(passed)
        y *= self._slope.take(passed)
        y += self._y.take(passed)
        return y
