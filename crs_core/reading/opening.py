"""From a tape's bytes to its records and its format, by the contest of all registered formats."""

from crs_core.basics.errors import TapeError
from crs_core.missions.registry import FORMATS
from crs_core.reading.delivery import Reader
from crs_core.reading.recognition import Reading
from crs_core.reduction.format import Format
from crs_core.settings.schema import Limits
from crs_core.settings.tape_options import TapeOptions
from crs_core.tapes.archives import ARCHIVES
from crs_core.tapes.image import TapeImage
from crs_core.tapes.mangling import changed_bytes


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
