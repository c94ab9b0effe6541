"""Walks a JPEG's segments, to learn what it is and to refuse by name what cannot be restored.

jpeglib cannot be asked: it misses Adobe's colour marker, and tables that change between scans.
"""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PIL import Image

from vqcore import Array, FormatError
from vqcore.toolkit.dct import ZIGZAG

_START, _END = b"\xff\xd8", b"\xff\xd9"
_SCAN, _TABLES, _JFIF, _ADOBE = 0xDA, 0xDB, 0xE0, 0xEE
_SEQUENTIAL, _PROGRESSIVE, _ARITHMETIC = (0xC0, 0xC1, 0xC9), (0xC2, 0xCA), (0xC9, 0xCA)
_REFUSED = {
    **dict.fromkeys((0xC3, 0xCB), "lossless"),
    **dict.fromkeys((0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF, 0xDE), "hierarchical"),
    0xF7: "JPEG-LS",
}
# Any marker but the restarts, which belong to a scan's data.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")
# Each scan can cost a pass over the whole picture, however few its bytes.
_MAX_SCANS = 256
# Arithmetic-coded data may stop anywhere, so a few bytes could claim any size.
_MAX_BLOCKS_PER_BYTE = 1024


class Component(NamedTuple):
    """One plane of a JPEG."""

    reduction: tuple[int, int]
    """How many pixels one sample spans, down and across."""
    blocks: tuple[int, int]
    steps: Array
    """(64), row by row."""


class Jpeg(NamedTuple):
    """What the segments say."""

    height: int
    width: int
    space: str
    """L, YCbCr, RGB, CMYK or YCCK."""
    components: list[Component]
    stream: bytes
    """The file without its metadata: all that libjpeg needs."""


class _Segment(NamedTuple):
    marker: int
    body: bytes
    coded: bytes = b""

    def to_bytes(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.body) + 2) + self.body + self.coded


def damaged(why: str) -> FormatError:
    """The error for a JPEG that cannot be right."""
    return FormatError(f"the JPEG is damaged: {why}")


def _not_handled(what: str) -> FormatError:
    return FormatError(f"this kind of JPEG is not handled: {what}")


