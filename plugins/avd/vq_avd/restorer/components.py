"""Restores each component of a JPEG, and joins them into pixels.

Between the steps a component is a *raster*: int16 samples centred on zero, in units of 1/`UNIT`.
"""

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import kernel, map_threads
from vqcore.toolkit.simd import wide

from . import passes, sampling
from .planes import UNIT, Grid
from .reading import Jpeg

_BAND = 128
_FINE_STEP = 4


def restore_pixels(
    jpeg: Jpeg, indices: list[Array], model: Model, max_threads: int | None
) -> Array:
    """uint8 (height, width, bands). Empties `indices` as it goes, to free their memory."""
    # Luma is a guide only where it has every pixel, as it has in all but test files.
    has_guide = jpeg.space in ("YCbCr", "YCCK") and jpeg.components[0].reduction == (1, 1)
    rasters: list[Array] = []
    for place, (reduction, blocks, steps) in enumerate(jpeg.components):
        guided = has_guide and place in (1, 2)
        luma = sampling.reduce(rasters[0], reduction, blocks) if guided else None
        raster = passes.run(model, Grid(*blocks), indices.pop(0), steps, luma, max_threads)
        if reduction != (1, 1):
            guide = None
            if luma is not None:
                guide = sampling.Guide(luma, rasters[0], sampling.trust(raster, luma, steps))
            raster = sampling.enlarge(raster, reduction, (jpeg.height, jpeg.width), guide)
        elif has_guide and jpeg.components[1].reduction == (1, 1) and steps.mean() < _FINE_STEP:
            _draw_to_levels(raster)
        rasters.append(raster)
    return _join(rasters, jpeg, max_threads)


def _draw_to_levels(raster: Array) -> None:
    """Move samples toward whole levels, in place, and onto those within a quarter.

    The encoder's samples were whole. Under very fine steps the plain decode's rounding finds most
    of them again, and fractions kept through the colour conversion would do worse than that.
    """
    for top in range(0, len(raster), _BAND):
        band = raster[top : top + _BAND]
        fractions = (band + UNIT // 2 & UNIT - 1) - UNIT // 2
        band += fractions - 2 * fractions.clip(-UNIT // 4, UNIT // 4)


def _join(rasters: list[Array], jpeg: Jpeg, max_threads: int | None) -> Array:
    pixels = np.empty((jpeg.height, jpeg.width, len(rasters)), np.uint8)
    mixed = 3 if jpeg.space in ("YCbCr", "YCCK") else 0

    def fill(top: int) -> None:
        rows = slice(top, top + _BAND)
        if mixed:
            _to_rgb(rasters[0][rows], rasters[1][rows], rasters[2][rows], pixels[rows])
        for band in range(mixed, len(rasters)):
            samples = rasters[band][: jpeg.height, : jpeg.width][rows]
            levels = ((samples + UNIT // 2) // UNIT + 128).clip(0, 255)
            # Files of four components hold the absence of ink.
            pixels[rows, :, band] = 255 - levels if len(rasters) == 4 else levels

    map_threads(fill, range(0, jpeg.height, _BAND), max_threads)
    return pixels


@kernel(inline=True)
def _level(scaled: int) -> int:
    return min(max((scaled + 257 * (UNIT << 15)) // (UNIT << 16), 0), 255)


@kernel
def _to_rgb(luma: Array, blue: Array, red: Array, pixels: Array) -> None:
    """JFIF's conversion, in units of 1/65536."""
    for y in range(pixels.shape[0]):
        for x in range(pixels.shape[1]):
            grey, cb, cr = wide(luma[y, x]) << 16, wide(blue[y, x]), wide(red[y, x])
            pixels[y, x, 0] = _level(grey + 91881 * cr)
            pixels[y, x, 1] = _level(grey - 22554 * cb - 46802 * cr)
            pixels[y, x, 2] = _level(grey + 116130 * cb)
