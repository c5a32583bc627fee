"""FLUXPLOT: time histories of rates, of arithmetic on them, and of intensities."""

import re
from collections.abc import Sequence

import numpy as np

from crs_core.analysis import archives, expressions, intensity
from crs_core.analysis import dead_time as dead
from crs_core.analysis.intensity import Band
from crs_core.analysis.results import INTENSITY_UNITS, RATE_UNITS, Series, TimeHistory, ratio
from crs_core.analysis.selection import Rate, Selection
from crs_core.basics.arrays import Array
from crs_core.basics.errors import UsageError
from crs_core.basics.user_times import Every, When
from crs_core.missions.registry import CURVES, MISSIONS, modes_of, spacecraft_name
from crs_core.response import tracks
from crs_core.response.species import species_named
from crs_core.response.stack import Mode
from crs_core.response.telescopes import modes_named
from crs_core.settings.schema import Settings
from crs_core.store.reader import Store

_BAND = re.compile(r"\s*(\w+)[:\s]+(\d+\.?\d*|\.\d+)\s*[-–]\s*(\d+\.?\d*|\.\d+)\s*(?:[:\s]\s*([\w,\s]+))?", re.ASCII)


def time_history(
    store: Store,
    spacecraft: str,
    rates: Sequence[str] | str = (),
    intensities: Sequence[str] | str = (),
    *,
    every: Every = "1h",
    start: When | None = None,
    stop: When | None = None,
    calibration: bool = False,
    dead_time: bool | float = False,
    settings: Settings | None = None,
) -> TimeHistory:
    """Average by summing counts and time.

    `rates` are names or expressions, such as "IAS" or "IAS/IIAS". `intensities` are a species, a range
    in MeV per nucleon and perhaps modes, such as "H:10-20" or "He4:30-50:IB3". `dead_time` is True for
    Appendix F's corrections, or a dead time in seconds for every rate.

    Rates are in 1/s and intensities in 1/(cm² s sr MeV/nucleon). `calibration` takes calibration data in too.

    >>> history = time_history(store, "isee3", "IAS", "H:10-20", every="15min")
    >>> [(each.name, each.units) for each in history.series]
    [('IAS', '1/s'), ('H:10-20', '1/(cm2 s sr MeV/n)')]
    >>> history.save("history.csv")
    """
    rates, intensities = (
        [each] if isinstance(each, str) else list(dict.fromkeys(each)) for each in (rates, intensities)
    )
    if not rates and not intensities:
        raise UsageError("name at least one rate or intensity, as in --rate IAS or --intensity H:10-20")
    spacecraft = spacecraft_name(spacecraft)
    if spacecraft in CURVES:
        archives.refuse(spacecraft, intensity=intensities, dead_time_correction=dead_time)
        return archives.archive_history(store, spacecraft, rates, every, start, stop, calibration)
    selection = Selection(store, spacecraft, start, stop, every, calibration)
    series = _rate_series(selection, rates, dead_time)
    series += _intensity_series(
        selection, intensities, modes_of(spacecraft, settings) if intensities else [], dead_time
    )
    for each in series:
        if np.isnan(each.value).all():
            selection.note(f"{each.name} has no data in this period")
    return TimeHistory(selection.origin, selection.notes, selection.edges, series, step=selection.step)


def _rate_series(selection: Selection, texts: list[str], dead_time: bool | float) -> list[Series]:
    instrument = selection.instrument
    parsed = [expressions.parse(text, instrument.rate_names, instrument.conditions) for text in texts]
    sums = selection.sums(rate for expression in parsed for rate in expressions.rates_in(expression)) if texts else {}
    measured = {}
    for rate, total in sums.items():
        value = ratio(total.counts, total.seconds)
        factor = _dead_time_factor(selection, rate.name, value, dead_time)
        measured[rate] = value * factor, ratio(np.sqrt(total.counts), total.seconds) * factor**2
    series = []
    for text, expression in zip(texts, parsed, strict=True):
        power = expressions.power_of_rate(expression)
        units = {0: "1", 1: RATE_UNITS}.get(power, f"s^{-power}")
        extras = {}
        if isinstance(expression, Rate):
            read = np.where(sums[expression].seconds > 0, 1, np.nan)
            extras = {
                "counts": (sums[expression].counts * read, "counts"),
                "seconds": (sums[expression].seconds * read, "s"),
            }
        series.append(Series(text.strip().upper(), units, *expressions.evaluate(expression, measured), extras))
    return series