def parse(data: bytes) -> Jpeg:
    """Check a JPEG's structure. Its coded data is libjpeg's to check."""
    segments = list(_segments(data))
    frames = [each for each in segments if each.marker in _SEQUENTIAL + _PROGRESSIVE]
    if len(frames) != 1:
        raise damaged(f"it has {len(frames)} frame headers, not one")
    height, width, planes = _read_frame(frames[0].body)
    tables = _tables_in_use(segments, planes)
    components = [
        Component((down, across), (-(-height // (8 * down)), -(-width // (8 * across))), steps)
        for (down, across), steps in zip(_reductions(planes), tables, strict=True)
    ]
    blocks = sum(each.blocks[0] * each.blocks[1] for each in components)
    if frames[0].marker in _ARITHMETIC:
        if blocks > _MAX_BLOCKS_PER_BYTE * len(data):
            raise _not_handled(f"it claims {width}x{height} pixels for only {len(data)} bytes")
    elif blocks > 8 * len(data):
        raise damaged(f"{len(data)} bytes cannot hold {width}x{height} pixels")
    space = _colour_space(segments, bytes(plane[0] for plane in planes))
    return Jpeg(height, width, space, components, _bare(segments, frames[0].marker in _SEQUENTIAL))


def _segments(data: bytes) -> Iterator[_Segment]:
    if not data.startswith(_START):
        raise FormatError(f"not a JPEG: it {'starts with other bytes' if data else 'is empty'}")
    found = _MARKER.search(data, 2)
    while found and found[0] != _END:
        marker, start = found[0][1], found.end()
        if marker in _REFUSED:
            raise _not_handled(f"it is {_REFUSED[marker]}, not made of plain DCT blocks")
        end = start + int.from_bytes(data[start : start + 2])
        if end < start + 2 <= len(data):
            raise damaged("a segment is shorter than its own length field")
        if found := _MARKER.search(data, end):
            coded = data[end : found.start()] if marker == _SCAN else b""
            yield _Segment(marker, data[start + 2 : end], coded)
    if not found:
        raise FormatError("the JPEG is truncated: it stops before its end marker")


def _read_frame(body: bytes) -> tuple[int, int, list[bytes]]:
    """Height, width, and for each component its name, its sampling and the number of its table."""
    if len(body) < 6 or len(body) != 6 + 3 * body[5]:
        raise damaged("its frame header has the wrong length")
    bits, height, width, count = struct.unpack_from(">BHHB", body)
    if bits != 8:
        raise _not_handled(f"it has {bits}-bit samples, not 8-bit")
    if count not in (1, 3, 4):
        raise _not_handled(f"it has {count} components, not 1, 3 or 4")
    if not height:
        raise _not_handled("its frame header gives no height")
    if not width:
        raise damaged("its width is zero")
    # The bound past which `Image.open` refuses a file.
    if Image.MAX_IMAGE_PIXELS is not None and width * height > 2 * Image.MAX_IMAGE_PIXELS:
        raise _not_handled(f"{width}x{height} is over twice PIL.Image.MAX_IMAGE_PIXELS")
    return height, width, [body[at : at + 3] for at in range(6, len(body), 3)]


def _reductions(planes: list[bytes]) -> list[tuple[int, int]]:
    sampling = np.array([(plane[1] & 15, plane[1] >> 4) for plane in planes])
    if sampling.min() < 1 or sampling.max() > 4:
        raise damaged("a sampling factor is outside 1 to 4")
    reductions, left_over = divmod(sampling.max(axis=0), sampling)
    if left_over.any():
        raise _not_handled("its components are subsampled by a fraction")
    return [(down, across) for down, across in reductions.tolist()]


def _tables_in_use(segments: list[_Segment], planes: list[bytes]) -> list[Array]:
    """Each component's steps, as they stood at its first scan."""
    if sum(each.marker == _SCAN for each in segments) > _MAX_SCANS:
        raise _not_handled(f"it has more than {_MAX_SCANS} scans")
    defined: dict[int, Array] = {}
    used: dict[int, Array] = {}
    for marker, body, _ in segments:
        if marker == _TABLES:
            defined.update(_read_tables(body))
        elif marker == _SCAN:
            for place, (name, _, table) in enumerate(planes):
                if name in body[1:-3:2] and table in defined:
                    used.setdefault(place, defined[table])
    if len(used) < len(planes):
        raise damaged("a component has no scan or no quantization table")
    if not all(steps.all() for steps in used.values()):
        raise damaged("a quantization step is zero")
    return [used[place] for place in range(len(planes))]


def _read_tables(body: bytes) -> Iterator[tuple[int, Array]]:
    at = 0
    while at < len(body):
        size = 2 if body[at] >> 4 else 1
        if at + 64 * size >= len(body):
            raise damaged("a quantization table is too short")
        steps = np.empty(64, np.int32)
        steps[ZIGZAG] = np.frombuffer(body, f">u{size}", 64, at + 1)
        yield body[at] & 15, steps
        at += 1 + 64 * size


def _colour_space(segments: list[_Segment], names: bytes) -> str:
    """JPEG itself does not say. These are the conventions that libjpeg follows."""
    jfif = any(marker == _JFIF and body.startswith(b"JFIF\0") for marker, body, _ in segments)
    adobe = [
        body[11]
        for marker, body, _ in segments
        if marker == _ADOBE and body.startswith(b"Adobe") and len(body) >= 12
    ]
    if len(names) == 1:
        return "L"
    if len(names) == 4:
        return "YCCK" if adobe and adobe[-1] else "CMYK"
    return "RGB" if not jfif and (adobe[-1] == 0 if adobe else names == b"RGB") else "YCbCr"


def _bare(segments: list[_Segment], sequential: bool) -> bytes:
    """libjpeg prints only its first complaint, so what draws harmless ones is left out."""
    kept = [each for each in segments if each.marker < _JFIF]
    for place, each in enumerate(kept):
        if sequential and each.marker == _SCAN:
            # These three bytes mean nothing in such a scan, and some cameras leave them zero.
            kept[place] = each._replace(body=each.body[:-3] + b"\x00\x3f\x00")
    return b"".join([_START, *(each.to_bytes() for each in kept), _END])
