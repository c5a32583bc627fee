"""A tar or a folder with one file for each file of the tape."""

import io
import re
import tarfile
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath

from crs_core.errors import TapeError
from crs_core.findings import Findings
from crs_core.settings import Limits
from crs_core.tapes.image import check_blocks, check_size

_FOLDER_HEADER = {"comment": "packed from a folder by crs"}
_DESKTOP_LITTER = {"thumbs.db", "desktop.ini", "__macosx", "lost+found", "system volume information", "$recycle.bin"}


def recognise(data: bytes) -> bool:
    try:
        tarfile.TarInfo.frombuf(data[: tarfile.BLOCKSIZE], "utf-8", "surrogateescape")
    except tarfile.HeaderError:
        return False
    return True


def is_folder(data: bytes) -> bool:
    return _FOLDER_HEADER["comment"].encode() in data[: 2 * tarfile.BLOCKSIZE]


def is_litter(name: str) -> bool:
    """Hidden files, and those that a desktop or a file system leaves in a folder."""
    return any(part.startswith(".") or part.lower() in _DESKTOP_LITTER for part in _parts(name))


def pack_folder(files: Iterable[tuple[str, bytes]]) -> bytes:
    """The same files give the same bytes, so a folder has a SHA-256 like any tape."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", format=tarfile.PAX_FORMAT, pax_headers=_FOLDER_HEADER) as tar:
        for name, data in sorted(files):
            member = tarfile.TarInfo(name)
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def members(data: bytes, limits: Limits, findings: Findings) -> list[tuple[str, bytes]]:
    """The files in the order of their names, with file2 before file10."""
    return sorted(_files(data, limits, findings), key=lambda member: _natural_key(member[0]))


def _files(data: bytes, limits: Limits, findings: Findings) -> Iterator[tuple[str, bytes]]:
    end = size = 0
    try:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as tar:
            for count, member in enumerate(tar):
                size += member.size
                check_blocks(count, limits)
                check_size(size, limits)
                end = tar.offset
                if not member.isfile() or is_litter(member.name):
                    continue
                if member.issparse():
                    yield member.name, (tar.extractfile(member) or io.BytesIO()).read()
                    continue
                contents = data[member.offset_data : member.offset_data + member.size]
                if len(contents) < member.size:
                    findings.lose(f"the tar is cut short in {member.name}", member.size - len(contents))
                yield member.name, contents
    except (tarfile.TarError, ValueError) as error:
        if not end:
            raise TapeError(f"is a tar that cannot be read ({error})") from None
    if data.count(0, end) < len(data) - end:
        findings.lose(f"the tar is damaged from byte {end:,} on", len(data) - end)


def _parts(name: str) -> list[str]:
    return [part for part in PurePosixPath(name).parts if part != ".."]


def _natural_key(name: str) -> list[str]:
    return [piece.zfill(20) if piece.isdigit() else piece for piece in re.split(r"(\d+)", name)]