def _dead_time_factor(selection: Selection, name: str, rate: Array, dead_time: bool | float) -> Array:
    known = telescopes.dead_seconds if (telescopes := MISSIONS[selection.spacecraft].telescopes) else {}
    seconds = known.get(name, 0.0) if dead_time is True else float(dead_time)
    if not 0 <= seconds < 1:
        raise UsageError("a dead time is in seconds, from 0 to 1, as in 2.55e-5")
    if dead_time is True and not seconds:
        selection.note(f"the report gives no dead time for {name}, so it is not corrected")
    factor = dead.correction(rate, seconds)
    if large := np.count_nonzero(~(factor <= dead.LARGEST_SOUND) & ~np.isnan(rate)):
        selection.note(
            f"{name}: the dead-time correction exceeds 50 % in {large:,} intervals, beyond what the report vouches for"
        )
    return factor


def _intensity_series(
    selection: Selection, texts: list[str], modes: list[Mode], dead_time: bool | float
) -> list[Series]:
    if not texts:
        return []
    parsed = [parse_band(text, modes) for text in texts]
    bands = [band for _, band in parsed]
    measured = intensity.measure(selection, bands, _telescope_factors(selection, bands, dead_time) if dead_time else {})
    series = {}
    for (chosen, band), found in zip(parsed, measured, strict=True):
        (low, high), suffix = band.edges, f":{chosen}" * bool(chosen)
        name, family = f"{band.species.name}:{low:g}-{high:g}{suffix}", band.species.name + suffix
        extras = {"events": (found.events[:, 0], "counts")}
        series[name] = Series(name, INTENSITY_UNITS, found.value[:, 0], found.error[:, 0], extras, family, (low, high))
    return list(series.values())


def _telescope_factors(selection: Selection, bands: list[Band], dead_time: bool | float) -> dict[str, Array]:
    known = own.dead_while if (own := MISSIONS[selection.spacecraft].telescopes) else {}
    telescopes = {mode.stack.telescope for band in bands for mode in band.modes}
    fronts = {each: Rate(known[each]) for each in sorted(telescopes) if each in known}
    if len(fronts) < len(telescopes):
        selection.note("the report corrects only the LETs' intensities for dead time")
    rates = {rate: ratio(sums.counts, sums.seconds) for rate, sums in selection.sums(fronts.values()).items()}
    return {name: _dead_time_factor(selection, rate.name, rates[rate], dead_time) for name, rate in fronts.items()}


def parse_band(text: str, modes: list[Mode]) -> tuple[str, Band]:
    """The modes as the user named them, and the band with those of them that reach into it."""
    if not (match := _BAND.fullmatch(text)) or not 0 < float(match[2]) < float(match[3]):
        raise UsageError(
            f"{text!r} is no intensity; give a species and MeV per nucleon, as in H:10-20 or He4:30-50:IB3"
        )
    species, low, high = species_named(match[1]), float(match[2]), float(match[3])
    names = re.findall(r"\w+", (match[4] or "").upper())
    spans = {mode: span for mode in modes_named(modes, names) if (span := tracks.limits(mode, species))}
    reached = low
    for begin, end in sorted(spans.values()):
        reached = max(reached, end) if begin <= reached else reached
    if reached < high:
        covered = ", ".join(f"{mode.name} {begin:g}-{end:g}" for mode, (begin, end) in spans.items()) or "none"
        raise UsageError(
            f"{text!r}: no mode covers {species.name} just above {reached:g} MeV/nucleon; they cover: {covered}"
        )
    return ",".join(names), Band(species, (low, high), tuple(m for m, (a, b) in spans.items() if a < high and b > low))
