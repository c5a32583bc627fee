"""Every format that crs reads, and the tables that each spacecraft has."""

from collections.abc import Mapping, Sequence

import pyarrow as pa

from crs_core.basics.errors import TapeError
from crs_core.missions.classic import fth, reader
from crs_core.missions.helios import SPACECRAFT as HELIOS
from crs_core.missions.helios import formats as helios
from crs_core.missions.isee3 import formats as isee3
from crs_core.missions.voyager import formats as voyager
from crs_core.missions.voyager import sedr
from crs_core.missions.yohkoh import formats as yohkoh
from crs_core.missions.yohkoh.schema import TABLES as YOHKOH_TABLES
from crs_core.pipeline.delivery import Reader
from crs_core.pipeline.recognition import Reading
from crs_core.reduction.format import Format
from crs_core.settings.schema import Limits
from crs_core.settings.tape_options import TapeOptions
from crs_core.tapes.archives import ARCHIVES
from crs_core.tapes.image import TapeImage
from crs_core.tapes.mangling import changed_bytes

_FORMATS = (yohkoh.YOHKOH, isee3.EDR, sedr.SEDR, voyager.EDR, reader.ENCY, *helios.FORMATS, fth.FTH, isee3.FRAMES)
FORMATS = {each.name: each for each in _FORMATS}

TABLES: dict[str, Mapping[str, Sequence[pa.Field]]] = {
    "isee3": {**isee3.INSTRUMENT.tables, "flux_history": fth.FIELDS},
    **{name: {**voyager.INSTRUMENT.tables, "flux_history": fth.FIELDS, **sedr.TABLES} for name in voyager.SPACECRAFT},
    **dict.fromkeys(HELIOS, helios.TABLES),
    "yohkoh": YOHKOH_TABLES,
}
INSTRUMENTS = {"isee3": isee3.INSTRUMENT, **dict.fromkeys(voyager.SPACECRAFT, voyager.INSTRUMENT)}
CURVES = {**dict.fromkeys(HELIOS, helios.CURVES), "yohkoh": yohkoh.CURVES}


def read(data: bytes, limits: Limits, options: TapeOptions | None = None) -> Reading:
    """The reading that wins the contest, however poor it is."""
    return Reader(list(FORMATS.values()), limits, options).read(data)


def identify(data: bytes, limits: Limits) -> tuple[TapeImage, Format | None]:
    """The reading of the file in which a format finds the most, or else the likeliest one."""
    reading = read(data, limits)
    return reading.image, reading.format


def open_tape(data: bytes, limits: Limits, options: TapeOptions | None = None) -> tuple[TapeImage, Format]:
    """Refuses a file that no format knows, that two know equally well, or that a transfer has mangled."""
    return accept(read(data, limits, options), options)


def accept(reading: Reading, options: TapeOptions | None) -> tuple[TapeImage, Format]:
    image = reading.image
    if reading.doubt:
        raise TapeError(reading.doubt)
    if reading.format is None:
        lengths = sorted(set(image.records["length"].tolist()))
        sizes = " to ".join(f"{length:,}" for length in dict.fromkeys(lengths[:1] + lengths[-1:]))
        what = "a file" if image.container == "flat" else f"a {image.container} image with blocks"
        seen = f"it is {what} of {sizes} bytes" if lengths else f"this {image.container} image has no data"
        wanted = (options and options.chosen_format) or "a format that crs knows"
        failure = f"holds no records of {wanted} ({seen})"
        failure += f"; it may be that it {harm}" if (harm := changed_bytes(image)) else ""
        raise TapeError(image.findings.explaining(failure) if image.container in ARCHIVES else failure)
    return image, reading.format
