"""A few small JPEGs of different kinds, made by Pillow."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from PIL import Image


def examples() -> Iterator[bytes]:
    """Yield baseline, progressive, grey, CMYK and truncated files, and one with two images."""
    yield _jpeg("RGB", quality=85)
    yield _jpeg("RGB", quality=92, progressive=True, subsampling="4:4:4")
    yield _jpeg("L", optimize=True, restart_marker_blocks=5, comment="With restart markers.")
    yield _jpeg("CMYK") + _jpeg("RGB", subsampling="4:2:2") + b"Bytes after both pictures."
    progressive = _jpeg("RGB", quality=95, progressive=True, restart_marker_rows=1)
    yield progressive[: 2 * len(progressive) // 3]


def _jpeg(mode: str, **settings: Any) -> bytes:
    """Return a JPEG of ripples on a gradient. Integer arithmetic keeps the pixels reproducible."""
    y, x, band = np.ogrid[:72, :88, :3]
    ripples = abs(((x - 30) ** 2 + (y - 20 * band) ** 2) // 24 % 64 - 32)
    grain = (x * x * 31 + y * y * 17 + x * y * 7) % 13
    stream = io.BytesIO()
    pixels = (x + y * band // 2 + 2 * ripples + grain).astype(np.uint8)
    Image.fromarray(pixels).convert(mode).save(stream, "JPEG", **settings)
    return stream.getvalue()
