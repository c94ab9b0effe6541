"""Decodes an image at 1/2, 1/4 or 1/8 of its size, without ever holding it at full size.

Each tile is decoded and averaged down by itself. The post-filter and the texture are left out,
because averaging would remove most of what they add.
"""

import numpy as np

from vqcore import Array, Context, FormatError
from vqcore.toolkit import Rect, kernel, map_threads, simd

from ..layout import REGION
from . import output
from .arithmetic import ceil_div
from .image import NO_NOISE, ImageSize, ParsedPayload, coded_rect
from .state import PLANE, STRIDE
from .workspace import WORKSPACES


def decode(data: bytes, context: Context, factor: int) -> Array:
    """Return the means of squares of `factor` pixels, which is a power of two up to a region."""
    size = ImageSize.of(context.height, context.width, context.mode)
    payload = ParsedPayload(data, size, context.model, context.version)
    if payload.header.predicted:
        raise FormatError("the payload is damaged: it is predicted, but from no frame")
    shape = ceil_div(size.height, factor), ceil_div(size.width, factor)
    target = payload.target_for(Rect(0, 0, *shape), context.rgbx)
    target = target._replace(unfiltered=1, noise=NO_NOISE)

    def decode_tile(index: int) -> None:
        tile = payload.tiles[index]
        small = Rect(0, 0, ceil_div(tile.height, factor), ceil_div(tile.width, factor))
        # The reduced tile stays at the corner of its planes, so the target is moved instead.
        moved = target._replace(top=-tile.top // factor, left=-tile.left // factor)
        with WORKSPACES.borrowed() as space:
            planes = payload.read(index, space, tile)
            _reduce(planes.pixels, size.planes, tile.height, tile.width, factor)
            planes = planes._replace(rect=coded_rect(small))
            output.finish(space.work, payload.filter_tables(), planes, small, moved)

    map_threads(decode_tile, range(len(payload.tiles)), context.max_threads)
    return target.pixels if size.planes > 1 else target.pixels[..., 0]


@kernel(inner=True)
def _halve(pixels: Array, plane: int, height: int, width: int) -> None:
    """Replace the corner of a plane by its means of 2x2 pixels. An odd side repeats its last."""
    ones = simd.splat(np.int16(1), REGION)
    for y in range(height if width % 2 else 0):
        pixels[plane, y, width] = pixels[plane, y, width - 1]
    for y in range(0, height, 2):
        upper, lower = plane * PLANE + y * STRIDE, plane * PLANE + min(y + 1, height - 1) * STRIDE
        for x in range(0, width, REGION):
            rows = simd.load(pixels, upper + x, REGION) + simd.load(pixels, lower + x, REGION)
            means = simd.cast((simd.multiply_pairs(rows, ones) + 2) >> 2, np.int16)
            simd.store(pixels, plane * PLANE + (y * STRIDE + x) // 2, means)


@kernel(inner=True)
def _weigh_last(lines: Array, count: int, length: int, scale: int) -> None:
    """Move the last sample of each line toward its neighbour, if it covers fewer pixels.

    A plain mean of the two then weighs every pixel alike. Each line has `count` samples, which are
    means of `scale` pixels of a side of `length`.
    """
    covered = length % scale
    for line in range(len(lines) if covered and count % 2 == 0 else 0):
        before, last = np.int32(lines[line, count - 2]), np.int32(lines[line, count - 1])
        lines[line, count - 1] = before + (last - before) * 2 * covered // (scale + covered)


@kernel
def _reduce(pixels: Array, planes: int, height: int, width: int, factor: int) -> None:
    scale = 1
    while scale < factor:
        rows, columns = (height + scale - 1) // scale, (width + scale - 1) // scale
        for plane in range(planes):
            _weigh_last(pixels[plane, :rows], columns, width, scale)
            _weigh_last(pixels[plane, :, :columns].T, rows, height, scale)
            _halve(pixels, plane, rows, columns)
        scale *= 2
