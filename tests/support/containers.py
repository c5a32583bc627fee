"""Writers of each container, kept apart from the product's readers."""

import bz2
import io
import struct
import tarfile
import zipfile
import zlib

import py7zr

END_OF_MEDIUM = b"\xff" * 4


def files_of(image):
    """The records of a clean, padded SIMH image, file by file."""
    files, position = [[]], 0
    while image[position : position + 4] not in (b"", END_OF_MEDIUM):
        (length,) = struct.unpack_from("<I", image, position)
        if length:
            files[-1].append(image[position + 4 : position + 4 + length])
        else:
            files.append([])
        position += length + length % 2 + 8 if length else 4
    return [records for records in files if records]


def simh_block(record, padded=True, flag=0):
    length = struct.pack("<I", len(record) | flag)
    return length + record + bytes(padded * (len(record) % 2)) + length


def simh(files, padded=True, between=bytes(4)):
    return between.join(b"".join(simh_block(each, padded) for each in records) for records in files) + bytes(8)


def aws(files, compress=None, chunk=65535):
    image, previous = b"", 0
    for record in [*(each for records in files for each in [*records, None]), None]:
        if record is None:
            image, previous = image + struct.pack("<HHBB", 0, previous, 0x40, 0), 0
            continue
        stored, method = {None: (record, 0), "zlib": (zlib.compress(record), 1), "bzip2": (bz2.compress(record), 2)}[
            compress
        ]
        for start in range(0, len(stored), chunk):
            piece = stored[start : start + chunk]
            flags = 0x80 * (start == 0) | 0x20 * (start + chunk >= len(stored)) | method
            image, previous = image + struct.pack("<HHBB", len(piece), previous, flags, 0) + piece, len(piece)
    return image


def flat(files):
    return b"".join(b"".join(records) for records in files)


def prefixed(files, order="big", extra=0, marks=False):
    framed = (b"".join((len(each) + extra).to_bytes(2, order) + each for each in records) for records in files)
    return (bytes(2) if marks else b"").join(framed)


def tar(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def with_labels(files, encoding="cp037"):
    def labels(*names):
        return [name.ljust(80).encode(encoding) for name in names]

    labelled = [each for records in files for each in (labels("HDR1EDR", "HDR2F"), records, labels("EOF1EDR", "EOF2F"))]
    return [labels("VOL1E0412") + labelled[0], *labelled[1:]]


def variable_blocks(records, size, spanned=False):
    """RECFM=VB, or VBS."""
    blocks, segments = [], b""
    for record in records:
        first = True
        while first or record:
            room = size - 8 - len(segments)
            if room < (1 if spanned else len(record)):
                assert segments, "the record is longer than a block"
                blocks, segments = [*blocks, segments], b""
                continue
            piece, record = record[:room], record[room:]
            code = (0 if first else 2) + bool(record)
            segments, first = segments + struct.pack(">HBx", len(piece) + 4, code) + piece, False
    return [struct.pack(">H2x", len(block) + 4) + block for block in [*blocks, segments]]


def records_of(files):
    return [record for records in files for record in records]


def fortran(files, width=4, order="big"):
    return b"".join((marker := len(each).to_bytes(width, order)) + each + marker for each in records_of(files))


def wide_prefixed(files, width=4, order="big"):
    return b"".join(len(each).to_bytes(width, order) + each for each in records_of(files))


def record_descriptors(files):
    return b"".join(struct.pack(">H2x", len(each) + 4) + each for each in records_of(files))


def vms_segments(files, most=2042):
    image = b""
    for record in records_of(files):
        for start in range(0, len(record), most):
            piece, code = record[start : start + most], (start == 0) + 2 * (start + most >= len(record))
            image += struct.pack("<HH", len(piece) + 2, code) + piece + bytes(len(piece) % 2)
    return image


def synced(files, size=4096):
    """As `dd conv=sync` copies a tape."""
    return b"".join(each + bytes(-len(each) % size) for each in records_of(files))


def several_to_a_block(files, count=3):
    return [[b"".join(records[n : n + count]) for n in range(0, len(records), count)] for records in files]


def swapped(data):
    pairs = bytearray(data)
    even = len(data) // 2 * 2
    pairs[0:even:2], pairs[1:even:2] = data[1:even:2], data[0:even:2]
    return bytes(pairs)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return buffer.getvalue()


def seven_zip(members, filters=({"id": py7zr.FILTER_LZMA2, "preset": 0},)):
    buffer = io.BytesIO()
    with py7zr.SevenZipFile(buffer, "w", filters=list(filters)) as archive:
        for name, data in members.items():
            archive.writestr(data, name)
    return buffer.getvalue()


def cpio(members, style="odc"):
    image = b""
    for inode, (name, data) in enumerate([*members.items(), ("TRAILER!!!", b"")]):
        path = name.encode() + b"\0"
        if style == "odc":
            head = (
                b"070707"
                + b"%06o" * 7 % (0, inode, 0o100644, 0, 0, 1, 0)
                + b"%011o%06o%011o" % (0, len(path), len(data))
            )
        elif style == "newc":
            head = b"070701" + b"%08X" * 13 % (inode, 0o100644, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(path), 0)
        else:
            head = struct.pack(
                "<13H", 0o70707, 0, inode, 0o100644, 0, 0, 1, 0, 0, 0, len(path), *divmod(len(data), 65536)
            )
        unit = {"odc": 1, "newc": 4, "binary": 2}[style]
        for piece in (head + path, data):
            image += piece + bytes(-len(piece) % unit)
    return image + bytes(-len(image) % 512)


def split(data, size, name="a.tap.{:03}", first=0):
    return {name.format(first + n // size): data[n : n + size] for n in range(0, len(data), size)}
