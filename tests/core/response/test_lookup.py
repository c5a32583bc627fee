"""The tables against NumPy's plain search and interpolation."""

import numpy as np
import pytest

from crs_core.response.acceptance import Weights
from crs_core.response.lookup import Knots, Polyline
from crs_core.response.weighing import Scales


def some_knots(chance):
    """Crowded, repeated, of either sign and of any size."""
    count = chance.choice([1, 2, 5, 127, 128, 800, 40_000])
    steps = chance.exponential(1, count) ** chance.integers(1, 6) * (chance.random(count) < 0.9)
    return (np.cumsum(steps) + chance.choice([0, -0.5, -2, 1e6]) * steps.sum()) * 10.0 ** chance.integers(-6, 7)


def places_about(knots, chance):
    spread = (np.ptp(knots) or 1) * chance.uniform(-1, 2, 2000) + knots[0]
    beside = [np.nextafter(knots, way) for way in (-np.inf, np.inf)]
    return chance.permutation(np.concatenate([spread, knots, *beside, [0.0, -0.0, 1e200, -1e200]]))


@pytest.mark.parametrize("seed", range(40))
def test_a_table_finds_what_a_bisection_does(seed):
    chance = np.random.default_rng(seed)
    x = some_knots(chance)
    y, at = chance.normal(size=len(x)), places_about(x, chance)
    for some in (at, at[:10], at[:0]):
        np.testing.assert_array_equal(Knots(x).passed(some), np.searchsorted(x, some, "right"))
        # Where NumPy fuses its multiplication and addition, the last bit differs.
        np.testing.assert_allclose(Polyline(x, y)(some), np.interp(some, x, y), rtol=0, atol=1e-14)


@pytest.mark.parametrize("seed", range(10))
def test_ranges_weighed_together_give_what_each_does_alone(seed):
    """They adjoin, stand apart and overlap."""
    chance, ranges = np.random.default_rng(seed), []
    edges = np.sort(chance.uniform(0.3, 70, 13))
    for place in np.flatnonzero(chance.random(12) < 0.8):
        wider = chance.choice([1, 1, 1.01, 1.5])
        low, high = edges[place] / wider, edges[place + 1] * wider
        logs = np.sort(chance.uniform(np.log(low), np.log(high), chance.integers(1, 30)))
        ranges.append(Weights(low, high, logs, chance.random(len(logs)), 1, 1))
    energy = np.concatenate([chance.uniform(0, 120, 3000), edges, [np.nan]])
    found = np.full((len(ranges), len(energy)), -1.0)
    for rows, places, weights in Scales(ranges).weigh(energy):
        found[places, rows] = weights
    for each, row in zip(ranges, found, strict=True):
        inside = (energy >= each.low) & (energy < each.high)
        alone = np.where(inside, np.interp(np.log(energy), each.log_energy, each.weight), -1)
        np.testing.assert_allclose(row, alone, rtol=0, atol=1e-14)
