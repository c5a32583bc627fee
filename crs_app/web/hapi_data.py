"""HAPI's data sets: each spacecraft's rates and housekeeping, one record a volume."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv

from crs_app.web.views import browsable
from crs_core.analysis.housekeeping import housekeeping, housekeeping_units
from crs_core.analysis.results import RATE_UNITS
from crs_core.analysis.selection import Rate, Selection
from crs_core.basics import tables, tape_dates
from crs_core.basics.arrays import Array, run_starts
from crs_core.basics.user_times import iso
from crs_core.missions.registry import INSTRUMENTS, MISSIONS
from crs_core.store.reader import Store
from crs_core.store.work import ENCY

TIME_LENGTH = 24
_VOLUMES_AT_ONCE = 2048
_ERROR = "_error"
_ABOUT = {
    "rates": "Summed counts over summed seconds, in the nominal coincidence state and without calibration."
    " Where nothing was counted, the error is the upper limit, 1.84 counts.",
    "housekeeping": "Frames by quality, and the means of the analog readings that the tapes hold.",
}


@dataclass(frozen=True)
class DataSet:
    store: Store
    spacecraft: str
    kind: str

    @property
    def title(self) -> str:
        simulated = True in self.store.snapshot.values("simulated", spacecraft=self.spacecraft)
        return f"{'SIMULATED ' * simulated}{MISSIONS[self.spacecraft].title} {self.kind}"

    @property
    def span(self) -> tuple[int, int]:
        return self.store.span(self.spacecraft, ENCY) or (0, 0)

    @property
    def seconds(self) -> int:
        return self.store.volume_seconds(self.spacecraft) or tape_dates.VOLUME_SECONDS

    @property
    def units(self) -> dict[str, str]:
        """By parameter, in the order of the stream."""
        if self.kind == "housekeeping":
            return housekeeping_units(self.spacecraft)
        names = INSTRUMENTS[self.spacecraft].rate_names
        return dict.fromkeys([*names, *(name + _ERROR for name in names)], RATE_UNITS)

    def info(self, names: list[str]) -> dict[str, Any]:
        (start, stop), units = self.span, self.units
        time = {"name": "Time", "type": "isotime", "units": "UTC", "fill": None, "length": TIME_LENGTH}
        return {
            "startDate": iso(start),
            "stopDate": iso(stop),
            "sampleStartDate": iso(start),
            "sampleStopDate": iso(min(stop, start + 96_000 * self.seconds)),
            "cadence": "PT15M" if self.seconds == tape_dates.VOLUME_SECONDS else f"PT{self.seconds}S",
            "timeStampLocation": "begin",
            "description": f"{self.title}. {_ABOUT[self.kind]}",
            "x_snapshot": self.store.snapshot.number,
            "parameters": [
                time,
                *({"name": name, "type": "double", "units": units[name], "fill": "NaN"} for name in names),
            ],
        }

    def volume_starts(self, start: int, stop: int) -> Array:
        return tables.to_numpy(self.store.table(self.spacecraft, "volumes", start, stop, ["start"])["start"])

    def stream(self, times: Array, names: list[str], binary: bool) -> Iterator[bytes]:
        step = self.seconds * 1000
        for batch in (
            np.split(times, run_starts((times - times[:1]) // (step * _VOLUMES_AT_ONCE))[1:]) if len(times) else ()
        ):
            values = self._values(int(batch[0]), int(batch[-1]) + step, names) if names else []
            columns = [each[(batch - batch[0]) // step] for each in values]
            stamps = np.datetime_as_string(batch.astype("datetime64[ms]"), timezone="UTC").astype(f"S{TIME_LENGTH}")
            yield _binary(stamps, columns) if binary else _csv(stamps, columns)

    def _values(self, start: int, stop: int, names: list[str]) -> list[Array]:
        every = self.seconds * 1000
        if self.kind == "housekeeping":
            found = housekeeping(self.store, self.spacecraft, names, every=every, start=start, stop=stop)
            return [each.value for each in found.series]
        rates = [Rate(name.removesuffix(_ERROR)) for name in names]
        sums = Selection(self.store, self.spacecraft, start, stop, every).sums(rates)
        measured = {rate: each.rate() for rate, each in sums.items()}
        return [
            measured[rate].error if name.endswith(_ERROR) else measured[rate].value
            for name, rate in zip(names, rates, strict=True)
        ]


def data_sets(store: Store | None) -> dict[str, DataSet]:
    return {f"{name}/{kind}": DataSet(store, name, kind) for name in browsable(store) for kind in _ABOUT if store}


def _binary(stamps: Array, columns: list[Array]) -> bytes:
    fields = [stamps[:, None], *(each.astype("<f8")[:, None] for each in columns)]
    return np.hstack([each.view(np.uint8) for each in fields]).tobytes()


def _csv(stamps: Array, columns: list[Array]) -> bytes:
    arrays, sink = [pa.array(stamps.astype(str)), *map(pa.array, columns)], pa.BufferOutputStream()
    table = pa.table(arrays, names=[str(n) for n in range(len(arrays))])
    csv.write_csv(table, sink, csv.WriteOptions(include_header=False, quoting_style="none"))
    return bytes(sink.getvalue()).replace(b"nan", b"NaN")
