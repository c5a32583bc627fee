"""Events' weights in many ranges of energy, in one pass."""

from collections.abc import Iterator, Sequence

import numpy as np

from crs_core.basics.arrays import Array
from crs_core.response.acceptance import Weights
from crs_core.response.lookup import Knots, Polyline


class Scales:
    """The ranges seldom overlap. Those that do go into another layer, which takes another pass."""

    def __init__(self, ranges: Sequence[Weights]) -> None:
        layers: list[dict[int, Weights]] = []
        for place, each in enumerate(ranges):
            free = next((layer for layer in layers if layer[max(layer)].high <= each.low), None)
            if free is None:
                layers.append({place: each})
            else:
                free[place] = each
        self._layers = [_Layer(layer) for layer in layers]
        self.highest = max((each.high for each in ranges), default=0.0)

    def weigh(self, energy: Array) -> Iterator[tuple[Array, Array, Array]]:
        """For each layer: the events that lie in one of its ranges, that range's place among all, and their weights."""
        return (layer.weigh(energy) for layer in self._layers)


class _Layer:
    def __init__(self, ranges: dict[int, Weights]) -> None:
        parts = list(ranges.values())
        self._ends = Knots(np.ravel([(each.low, each.high) for each in parts]))
        self._places = np.array(list(ranges))
        self._first, self._last = np.array([each.log_energy[[0, -1]] for each in parts]).T.copy()
        self._line = Polyline(*np.hstack([(each.log_energy, each.weight) for each in parts]))

    def weigh(self, energy: Array) -> tuple[Array, Array, Array]:
        passed = self._ends.passed(energy)
        rows = np.flatnonzero((passed & 1).astype(bool))
        part = passed.take(rows) >> 1
        # Between a range's end and its outermost point, the weight must not lean toward the next range's.
        logs = np.minimum(np.maximum(np.log(energy.take(rows)), self._first.take(part)), self._last.take(part))
        return rows, self._places.take(part), self._line(logs)
