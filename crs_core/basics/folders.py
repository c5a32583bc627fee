"""List the files under a folder, here or on S3.

fsspec's `find` alone will not do. On disk it passes over a folder that it cannot read, and on S3
it returns the folder itself if the first file arrives while it looks.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from crs_core.basics import locations
from crs_core.basics.errors import CrsError, PassingFault


class Entry(NamedTuple):
    size: int
    modified: float
    changed: float
    """A copy may keep the original's modification time. This one is always fresh."""
    etag: str | None = None
    is_file: bool = True


def files_under(
    url: str, refusal: type[CrsError], skip: Callable[[str], bool] = lambda name: False, lenient: bool = False
) -> dict[str, Entry]:
    """By name within the folder, in order. A folder that is not there holds nothing.

    An inner folder that cannot be read is an error, or if `lenient`, an entry that is no file.
    """
    filesystem, root = locations.resolve(url)
    if not locations.is_s3(url):
        return dict(sorted(_on_disk(root, "", refusal, skip, lenient)))
    with locations.faults(url, refusal):
        objects = filesystem.find(root, detail=True)
    found = {}
    for path, details in objects.items():
        name = path[len(root) + 1 :]
        if name and not name.endswith("/") and not skip(name):
            modified = details["LastModified"].timestamp()
            found[name] = Entry(details["size"], modified, modified, details.get("ETag"))
    return found


def _on_disk(
    folder: str, prefix: str, refusal: type[CrsError], skip: Callable[[str], bool], lenient: bool
) -> Iterator[tuple[str, Entry]]:
    entries: dict[str, Entry] = {}
    folders: dict[str, Entry] = {}
    with suppress(FileNotFoundError), locations.faults(folder, refusal), os.scandir(folder) as listing:
        for each in listing:
            if not skip(prefix + each.name) and (entry := _describe(each)):
                (folders if each.is_dir(follow_symlinks=False) else entries)[each.name] = entry
    yield from ((prefix + name, entry) for name, entry in entries.items())
    for name, entry in folders.items():
        try:
            yield from _on_disk(f"{folder}/{name}", f"{prefix}{name}/", refusal, skip, lenient)
        except (refusal, PassingFault):
            if not lenient:
                raise
            yield prefix + name, entry


def _describe(found: os.DirEntry[str]) -> Entry | None:
    """A link stands for what it leads to, or for itself if it is broken. What was just deleted is None."""
    with suppress(FileNotFoundError):
        try:
            status, is_file = found.stat(), found.is_file()
        except OSError:
            status, is_file = found.stat(follow_symlinks=False), False
        return Entry(status.st_size, status.st_mtime, max(status.st_mtime, status.st_ctime), is_file=is_file)
    return None
