import numpy as np
import pytest

from crs_core import open_store
from crs_core.analysis import anisotropy
from crs_core.analysis.anisotropy import harmonics
from tests.support import isee3_bits
from tests.support.handmade import store_of, tape_of

EDGES = np.radians(45 * np.arange(9))
LOOK = (EDGES[:-1] + EDGES[1:]) / 2


def sector_means(first, second, edges=EDGES):
    """The mean over each sector of 1 + Σ a cos n(φ − φₙ), from its integral."""
    terms = enumerate((first, second), 1)
    integral = edges + sum(a / n * np.sin(n * (edges - np.radians(phase))) for n, (a, phase) in terms)
    return np.diff(integral) / np.diff(edges)


def fitted(counts, seconds):
    counts = np.atleast_2d(counts)
    return {each.name: each for each in harmonics(counts, np.broadcast_to(seconds, counts.shape), LOOK)}


@pytest.mark.parametrize(
    ("first", "second"), [((0.3, 315), (0.1, 135)), ((0.05, 10), (0.6, 5)), ((0.8, 181), (0.1, 91))]
)
def test_a_known_cosine_comes_back_whatever_each_sectors_time(first, second):
    seconds = np.arange(10.0, 18)
    found = fitted(50 * sector_means(first, second) * seconds, seconds)
    values = [found[name].value[0] for name in ("mean_rate", "amplitude1", "phase1", "amplitude2", "phase2")]
    assert values == pytest.approx([50, *first, *second])


def test_errors_agree_with_the_scatter_of_poisson_draws():
    counts = np.random.default_rng(1).poisson(2000 * sector_means((0.6, 200), (0.3, 70)), (5000, 8))
    for name, series in fitted(counts, 10.0).items():
        assert series.error.mean() == pytest.approx(series.value.std(), rel=0.04), name


def test_a_missing_sector_is_a_gap():
    counts, seconds = np.tile(100 * sector_means((0.3, 40), (0.1, 20)), (2, 1)), np.ones((2, 8))
    counts[1, 3] = seconds[1, 3] = 0
    for series in fitted(counts, seconds).values():
        assert np.isnan([series.value, series.error]).tolist() == [[False, True]] * 2


def test_isotropy_has_no_phase():
    found = fitted(np.full(8, 100), 1.0)
    assert found["amplitude1"].value == pytest.approx([0])
    assert np.isnan(found["phase1"].value).all()


def test_sector_counts_on_a_tape_give_the_direction_from_the_sun(tmp_path):
    # The A end looks 2.5 facets of 22.5° behind the Sun as sector 1 begins.
    counts = 10_000 * sector_means((0.3, 100), (0.1, 30), EDGES - np.radians(56.25))
    blocks = isee3_bits.run(84, counts={17 + n: round(count) for n, count in enumerate(counts)})
    found = anisotropy(open_store(store_of(tmp_path, tape_of(blocks))), "isee3", "IAS")
    values = [found[name].value[0] for name in ("amplitude1", "phase1", "amplitude2", "phase2")]
    assert values == pytest.approx([0.3, 100, 0.1, 30], rel=2e-3)


def test_one_count_is_no_anisotropy():
    found = fitted(np.eye(8)[2], 10.0)
    for n in (1, 2):
        amplitude = found[f"amplitude{n}"]
        assert 0.6 * amplitude.value < amplitude.error < amplitude.value
        assert amplitude.significant == found[f"phase{n}"].significant == 0
        assert amplitude.is_upper_limit().all()
        assert found[f"phase{n}"].error > 15


def test_no_counts_give_a_limit_on_the_rate_and_no_amplitude():
    found = fitted(np.zeros(8), 10.0)
    assert found["mean_rate"].upper == pytest.approx([1.841 / 80], rel=1e-3)
    assert np.isnan([found["amplitude1"].value, found["amplitude1"].significant]).all()


@pytest.mark.parametrize("total", [2, 8, 40, 4000])
def test_an_isotropic_sky_is_seldom_called_significant(total):
    seconds = np.arange(10.0, 18)
    found = fitted(np.random.default_rng(2).poisson(total * seconds / seconds.sum(), (8000, 8)), seconds)
    for n in (1, 2):
        assert 0.035 * (total > 8) < np.nanmean(found[f"amplitude{n}"].significant) < 0.06


@pytest.mark.parametrize(("total", "amplitude"), [(20, 0.3), (20, 0.8), (200, 0.15), (200, 0.4), (5000, 0.3)])
def test_an_amplitudes_limits_hold_the_truth(total, amplitude):
    counts = np.random.default_rng(3).poisson(total / 8 * sector_means((amplitude, 77), (0, 0)), (8000, 8))
    found = fitted(counts, 1.0)["amplitude1"]
    assert 0.65 < np.mean((found.lower <= amplitude) & (amplitude <= found.upper)) < 0.87
