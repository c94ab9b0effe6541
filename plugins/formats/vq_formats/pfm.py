"""The Portable Float Map, a relative of PGM and PPM that holds one or three bands of float32.

Its rows run from the bottom up, and the sign of its scale gives the byte order.
"""

import math
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from vqcore import FileContents, FileFrame, LossKind, OutputImage

from .base import BANDS, refusal_of
from .inventory import Inventory

SUFFIX = ".pfm"
MAGIC = (b"Pf", b"PF")
_HEADER = re.compile(rb"P([Ff])\s++(\d{1,10})\s++(\d{1,10})\s++(\S{1,64})(?:\r\n|\s)")
_SAMPLE_BYTES = 4


def read(data: bytes) -> FileContents:
    """List what a PFM holds."""
    if (header := _HEADER.match(data)) is None:
        raise ValueError("its header is cut short or damaged")
    shape = (int(header[3]), int(header[2]), 3)[: 3 if header[1] == b"F" else 2]
    scale, count = float(header[4]), math.prod(shape)
    if not 0 < abs(scale) < math.inf:
        raise ValueError(f"its scale is {scale}")
    end = header.end() + count * _SAMPLE_BYTES

    def frames() -> Iterator[FileFrame]:
        if end > len(data):
            raise ValueError(f"it is truncated: it has {len(data):,} of its {end:,} bytes")
        samples = np.frombuffer(data, "<f4" if scale < 0 else ">f4", count, header.end())
        yield FileFrame(samples.reshape(shape)[::-1])

    contents = Inventory(shape, frames, "float32", BANDS, is_measurement=True)
    if abs(scale) != 1:
        contents.lose(LossKind.METADATA, f"its scale of {abs(scale):g}")
    contents.lose_trailer(data[end:])
    return contents


def refusal(image: OutputImage) -> str | None:
    """Say why a PFM cannot hold an image."""
    if image.mode != BANDS or image.dtype != "float32":
        return "it holds only float32"
    return refusal_of(image, (BANDS,), holds_frames=False)


def write(out: IO[bytes], image: OutputImage) -> None:
    """Write a PFM, in little-endian order."""
    samples = image.load(0)
    if samples.shape[2:] not in ((), (1,), (3,)):
        raise ValueError(f"it holds 1 or 3 bands, not {samples.shape[2]}")
    out.write(b"%s\n%d %d\n-1.0\n" % (MAGIC[samples.shape[2:] == (3,)], *image.size))
    out.write(samples[::-1].astype("<f4").tobytes())
