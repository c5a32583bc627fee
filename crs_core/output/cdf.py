"""Time histories as CDF files that follow the ISTP guidelines."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from cdflib import cdfepoch
from cdflib.cdfwrite import CDF

from crs_core.analysis.results import (
    FLUENCE_UNITS,
    INTENSITY_UNITS,
    QUALIFIERS,
    QUANTITIES,
    RATIO_UNITS,
    Series,
    TimeHistory,
)
from crs_core.basics.arrays import Array
from crs_core.basics.errors import CrsError
from crs_core.basics.tape_dates import to_calendar
from crs_core.basics.text import counted
from crs_core.basics.user_times import MS_PER_DAY, CalendarStep, iso, now, to_ms
from crs_core.missions.registry import MISSIONS

FILL = -1e31
_TIME_FILL = np.iinfo(np.int64).min
_FIRST_TIME, _LAST_TIME = to_ms("1972-01-01"), to_ms("2100-01-01")
_IN_WORDS = {"GA+GB": "GA_GB", "+": " plus ", "/": " over ", "*": " times ", "[-": " without ", "-": " minus "}
_SHORT_UNITS = {INTENSITY_UNITS: "1/(cm2 s sr MeV)", FLUENCE_UNITS: "1/(cm2 sr MeV)"}


def tt2000(time: Array) -> Array:
    """Nanoseconds since J2000. Leap seconds come at the end of a day, so each day is looked up once."""
    days, which = np.unique(time // MS_PER_DAY, return_inverse=True)
    midnights = [cdfepoch.compute_tt2000([*date, 0, 0, 0]) for date in to_calendar(days * MS_PER_DAY).tolist()]
    nanoseconds: Array = np.array(midnights, np.int64).ravel()[which] + time % MS_PER_DAY * 1_000_000
    return nanoseconds


def write_cdf(history: TimeHistory, kind: str, path: Path, stem: str) -> None:
    """Intensities of one species and the same modes make one variable, with its energy bins."""
    if history.edges[0] < _FIRST_TIME or history.edges[-1] > _LAST_TIME:
        raise CrsError("a CDF from crs holds times from 1972 to 2099")
    families: dict[str, list[Series]] = defaultdict(list)
    for each in history.series:
        families[each.family or each.name].append(each)
    with CDF(path, cdf_spec={"Majority": "row_major"}) as file:
        file.write_globalattrs({name: {0: text} for name, text in _global_attributes(history, kind, stem).items()})
        writer = _Writer(file, "spectrogram" if kind == "spectrogram" else "stack_plot")
        writer.epoch(tt2000(history.edges))
        for label, members in families.items():
            (writer.spectrum if members[0].energy else writer.scalar)(label, members)


def _global_attributes(history: TimeHistory, kind: str, stem: str) -> dict[str, str]:
    origin, mission = history.origin, MISSIONS[history.origin.spacecraft]
    data_type = "simulated-" * origin.simulated + kind
    source = f"{origin.spacecraft}_{mission.experiment.partition('>')[0]}_{data_type}".lower()
    what = f"{'SIMULATED ' * origin.simulated}{mission.title} {kind.replace('timehistory', 'time history')}"
    istp_name = re.fullmatch(rf"{source}_\d{{8}}_v01", stem)
    return {
        "Project": "NASA>National Aeronautics and Space Administration",
        "Source_name": f"{origin.spacecraft.upper()}>{mission.title}",
        "Discipline": "Space Physics>Interplanetary Studies",
        "Data_type": f"{data_type.upper()}>{what}",
        "Descriptor": mission.experiment,
        "Data_version": "1",
        "Logical_source": source,
        "Logical_source_description": what,
        "Logical_file_id": stem if istp_name else f"{source}_{iso(history.edges[0])[:10].replace('-', '')}_v01",
        "File_naming_convention": "source_descriptor_datatype_yyyyMMdd",
        "PI_name": mission.investigator,
        "PI_affiliation": mission.affiliation,
        "Instrument_type": "Particles (space)",
        "Mission_group": mission.group,
        "TEXT": " ".join(
            [f"{what}, reduced by crs. Errors are statistical, and limits are of 68 % confidence.", *history.notes]
        )
        .encode("ascii", "replace")
        .decode(),
        "Time_resolution": _resolution(history),
        "Generated_by": f"crs {origin.version}",
        "Generation_date": now()[:10].replace("-", ""),
        "Parents": f"crs encyclopedia, snapshot {origin.snapshot}",
        **{name.capitalize(): _text(value) for name, value in origin.facts().items()},
        "Rules_of_use": "Check the assumptions listed in the crs manual before publication.",
    }


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value).encode("ascii", "replace").decode()


def _resolution(history: TimeHistory) -> str:
    if isinstance(history.step, CalendarStep):
        return counted(history.step.count, history.step.unit)
    return f"{(history.edges[1] - history.edges[0]) / 1000:.0f} seconds"


class _Writer:
    def __init__(self, file: Any, display: str) -> None:
        self._file, self._display, self._taken = file, display, {"epoch"}

    def epoch(self, edges: Array) -> None:
        first, last = tt2000(np.array([_FIRST_TIME, _LAST_TIME])).tolist()
        timing = {"MONOTON": "INCREASE", "TIME_BASE": "J2000", "TIME_SCALE": "Terrestrial Time", "LABLAXIS": "Time"}
        timing |= {
            "REFERENCE_POSITION": "Rotating Earth Geoid",
            "DELTA_MINUS_VAR": "Epoch_minus",
            "DELTA_PLUS_VAR": "Epoch_plus",
        }
        self._write("Epoch", "Start of the interval", "ns", edges[:-1], timing, "CDF_TIME_TT2000", (first, last))
        for name, text, values in (
            ("minus", "before", np.zeros(len(edges) - 1, np.int64)),
            ("plus", "after", np.diff(edges)),
        ):
            description = f"Length of the interval {text} Epoch, leap seconds included"
            self._write(f"Epoch_{name}", description, "ns", values, {"DEPEND_0": "Epoch"}, "CDF_INT8", (0, 2**62))

    def scalar(self, label: str, members: list[Series]) -> None:
        # In a ratio of intensities, a dash is no minus.
        (series,), spelled = members, re.sub(r"(:[\d.]+)-", r"\1_", label)
        for sign, word in _IN_WORDS.items():
            spelled = spelled.replace(sign, word)
        name = self._name(spelled)
        shape = {"DISPLAY_TYPE": "time_series"}
        if series.has_error:
            self._measurement(name, label, series.units, series.value, series.error, shape)
        else:
            self._write(name, label, series.units, series.value, shape | {"DEPEND_0": "Epoch", "VAR_TYPE": "data"})
        for part, (values, units) in series.extras.items():
            self._write(f"{name}_{part}", f"{part.capitalize()} of {label}", units, values, {"DEPEND_0": "Epoch"})
        self._qualifiers(name, label, series.qualifiers(), {})

    def spectrum(self, label: str, members: list[Series]) -> None:
        units, members = members[0].units, sorted(members, key=lambda each: each.energy or (0, 0))
        label = f"{label} {QUANTITIES[units]}"
        name = self._name(label.replace("/", _IN_WORDS["/"]))
        low, high = np.array([each.energy for each in members], np.float64).T
        centre, energy = np.sqrt(low * high), f"{name}_energy"
        deltas = {
            "DELTA_MINUS_VAR": f"{energy}_minus",
            "DELTA_PLUS_VAR": f"{energy}_plus",
            "SCALETYP": "log",
            "LABLAXIS": "Energy",
        }
        self._write(energy, "Geometric centre of the bin, per nucleon", "MeV", centre, deltas, varies=False)
        for side, width in (("minus", centre - low), ("plus", high - centre)):
            self._write(
                f"{energy}_{side}", "From the centre to the bin's edge, per nucleon", "MeV", width, {}, varies=False
            )
        texts = [f"{a:g}-{b:g} MeV/n" for a, b in zip(low, high, strict=True)]
        size = max(map(len, texts))
        spec = {"Variable": f"{name}_labels", "Data_Type": CDF.CDF_CHAR, "Num_Elements": size, "Rec_Vary": False}
        about = {"CATDESC": "Energy bins", "FIELDNAM": "Energy bins", "VAR_TYPE": "metadata", "FORMAT": f"A{size}"}
        self._file.write_var(
            spec | {"Dim_Sizes": [len(texts)], "Compress": 0}, about, [text.ljust(size) for text in texts]
        )
        value, error = (
            np.column_stack([each.value for each in members]),
            np.column_stack([each.error for each in members]),
        )
        shape = {"DEPEND_1": energy, "LABL_PTR_1": f"{name}_labels", "DISPLAY_TYPE": self._display, "SCALETYP": "log"}
        text = label + ", per MeV/nucleon" * (units != RATIO_UNITS)
        self._measurement(name, text, _SHORT_UNITS.get(units, units), value, error, shape)
        qualifiers = {
            part: (np.column_stack([each.qualifiers()[part][0] for each in members]), _SHORT_UNITS.get(units, units))
            for part, (_, units) in members[0].qualifiers().items()
        }
        self._qualifiers(name, label, qualifiers, {"DEPEND_1": energy, "LABL_PTR_1": f"{name}_labels"})

    def _qualifiers(self, name: str, label: str, parts: dict[str, tuple[Array, str]], shape: dict[str, str]) -> None:
        for part, (values, units) in parts.items():
            self._write(f"{name}_{part}", f"{label}: {QUALIFIERS[part]}", units, values, shape | {"DEPEND_0": "Epoch"})

    def _name(self, label: str) -> str:
        plain = re.sub(r"[^A-Za-z0-9]+", "_", label).strip("_")[:200]
        plain = plain if plain[:1].isalpha() else f"rate_{plain}"
        names = (plain + f"_{n}" * (n > 1) for n in range(1, len(self._taken) + 2))
        name = next(each for each in names if each.lower() not in self._taken)
        self._taken.add(name.lower())
        return name

    def _measurement(self, name: str, text: str, units: str, value: Array, error: Array, shape: dict[str, str]) -> None:
        linked = {
            "DEPEND_0": "Epoch",
            "DELTA_MINUS_VAR": f"{name}_error",
            "DELTA_PLUS_VAR": f"{name}_error",
            "VAR_TYPE": "data",
        }
        self._write(name, text, units, value, shape | linked)
        self._write(f"{name}_error", f"Statistical error of {text}", units, error, shape | {"DEPEND_0": "Epoch"})

    def _write(
        self,
        name: str,
        description: str,
        units: str,
        values: Array,
        attributes: dict[str, str],
        kind: str = "CDF_DOUBLE",
        valid: tuple[float, float] = (-1e30, 1e30),
        varies: bool = True,
    ) -> None:
        real = kind == "CDF_DOUBLE"
        common: dict[str, Any] = {
            "CATDESC": description.encode("ascii", "replace").decode()[:80],
            "FIELDNAM": name[:30],
            "VAR_TYPE": "support_data",
            "UNITS": units,
            "LABLAXIS": name[:10],
            "FORMAT": "E12.5" if real else "I20",
            "FILLVAL": [FILL if real else _TIME_FILL, kind],
            "VALIDMIN": [valid[0], kind],
            "VALIDMAX": [valid[1], kind],
        }
        spec = {"Variable": name, "Data_Type": getattr(CDF, kind), "Num_Elements": 1, "Rec_Vary": varies, "Compress": 0}
        data = np.where(np.isnan(values), FILL, values) if real else values
        self._file.write_var(spec | {"Dim_Sizes": list(values.shape[varies:])}, common | attributes, data)
