"""A view of the encyclopedia, as its address describes it, and the analysis that fills it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from starlette.datastructures import QueryParams

from crs_core import analysis
from crs_core.analysis import expressions
from crs_core.analysis.fluxplot import parse_intensity
from crs_core.analysis.histogram import CHANNELS
from crs_core.analysis.housekeeping import housekeeping_units
from crs_core.analysis.results import Result
from crs_core.basics import tape_dates
from crs_core.basics.choices import check_choice
from crs_core.basics.errors import CrsError, UsageError
from crs_core.basics.user_times import MS_PER_DAY, duration_ms, to_ms, to_step
from crs_core.missions.registry import INSTRUMENTS, modes_of, spacecraft_name
from crs_core.settings.schema import Settings
from crs_core.store.reader import Store, span_of
from crs_core.store.work import ENCY

Kind = Literal["rates", "housekeeping", "matrix"]
INTERVALS = ("15min", "1h", "6h", "1d", "7d", "27d")
MOST_SERIES = 16
_FIRST_SHOWN_MS = 31 * MS_PER_DAY
_POINTS_SOUGHT = 1200
_YES, _NO = ("1", "true", "yes", "on"), ("0", "false", "no", "off")
_FIRST_YEAR, _LAST_YEAR = 1900, 2199


def check_time(time: int | None) -> None:
    """A page shows times to either side of the one asked for, and the calendar must hold those too."""
    if time is not None and not to_ms(f"{_FIRST_YEAR}-001") <= time < to_ms(f"{_LAST_YEAR + 1}-001"):
        raise UsageError(f"choose a time in the years {_FIRST_YEAR} to {_LAST_YEAR}")


def browsable(store: Store | None) -> list[str]:
    return [name for name in INSTRUMENTS if store and store.span(name, ENCY)]


@dataclass(frozen=True)
class View:
    kind: Kind
    store: Store
    settings: Settings
    spacecraft: str
    start: int
    stop: int
    compression: int
    query: QueryParams

    @classmethod
    def of(cls, kind: Kind, store: Store | None, settings: Settings, query: QueryParams) -> "View":
        """With no period given, the last month of data."""
        present = browsable(store)
        spacecraft = spacecraft_name(query.get("spacecraft", "")) or next(iter(present or INSTRUMENTS))
        check_choice("spacecraft with an encyclopedia", spacecraft, list(INSTRUMENTS))
        if not store or not (held := store.span(spacecraft, ENCY)):
            raise CrsError(f"the store has no {spacecraft} volumes yet")
        start, stop = span_of(query.get("start", "").strip() or None, query.get("stop", "").strip() or None)
        check_time(start)
        check_time(stop)
        if stop is None:
            stop = held[1] if start is None or start < held[1] else start + MS_PER_DAY
        if start is None:
            start = max(held[0], stop - _FIRST_SHOWN_MS) if held[0] < stop else stop - MS_PER_DAY
        compression = query.get("compression", "").strip() or "1"
        if not (re.fullmatch(r"[0-9]{1,4}", compression) and 1 <= int(compression) <= CHANNELS):
            raise UsageError(f"the compression factor is a whole number from 1 to {CHANNELS}")
        return cls(kind, store, settings, spacecraft, start, stop, int(compression), query)

    @property
    def every(self) -> str:
        if (given := self.query.get("every", "").strip()) not in ("", "auto"):
            return given
        choices = (
            INTERVALS
            if self.store.volume_seconds(self.spacecraft) == tape_dates.VOLUME_SECONDS
            else ("96s", "16min", "2h", *INTERVALS[2:])
        )
        return next(
            (each for each in choices if self.stop - self.start <= duration_ms(each) * _POINTS_SOUGHT), choices[-1]
        )

    @property
    def raw(self) -> bool:
        check_choice("value of raw", given := self.query.get("raw", "").strip().lower() or "0", [*_YES, *_NO])
        return given in _YES

    @property
    def choices(self) -> Sequence[str]:
        if self.kind == "matrix":
            return list(dict.fromkeys(mode.name for mode in modes_of(self.spacecraft, self.settings)))
        return (
            INSTRUMENTS[self.spacecraft].rate_names
            if self.kind == "rates"
            else list(housekeeping_units(self.spacecraft))
        )

    @property
    def chosen(self) -> list[str]:
        given = self.listed({"rates": "rate", "housekeeping": "name", "matrix": "mode"}[self.kind])
        if given or (self.kind == "rates" and self.listed("intensity")):
            return given
        usual = {
            "rates": ["IAS", "IBSP", "IPENH"],
            "matrix": ["IA3"],
            "housekeeping": ["het_temp_c", "vlet_temp_c", "frames_poor"],
        }
        return [name for name in usual[self.kind] if name in self.choices] or list(self.choices[:1])

    def listed(self, name: str) -> list[str]:
        """A parameter may be repeated, or hold several items with semicolons between."""
        items = (item.strip() for value in self.query.getlist(name) for item in value.split(";"))
        if len(found := list(dict.fromkeys(filter(None, items)))) > MOST_SERIES:
            raise UsageError(f"choose up to {MOST_SERIES} at a time")
        return found

    def check(self, most_intervals: int) -> None:
        """All that can be told without reading data."""
        instrument = INSTRUMENTS[self.spacecraft]
        for name in self.chosen:
            if self.kind == "rates":
                expressions.parse(name, instrument.rate_names, instrument.conditions)
            else:
                check_choice("mode" if self.kind == "matrix" else "housekeeping quantity", name, self.choices)
        for band in self.listed("intensity"):
            parse_intensity(band, modes_of(self.spacecraft, self.settings))
        # The years that a page can show hold few months.
        step = None if self.kind == "matrix" else to_step(self.every)
        if isinstance(step, int) and self.stop - self.start > step * most_intervals:
            raise UsageError(
                f"that is more than {most_intervals:,} intervals; choose a longer one, or a shorter period"
            )

    def compute(self, most_intervals: int) -> Result:
        self.check(most_intervals)
        source = self.store, self.spacecraft
        period: dict[str, Any] = {"start": self.start, "stop": self.stop}
        if self.kind == "housekeeping":
            return analysis.housekeeping(*source, self.chosen, every=self.every, **period)
        if self.kind == "rates":
            bands = self.listed("intensity")
            return analysis.time_history(
                *source, self.chosen, bands, every=self.every, raw=self.raw, settings=self.settings, **period
            )
        gain = self.query.get("gain") or None
        return analysis.matrix(
            *source, self.chosen[0], gain=gain, compression=self.compression, settings=self.settings, **period
        )
