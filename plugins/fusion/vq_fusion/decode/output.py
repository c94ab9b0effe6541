"""Turns decoded planes into 8-bit pixels: the post-filter, texture and colour, by region."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, Rect, kernel, simd
from vqcore.toolkit.fixed_point import clamp, round_shift
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..layout import RGBX
from .arithmetic import clamp_lanes
from .filter_tables import FilterTables
from .planes import DecodedPlanes
from .postfilter import filter_region, set_step, step_at
from .texture import add_texture
from .window import pass_through

_BITS = L.COLOUR_BITS + L.PIXEL_BITS
_OFFSET_AND_ROUNDING = 257 << (_BITS - 1)
_OPAQUE = -1 << 24


class PixelTarget(NamedTuple):
    """The array that receives the pixels, and the parameters for producing them."""

    pixels: Array  # uint8 (height, width, 1, 3 or RGBX)
    top: int  # with `left`, the position of `pixels` in the image
    left: int
    step: int
    unfiltered: bool
    to_rgb: tuple[int, ...]
    noise: Array  # the patches of `texture`, or an empty array for no texture
    kinds: Array  # if not empty, the `MotionField.kinds` of the prediction that `pixels` holds


@kernel(inline=True)
def _to_byte(sums: simd.Vec) -> simd.Vec:
    return clamp_lanes((sums + _OFFSET_AND_ROUNDING) >> _BITS, 0, 255)


@kernel(inline=True)
def _plane(work: Record, plane: int, at: int) -> simd.Vec:
    return simd.cast(simd.load(work.filtered, plane * L.REGION_AREA + at, 16), np.int32)


@kernel(inner=True)
def _convert(work: Record, matrix: tuple[int, ...], planes: int) -> None:
    """Convert `work.filtered` to `work.rgbx`. Grey is stored in the red band."""
    for at in range(0, L.REGION_AREA, 16):
        luma = _plane(work, 0, at)
        if planes == 1:
            words = _to_byte(luma << L.COLOUR_BITS)
        else:
            first, second = _plane(work, 1, at), _plane(work, 2, at)
            words = simd.splat(np.int32(_OPAQUE), 16)
            for band in range(3):
                row = 3 * band
                sums = luma * matrix[row] + first * matrix[row + 1] + second * matrix[row + 2]
                words |= _to_byte(sums) << (8 * band)
        simd.store(work.rgbx, RGBX * at, simd.reinterpret(words, np.uint8))


@kernel(inline=True)
def _copy_fours(work: Record, start: int, fours: int, out: Array, at: int) -> None:
    bands = out.shape[2]
    for four in range(fours):
        pixels = simd.load(work.rgbx, RGBX * (start + 4 * four), 16)
        if bands == RGBX:
            simd.store(out, RGBX * (at + 4 * four), pixels)
        elif bands == 3:
            simd.store(out, 3 * (at + 4 * four), simd.pick(pixels, 0xEDCA98654210, 12))
        else:
            simd.store(out, at + 4 * four, simd.pick(pixels, 0xC840, 4))


@kernel(inline=True)
def _copy_row(work: Record, start: int, count: int, out: Array, at: int) -> None:
    """Copy `count` pixels of `work.rgbx`, with as many bands as `out` has."""
    bands = out.shape[2]
    # Prefetch the cache lines that the next region will write.
    simd.prefetch(out, bands * (at + 2 * L.REGION) - 1)
    simd.prefetch(out, bands * (at + 2 * L.REGION - 16) - 1)
    if count == L.REGION:
        # With a constant length, the compiler unrolls the loop.
        _copy_fours(work, start, L.REGION // 4, out, at)
        return
    _copy_fours(work, start, count // 4, out, at)
    for x in range(count & ~3, count):
        for band in range(bands):
            byte = simd.load(work.rgbx, RGBX * (start + x) + band, 1)
            simd.store(out, bands * (at + x) + band, byte)


@kernel(inner=True)
def _copy_out(work: Record, output: PixelTarget, rect: Rect, top: int, left: int) -> None:
    """Copy to the output the part of the region at (top, left) that lies in `rect`."""
    first, end = max(left, rect.left), min(left + L.REGION, rect.left + rect.width)
    for y in range(max(top, rect.top), min(top + L.REGION, rect.top + rect.height)):
        at = (y - output.top) * output.pixels.shape[1] + first - output.left
        _copy_row(work, (y - top) * L.REGION + first - left, end - first, output.pixels, at)


@kernel(inner=True)
def _add_block(work: Record, output: PixelTarget, top: int, left: int) -> None:
    """Add the residual, which was coded at half its size, to one block of the prediction."""
    height, width, bands = output.pixels.shape
    for y in range(top, min(top + L.MOTION_BLOCK, height)):
        for x in range(left, min(left + L.MOTION_BLOCK, width)):
            for band in range(bands):
                total = 0
                for plane in range(bands):
                    factor = output.to_rgb[3 * band + plane] if bands > 1 else 1 << L.COLOUR_BITS
                    total += factor * wide(work.filtered[plane, y % L.REGION, x % L.REGION])
                value = wide(output.pixels[y, x, band]) + round_shift(total, _BITS - 1)
                output.pixels[y, x, band] = clamp(value, 0, 255)


@kernel(inner=True)
def _add_residual(work: Record, output: PixelTarget, top: int, left: int) -> None:
    for y in range(top, top + L.REGION, L.MOTION_BLOCK):
        for x in range(left, left + L.REGION, L.MOTION_BLOCK):
            if output.kinds[y // L.MOTION_BLOCK, x // L.MOTION_BLOCK] >= L.CODED_MOTION:
                _add_block(work, output, y, x)


@kernel(inner=True)
def finish(
    work: Record,
    filter: FilterTables,
    planes: DecodedPlanes,
    rect: Rect,
    output: PixelTarget,
) -> None:
    """Filter a rectangle of the image, convert it to 8 bits, and write it to `output`.

    `planes` must hold every pixel that the filter's taps reach.
    """
    count = min(output.pixels.shape[2], L.MAX_PLANES)
    work.step = 0
    for top in range(rect.top & -L.REGION, rect.top + rect.height, L.REGION):
        for left in range(rect.left & -L.REGION, rect.left + rect.width, L.REGION):
            y, x = top - planes.rect.top, left - planes.rect.left
            set_step(work, filter.contents[0], step_at(output.step, planes, y, x))
            for plane in range(count):
                if output.unfiltered:
                    pass_through(work, planes, plane, y, x)
                else:
                    filter_region(work, filter, planes, plane, y, x)
            if output.noise.size:
                add_texture(work, output.noise, planes, top, left, output.step)
            if output.kinds.size:
                _add_residual(work, output, top, left)
            else:
                _convert(work, output.to_rgb, count)
                _copy_out(work, output, rect, top, left)
