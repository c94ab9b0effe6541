"""Reads a JPEG with the toolkit's parser. If it cannot be restored, the error says why."""

from typing import NamedTuple

import numpy as np
from PIL import Image

from vqcore import Array
from vqcore.toolkit import jpeg
from vqcore.toolkit.dct import ZIGZAG
from vqcore.toolkit.jpeg.markers import damaged, not_handled

_JFIF, _ADOBE = 0xE0, 0xEE
_ZIGZAG_TO_RASTER = np.argsort(ZIGZAG)


class RestorerComponent(NamedTuple):
    """The subsampling, size in blocks and quantization table of one component."""

    reduction: tuple[int, int]
    """How many pixels one sample spans, down and across."""
    blocks: tuple[int, int]
    steps: Array
    """(64), in raster order."""


class RestorerInput(NamedTuple):
    """The size, colour space and components that a JPEG's headers declare."""

    height: int
    width: int
    space: str
    """L, YCbCr, RGB, CMYK or YCCK."""
    components: list[RestorerComponent]


def read(data: bytes) -> tuple[RestorerInput, list[Array]]:
    """Return a JPEG's layout, and each component's int16 indices (rows, columns, 8, 8)."""
    segments = list(jpeg.segments(data))
    for frame in filter(None, map(jpeg.read_frame, segments)):
        _check_frame(frame)
    frame, planes, steps = jpeg.read(data)
    if not all(each.all() for each in steps):
        raise damaged("a quantization step is zero")
    components, indices = [], []
    for number, reduction in enumerate(_reductions(frame)):
        rows, columns = frame.blocks(number)
        components.append(
            RestorerComponent(
                reduction, (rows, columns), steps[number][_ZIGZAG_TO_RASTER].astype(np.int32)
            )
        )
        indices.append(
            planes[number][:rows, :columns]
            .take(_ZIGZAG_TO_RASTER, axis=2)
            .reshape(rows, columns, 8, 8)
        )
    space = _colour_space(segments, bytes(each.name for each in frame.components))
    return RestorerInput(frame.height, frame.width, space, components), indices


def _check_frame(frame: jpeg.Frame) -> None:
    """Refuse an unsupported frame before any memory is allocated for its blocks."""
    height, width = frame.height, frame.width
    if frame.precision != 8:
        raise not_handled(f"it has {frame.precision}-bit samples, not 8-bit")
    if len(frame.components) not in (1, 3, 4):
        raise not_handled(f"it has {len(frame.components)} components, not 1, 3 or 4")
    if not height:
        raise not_handled("its frame header gives no height")
    # The bound past which `Image.open` refuses a file.
    if Image.MAX_IMAGE_PIXELS is not None and width * height > 2 * Image.MAX_IMAGE_PIXELS:
        raise not_handled(f"{width}x{height} is over twice PIL.Image.MAX_IMAGE_PIXELS")
    _reductions(frame)


def _reductions(frame: jpeg.Frame) -> list[tuple[int, int]]:
    sampling = np.array([each.sampling for each in frame.components])
    reductions, left_over = divmod(sampling.max(axis=0), sampling)
    if left_over.any():
        raise not_handled("its components are subsampled by a fraction")
    return [(down, across) for down, across in reductions.tolist()]


def _colour_space(segments: list[jpeg.Segment], names: bytes) -> str:
    """Infer the colour space by libjpeg's conventions, since JPEG itself does not state it."""
    jfif = any(marker == _JFIF and body.startswith(b"JFIF\0") for marker, body, *_ in segments)
    adobe = [
        body[11]
        for marker, body, *_ in segments
        if marker == _ADOBE and body.startswith(b"Adobe") and len(body) >= 12
    ]
    if len(names) == 1:
        return "L"
    if len(names) == 4:
        return "YCCK" if adobe and adobe[-1] else "CMYK"
    return "RGB" if not jfif and (adobe[-1] == 0 if adobe else names == b"RGB") else "YCbCr"
