"""The first two harmonics of sectored rates: rate(φ) = mean × (1 + Σ aₙ cos n(φ − φₙ))."""

from dataclasses import dataclass

import numpy as np

from crs_core.analysis.results import RATE_UNITS, Series, TimeHistory, ratio
from crs_core.analysis.selection import Rate, Selection
from crs_core.basics.arrays import Array
from crs_core.basics.choices import check_choice
from crs_core.basics.errors import UsageError
from crs_core.basics.user_times import Every, When
from crs_core.missions.registry import MISSIONS, spacecraft_name
from crs_core.store.reader import Store

HARMONICS = (1, 2)


@dataclass(frozen=True)
class Anisotropy(TimeHistory):
    """Its series are `mean_rate` in 1/s, `amplitude1` and `amplitude2` as shares of it, and their phases in degrees."""

    rate: str
    look: Array
    """Where each sector's centre looks, in radians from the Sun in the sense of the spin."""
    sectors: Series
    """Each sector's rate over the whole period."""
    overall: list[Series]
    """The harmonics of those."""
    polar: bool = False
    """Draw the polar plot alone, without the time series."""


def anisotropy(
    store: Store,
    spacecraft: str,
    rate: str,
    *,
    every: Every = "1h",
    start: When | None = None,
    stop: When | None = None,
    polar: bool = False,
    calibration: bool = False,
) -> Anisotropy:
    """A phase is the look direction of the greatest rate, in degrees from the Sun in the sense of the spin.

    >>> [each.name for each in anisotropy(store, "isee3", "IAS", every="15min").series]
    ['mean_rate', 'amplitude1', 'phase1', 'amplitude2', 'phase2']
    """
    spinning = {name: mission.sectors for name, mission in MISSIONS.items() if mission.sectors}
    if (layout := spinning.get(spacecraft_name(spacecraft))) is None:
        raise UsageError(f"only {' or '.join(spinning)} spins and has sectored rates")
    check_choice("sectored rate", name := rate.strip().upper(), layout.rates)
    selection = Selection(store, spacecraft, start, stop, every, calibration)
    sums = selection.sums(Rate(f"{name}({n + 1})") for n in range(layout.count)).values()
    counts, seconds = np.column_stack([each.counts for each in sums]), np.column_stack([each.seconds for each in sums])
    look, whole = layout.centres(name), (counts.sum(axis=0, keepdims=True), seconds.sum(axis=0, keepdims=True))
    series = harmonics(counts, seconds, look)
    if np.isnan(series[0].value).all():
        selection.note(f"no interval has all eight sectors of {name}")
    sectors = Series(name, RATE_UNITS, ratio(*whole)[0], ratio(np.sqrt(whole[0]), whole[1])[0])
    history = selection.origin, selection.notes, selection.edges, series
    return Anisotropy(*history, name, look, sectors, harmonics(*whole, look), polar, step=selection.step)


def harmonics(counts: Array, seconds: Array, look: Array) -> list[Series]:
    """From a row of sectors for each interval. Errors are Poisson, carried to first order."""
    rate, error = ratio(counts, seconds), ratio(np.sqrt(counts), seconds)
    mean, sectors = rate.mean(axis=1), len(look)

    def spread(slopes: Array) -> Array:
        return np.asarray(np.sqrt(((slopes * error) ** 2).sum(axis=1)))

    series = [Series("mean_rate", RATE_UNITS, mean, spread(np.array(1 / sectors)))]
    for n in HARMONICS:
        # A sector averages the harmonic over its width, which lowers it by this factor.
        smearing = np.sinc(n / sectors)
        cosine, sine = rate @ np.cos(n * look), rate @ np.sin(n * look)
        scale = ratio(np.array(2 / sectors / smearing), mean)
        amplitude, angle = scale * np.hypot(cosine, sine), np.arctan2(sine, cosine)
        turned = n * look - angle[:, None]
        amplitude_error = spread(scale[:, None] * np.cos(turned) - ratio(amplitude, sectors * mean)[:, None])
        defined = np.where(amplitude > 1e-9, 1, np.nan)
        phase_error = np.minimum(np.degrees(ratio(scale * spread(np.sin(turned)), n * amplitude)), 180 / n)
        series.append(Series(f"amplitude{n}", "1", amplitude, amplitude_error))
        series.append(Series(f"phase{n}", "deg", np.degrees(angle) / n % (360 / n) * defined, phase_error * defined))
    return series
