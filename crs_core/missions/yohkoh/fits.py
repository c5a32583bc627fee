"""SXT images as FITS."""

import os

from crs_core.basics.errors import CrsError
from crs_core.basics.user_files import replacing
from crs_core.missions.interface import Tables
from crs_core.missions.yohkoh.views import sxt_images

SUFFIXES = (".fits", ".fit", ".fts")


def export_fits(store: Tables, path: str | os.PathLike[str], start: int | None, stop: int | None) -> int:
    """The first image is the primary one, and the others are extensions. Returns how many there are."""
    try:
        from astropy.io import fits
    except ImportError:
        raise CrsError("FITS needs astropy; install it with `pip install astropy`, or crs's extra `fits`") from None
    images = fits.HDUList()
    for image in sxt_images(store, start, stop):
        unit = (fits.ImageHDU if images else fits.PrimaryHDU)(image.pixels)
        for keyword, value, comment in image.cards:
            unit.header[keyword] = value, comment
        images.append(unit)
    if not images:
        raise CrsError("no SXT image is in that period; `crs list yohkoh --instrument SXT` lists them")
    with replacing(path) as partial:
        images.writeto(partial, checksum=True)
    return len(images)
