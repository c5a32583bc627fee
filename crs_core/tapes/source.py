"""Read a tape's bytes from a file or a folder, here or on S3."""

import posixpath
from typing import Any

from crs_core import locations
from crs_core.errors import TapeError
from crs_core.settings import Limits
from crs_core.tapes import bundle
from crs_core.tapes.image import check_size


def read_source(url: str, limits: Limits) -> bytes:
    """A folder comes as a tar of its files. The size is checked before anything is read."""
    filesystem, path = locations.resolve(url)
    try:
        with locations.faults(url, TapeError):
            details = filesystem.info(path)
            if details["type"] == "directory":
                return _read_folder(filesystem, path, limits)
            if details["type"] != "file":
                raise TapeError("is not a file or a folder; copy the tape to a file first")
            check_size(details["size"], limits)
            data: bytes = filesystem.cat_file(path)
            return data
    except FileNotFoundError:
        raise TapeError("does not exist") from None


def _read_folder(filesystem: Any, path: str, limits: Limits) -> bytes:
    found = filesystem.find(path, detail=True)
    names = {posixpath.relpath(each, path): each for each in found if not each.endswith("/")}
    names = {name: each for name, each in names.items() if not bundle.is_litter(name)}
    check_size(sum(found[each]["size"] for each in names.values()), limits)
    return bundle.pack_folder((name, filesystem.cat_file(each)) for name, each in names.items())
