"""Takes an APNG apart, where Pillow would blend its frames wrongly.

Pillow pastes a frame through its own alpha, which is right only where that is 0 or 255.
"""

import struct
from collections.abc import Callable, Iterator

from PIL import Image

from .canvas import Disposal, Patch, draw
from .png_chunks import MAGIC, each_chunk, pack_chunk

_CONTROL = struct.Struct(">4x4I2H2B")
_DISPOSALS = {1: Disposal.CLEAR, 2: Disposal.UNDO}
_DEFAULT_DENOMINATOR = 100


def composer(data: bytes) -> Callable[[], Iterator[Image.Image]]:
    """Return a function that yields the frames of the animation, without any poster."""
    size = struct.unpack_from(">II", data, len(MAGIC) + 8)
    return lambda: draw(size, patches(data))


def patches(data: bytes) -> Iterator[Patch]:
    """Yield each frame of the animation as it is stored."""
    shared: dict[bytes, bytes] = {}
    frames: list[tuple[memoryview, list[memoryview]]] = []
    for name, body, _ in each_chunk(data):
        if name in (b"IHDR", b"PLTE", b"tRNS"):
            shared[name] = bytes(body)
        elif name == b"fcTL":
            frames.append((body, []))
        elif name in (b"IDAT", b"fdAT") and frames:
            frames[-1][1].append(body if name == b"IDAT" else body[4:])
    for index, (control, pixels) in enumerate(frames):
        width, height, left, top, delay, denominator, disposal, blend = _CONTROL.unpack_from(
            control
        )
        header = struct.pack(">II", width, height) + shared[b"IHDR"][8:]
        chunks = {**shared, b"IHDR": header, b"IDAT": b"".join(pixels), b"IEND": b""}
        yield Patch(
            MAGIC + b"".join(map(pack_chunk, chunks, chunks.values())),
            (left, top, left + width, top + height),
            1000 * delay / (denominator or _DEFAULT_DENOMINATOR),
            _DISPOSALS.get(disposal, Disposal.KEEP),
            blends=bool(blend and index),
        )
