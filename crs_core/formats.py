"""Every format that crs reads, and the tables that each spacecraft has."""

from collections.abc import Mapping, Sequence

import pyarrow as pa

from crs_core.classic import fth, reader
from crs_core.errors import TapeError
from crs_core.helios import SPACECRAFT as HELIOS
from crs_core.helios import formats as helios
from crs_core.isee3 import formats as isee3
from crs_core.options import TapeOptions
from crs_core.settings import Limits
from crs_core.stage import Format
from crs_core.tapes.containers import readings
from crs_core.tapes.image import TapeImage
from crs_core.voyager import formats as voyager
from crs_core.voyager import sedr
from crs_core.yohkoh import formats as yohkoh
from crs_core.yohkoh.schema import TABLES as YOHKOH_TABLES

# In the order in which they are tried. An SEDR begins with the same letters as a Voyager EDR.
_IN_ORDER = (yohkoh.YOHKOH, isee3.EDR, sedr.SEDR, voyager.EDR, reader.ENCY, *helios.FORMATS, fth.FTH, isee3.FRAMES)
FORMATS = {each.name: each for each in _IN_ORDER}

TABLES: dict[str, Mapping[str, Sequence[pa.Field]]] = {
    "isee3": {**isee3.INSTRUMENT.tables, "flux_history": fth.FIELDS},
    **{name: {**voyager.INSTRUMENT.tables, "flux_history": fth.FIELDS, **sedr.TABLES} for name in voyager.SPACECRAFT},
    **dict.fromkeys(HELIOS, helios.TABLES),
    "yohkoh": YOHKOH_TABLES,
}
INSTRUMENTS = {"isee3": isee3.INSTRUMENT, **dict.fromkeys(voyager.SPACECRAFT, voyager.INSTRUMENT)}
CURVES = {**dict.fromkeys(HELIOS, helios.CURVES), "yohkoh": yohkoh.CURVES}


def identify(data: bytes, limits: Limits) -> tuple[TapeImage, Format | None]:
    """The reading of the file in which a format finds the most, or else the likeliest one."""
    images, known = [], []
    for image in readings(data, limits):
        images.append(image)
        if found := next((each for each in FORMATS.values() if each.recognise(image)), None):
            known.append((image, found))
            if not image.findings.count:
                break
    if len(known) > 1:
        return min(known, key=lambda pair: pair[1].records(pair[0], TapeOptions())[1].bytes_lost)
    return known[0] if known else (images[0], None)


def open_tape(data: bytes, limits: Limits) -> tuple[TapeImage, Format]:
    image, found = identify(data, limits)
    if found is None:
        lengths = sorted(set(image.records["length"].tolist()))
        sizes = " to ".join(f"{length:,}" for length in dict.fromkeys(lengths[:1] + lengths[-1:]))
        what = "a file" if image.container == "flat" else f"a {image.container} image with blocks"
        seen = f"it is {what} of {sizes} bytes" if lengths else f"this {image.container} image has no data"
        raise TapeError(f"holds no records of a format that crs knows ({seen})")
    return image, found
