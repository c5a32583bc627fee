"""Helios's formats, tables and curves."""

from collections import defaultdict
from functools import partial

import numpy as np
import pyarrow as pa

from crs_core.missions.helios import SPACECRAFT, experiment7, merged, records, schema
from crs_core.missions.helios.layout import RATE_NAMES, Kind, record_layout
from crs_core.missions.helios.orbit_label import ORBIT
from crs_core.reduction.curves import Curve
from crs_core.reduction.format import Format, Inputs, Product, Stage
from crs_core.reduction.record_tables import list_records, plain_work, trusted
from crs_core.settings.tape_options import TapeOptions
from crs_core.tapes.findings import Findings
from crs_core.tapes.image import TapeImage

TABLES = {"solar_wind": merged.FIELDS, **schema.TABLES}
_NO_TIMES = "the Helios report gives no accumulation times, so these are counts in a readout, not rates"
_UNCONVERTED = "the Helios report gives no conversion for housekeeping, so it is shown as on the tape"
CURVES = {
    **dict.fromkeys(RATE_NAMES, Curve("rates", "counts", "counts/readout", _NO_TIMES, readouts=True)),
    **{
        each.name: Curve("solar_wind", each.name, each.metadata.get(b"units", b"raw").decode())
        for each in merged.FIELDS[1:]
    },
    **{each.name: Curve("housekeeping", each.name, "raw", _UNCONVERTED) for each in TABLES["housekeeping"][2:]},
}


def _verify(image: TapeImage, options: TapeOptions) -> Product:
    return Product(facts={"spacecraft": None})


def _write_work(kind: Kind, inputs: Inputs) -> Product:
    image = records.sound_records(trusted(inputs.image(), inputs.settings.monitor.trust_flagged_records), kind)
    header, code_bits = records.headers(image), inputs.settings.helios.rate_code_bits
    modes = np.column_stack([header["telemetry_format"], header["pha_to_rate_ratio"]])
    found: dict[str, list[pa.Table]] = defaultdict(list)
    for mode in np.unique(modes, axis=0).tolist():
        dtype = record_layout(kind, *mode)
        albums = experiment7.albums_of(
            image.rows(dtype.itemsize, (modes == mode).all(axis=1)).view(dtype)[:, 0], image.findings
        )
        own = (
            experiment7.pha_tables(albums, code_bits, image.findings)
            if kind == "PHA"
            else {"rates": experiment7.rates(albums, code_bits, image.findings)}
        )
        for name, table in (own | {"housekeeping": experiment7.housekeeping(albums)}).items():
            found[name].append(table)
    return plain_work(
        {name: pa.concat_tables(each) for name, each in found.items()}, image.findings, {"records": len(header)}
    )


def _list_records(kind: Kind, image: TapeImage, options: TapeOptions) -> tuple[pa.Table, Findings]:
    image = records.sound_records(image, kind)
    header = records.headers(image)
    modes = {name: header[name].astype(np.int32) for name in ("telemetry_format", "bit_rate", "pha_to_rate_ratio")}
    return list_records(image, records.times(header["day"], header["ms"]), modes), image.findings


def _experiment7_format(kind: Kind) -> Format:
    return Format(
        f"helios-{kind.lower()}",
        f"Helios Experiment 7 {kind} tape",
        SPACECRAFT,
        lambda image: records.kind_of(image) == kind,
        _verify,
        {"work": Stage(partial(_write_work, kind), 1, ("monitor.trust_flagged_records", "helios"))},
        partial(_list_records, kind),
        collection="helios-experiment7",
    )


FORMATS = (merged.MERGED, *map(_experiment7_format, records.KINDS), ORBIT)
