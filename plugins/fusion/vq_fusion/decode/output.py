"""From decoded planes to 8-bit pixels: the post-filter and colour, region by region."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, Rect, kernel, simd

from .. import layout as L
from .arithmetic import clamp_lanes
from .filter_tables import Filter
from .planes import Planes
from .postfilter import filter_region, set_step, step_at
from .window import pass_through

_BITS = L.COLOUR_BITS + L.PIXEL_BITS
_MID_GREY_AND_A_HALF = 257 << (_BITS - 1)
_OPAQUE = -1 << 24
RGBX = 4


class Output(NamedTuple):
    """Where pixels go, and how planes become them."""

    pixels: Array  # uint8 (height, width, 1, 3 or RGBX)
    top: int  # with `left`, where `pixels` starts in the picture
    left: int
    step: int
    unfiltered: int
    to_rgb: tuple[int, ...]


@kernel(inline=True)
def _to_byte(sums: simd.Vec) -> simd.Vec:
    return clamp_lanes((sums + _MID_GREY_AND_A_HALF) >> _BITS, 0, 255)


@kernel(inline=True)
def _plane(work: Record, plane: int, at: int) -> simd.Vec:
    return simd.cast(simd.load(work.filtered, plane * L.REGION_AREA + at, 16), np.int32)


@kernel(inner=True)
def _convert(work: Record, matrix: tuple[int, ...], planes: int) -> None:
    """Turn `work.filtered` into `work.rgbx`. Grey goes where red would."""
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
    # The lines that the next region writes are sent for now.
    simd.prefetch(out, bands * (at + 2 * L.REGION) - 1)
    simd.prefetch(out, bands * (at + 2 * L.REGION - 16) - 1)
    if count == L.REGION:
        # A loop of a known length is unrolled.
        _copy_fours(work, start, L.REGION // 4, out, at)
        return
    _copy_fours(work, start, count // 4, out, at)
    for x in range(count & ~3, count):
        for band in range(bands):
            byte = simd.load(work.rgbx, RGBX * (start + x) + band, 1)
            simd.store(out, bands * (at + x) + band, byte)


@kernel(inner=True)
def _copy_out(work: Record, output: Output, box: Rect, top: int, left: int) -> None:
    """Copy what lies in `box` of the region at (top, left) of the picture."""
    first, end = max(left, box.left), min(left + L.REGION, box.left + box.width)
    for y in range(max(top, box.top), min(top + L.REGION, box.top + box.height)):
        at = (y - output.top) * output.pixels.shape[1] + first - output.left
        _copy_row(work, (y - top) * L.REGION + first - left, end - first, output.pixels, at)


@kernel
def finish(scratch: Array, filter: Filter, planes: Planes, box: Rect, output: Output) -> None:
    """Filter a box of the picture into `output`. `planes` must hold all that the taps reach."""
    work, count = scratch[0], min(output.pixels.shape[2], L.MAX_PLANES)
    work.step = 0
    for top in range(box.top & -L.REGION, box.top + box.height, L.REGION):
        for left in range(box.left & -L.REGION, box.left + box.width, L.REGION):
            y, x = top - planes.box.top, left - planes.box.left
            set_step(work, filter.contents[0], step_at(output.step, planes, y, x))
            for plane in range(count):
                if output.unfiltered:
                    pass_through(work, planes, plane, y, x)
                else:
                    filter_region(work, filter, planes, plane, y, x)
            _convert(work, output.to_rgb, count)
            _copy_out(work, output, box, top, left)
