"""gzip, bzip2 and xz, undone within the size limit. A stream that is cut short gives what it has."""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from crs_core.errors import TapeError
from crs_core.findings import Findings
from crs_core.settings import Limits
from crs_core.tapes.image import check_size

_METHODS: dict[str, tuple[re.Pattern[bytes], Callable[[], Any]]] = {
    "gzip": (re.compile(rb"\x1f\x8b\x08"), lambda: zlib.decompressobj(wbits=31)),
    "bzip2": (re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"), bz2.BZ2Decompressor),
    "xz": (re.compile(rb"\xfd7zXZ\x00"), lzma.LZMADecompressor),
}
_PADDING = re.compile(rb"\x00*")
_MOST_LAYERS = 4
_INPUT_STEP = 1 << 16
_OUTPUT_STEP = 1 << 24


def decompress(data: bytes, limits: Limits, findings: Findings) -> tuple[bytes, tuple[str, ...]]:
    """The plain bytes, and the methods undone, outermost first."""
    layers: list[str] = []
    while method := next((name for name, (magic, _) in _METHODS.items() if magic.match(data)), None):
        layers.append(method)
        if len(layers) > _MOST_LAYERS:
            raise TapeError(f"is compressed more than {_MOST_LAYERS} times over; unpack it first")
        pieces, size = [], 0
        try:
            for piece in _expand(data, method, findings):
                size += len(piece)
                check_size(size, limits)
                pieces.append(piece)
        except (zlib.error, lzma.LZMAError, OSError) as error:
            # The checksum covers the whole stream, so nothing tells the good records from the bad.
            raise TapeError(
                f"has corrupt {method} data ({error}), so no record in it can be trusted; copy it again"
            ) from None
        data = b"".join(pieces)
    return data, tuple(layers)


def _expand(data: bytes, method: str, findings: Findings) -> Iterator[bytes]:
    magic, start_stream = _METHODS[method]
    position = 0
    while magic.match(data, position):
        stream = start_stream()
        while not stream.eof and position < len(data):
            chunk = data[position : position + _INPUT_STEP]
            position += len(chunk)
            yield stream.decompress(chunk, _OUTPUT_STEP)
            while not stream.eof and (more := stream.decompress(getattr(stream, "unconsumed_tail", b""), _OUTPUT_STEP)):
                yield more
        if not stream.eof:
            findings.warn(f"the {method} stream is cut short at byte {len(data):,}; what followed is lost")
            return
        padding = _PADDING.match(data, position - len(stream.unused_data))
        position = padding.end() if padding else position
    if position < len(data):
        findings.lose(f"stray bytes follow the {method} stream at byte {position:,}", len(data) - position)
