"""From decoded planes to 8-bit pixels: the post-filter and colour, region by region."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from .postfilter import Filter, filter_region, set_step, step_at

_BITS = L.COLOUR_BITS + L.PIXEL_BITS


@kernel(inline=True)
def _to_bytes(sums: simd.Vec) -> simd.Vec:
    values = (sums + (257 << (_BITS - 1))) >> _BITS
    return simd.cast(simd.minimum(simd.maximum(values, 0), 255), np.uint8)


@kernel(inner=True)
def _convert(filtered: Array, to_rgb: Array, bands: int, converted: Array) -> None:
    """Planes to bands, both in the layout of `WORK.filtered`."""
    for at in range(0, 1024, 16):
        luma = simd.cast(simd.load(filtered, at, 16), np.int32)
        if bands == 1:
            simd.store(converted, at, _to_bytes(luma << L.COLOUR_BITS))
            continue
        first = simd.cast(simd.load(filtered, 1024 + at, 16), np.int32)
        second = simd.cast(simd.load(filtered, 2048 + at, 16), np.int32)
        for band in range(3):
            sums = luma * to_rgb[band, 0] + first * to_rgb[band, 1] + second * to_rgb[band, 2]
            simd.store(converted, 1024 * band + at, _to_bytes(sums))


@kernel(inner=True)
def _interleave(converted: Array, top: int, left: int, out: Array) -> None:
    height, width, bands = out.shape
    columns = min(L.REGION, width - left)
    whole = columns & ~3
    for y in range(min(L.REGION, height - top)):
        start = ((top + y) * width + left) * bands
        for x in range(0, whole, 4):
            red = simd.load(converted, 32 * x + 4 * y, 4)
            if bands == 1:
                simd.store(out, start + x, red)
                continue
            green = simd.load(converted, 1024 + 32 * x + 4 * y, 4)
            blue = simd.load(converted, 2048 + 32 * x + 4 * y, 4)
            all_bands = simd.join(simd.join(red, green), simd.join(blue, blue))
            simd.store(out, start + 3 * x, simd.pick(all_bands, 0x62951840, 8))
            simd.store(out, start + 3 * x + 8, simd.pick(all_bands, 0xB73A, 4))
        for x in range(whole, columns):
            for band in range(bands):
                out[top + y, left + x, band] = converted[1024 * band + 32 * whole + 4 * y + (x & 3)]


@kernel
def finish_rows(
    scratch: Array,
    filter: Filter,
    planes: tuple[Array, ...],
    given: tuple[int, int, int],
    to_rgb: Array,
    out: Array,
) -> None:
    """Fill rows of `out`, (height, width, bands). `given` is the step, first row and end."""
    work, (base_step, start, end) = scratch[0], given
    work.step = 0
    for top in range(start, end, L.REGION):
        for left in range(0, out.shape[1], L.REGION):
            set_step(work, filter, step_at(base_step, planes[2], top, left))
            for number in range(out.shape[2]):
                corner = (number, top, left)
                filter_region(work, filter, planes[0][number], planes[1][number], corner)
            _convert(work.filtered, to_rgb, wide(out.shape[2]), work.converted)
            _interleave(work.converted, top, left, out)
