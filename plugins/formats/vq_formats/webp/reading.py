"""Lists the chunks of a WebP."""

import struct
from collections.abc import Iterator

from vqcore import LossKind

from ..inventory import Inventory, shown
from ..pillow import read_with_pillow

# ImageMagick misspells the last.
_METADATA = {b"ICCP": "icc_profile", b"EXIF": "exif", b"XMP ": "xmp", b"XMP\0": "xmp"}
PIXELS = (b"ALPH", b"VP8 ", b"VP8L")
HEADER_SIZE = 12
_FRAME_HEADER_SIZE = 16


def each_chunk(data: bytes | memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """Yield the name and the content of each of a run of chunks."""
    at, view = 0, memoryview(data)
    while at + 8 <= len(view):
        name, size = struct.unpack_from("<4sI", view, at)
        yield name, view[at + 8 : at + 8 + size]
        at += 8 + size + size % 2


def read(data: bytes) -> Inventory:
    """List what a WebP holds."""
    contents, end = Inventory(), 8 + int.from_bytes(data[4:8], "little")
    frame_count, plays = 0, 0
    for name, body in each_chunk(memoryview(data)[HEADER_SIZE:end]):
        if name in _METADATA:
            contents.carry(_METADATA[name], bytes(body))
        elif name == b"ANIM":
            # Its background colour is a hint that viewers ignore.
            plays = int.from_bytes(body[4:6], "little")
        elif name == b"ANMF":
            frame_count += 1
            for inner, _ in each_chunk(body[_FRAME_HEADER_SIZE:]):
                if inner not in PIXELS:
                    contents.lose(LossKind.METADATA, f"a frame's chunk {shown(inner)}")
        elif name not in (b"VP8X", *PIXELS):
            contents.lose(LossKind.METADATA, f"its chunk {shown(name)}")
    read_with_pillow(contents, data, "WEBP", range(max(frame_count, 1)))
    if frame_count > 1:
        contents.carry_plays(plays)
    contents.lose_trailer(data[end:])
    return contents
