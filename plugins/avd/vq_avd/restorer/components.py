"""Restores each component of a JPEG, and converts the components to pixels.

Between these steps a component is held as a *raster*: a 2-D array of int16 samples, centred on zero
and in units of 1/`UNIT` grey levels.
"""

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import kernel, map_threads
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from . import passes, resampling
from .planes import UNIT, ComponentGrid
from .reading import RestorerInput

_STRIP_HEIGHT = 128
_FINE_STEP = 4


def restore_pixels(
    jpeg: RestorerInput, indices: list[Array], model: Model, max_threads: int | None
) -> Array:
    """Return uint8 pixels (height, width, bands). Empties the list `indices` to free memory."""
    # Luma guides chroma only if it has full resolution, which it has in all but test files.
    has_guide = jpeg.space in ("YCbCr", "YCCK") and jpeg.components[0].reduction == (1, 1)
    rasters: list[Array] = []
    for number, (reduction, blocks, steps) in enumerate(jpeg.components):
        guided = has_guide and number in (1, 2)
        luma = resampling.downsample(rasters[0], reduction, blocks) if guided else None
        raster = passes.run(model, ComponentGrid(*blocks), indices.pop(0), steps, luma, max_threads)
        if reduction != (1, 1):
            guide = None
            if luma is not None:
                guide = resampling.LumaGuide(
                    luma, rasters[0], resampling.guide_strength(raster, luma, steps)
                )
            raster = resampling.upsample(raster, reduction, (jpeg.height, jpeg.width), guide)
        elif has_guide and jpeg.components[1].reduction == (1, 1) and steps.mean() < _FINE_STEP:
            _snap_to_integers(raster)
        rasters.append(raster)
    return _to_pixels(rasters, jpeg, max_threads)


def _snap_to_integers(raster: Array) -> None:
    """Move samples toward integer grey levels in place, snapping those within a quarter level.

    The encoder's samples were integers. With very fine quantizer steps, a plain decoder's rounding
    recovers most of them exactly. Keeping the fractions through the colour conversion would give a
    worse result than that.
    """
    for top in range(0, len(raster), _STRIP_HEIGHT):
        band = raster[top : top + _STRIP_HEIGHT]
        fractions = (band + UNIT // 2 & UNIT - 1) - UNIT // 2
        band += fractions - 2 * fractions.clip(-UNIT // 4, UNIT // 4)


def _to_pixels(rasters: list[Array], jpeg: RestorerInput, max_threads: int | None) -> Array:
    pixels = np.empty((jpeg.height, jpeg.width, len(rasters)), np.uint8)
    ycbcr_bands = 3 if jpeg.space in ("YCbCr", "YCCK") else 0

    def fill(top: int) -> None:
        rows = slice(top, top + _STRIP_HEIGHT)
        if ycbcr_bands:
            _to_rgb(rasters[0][rows], rasters[1][rows], rasters[2][rows], pixels[rows])
        for band in range(ycbcr_bands, len(rasters)):
            samples = rasters[band][: jpeg.height, : jpeg.width][rows]
            levels = ((samples + UNIT // 2) // UNIT + 128).clip(0, 255)
            # A JPEG with four components stores inverted ink values.
            pixels[rows, :, band] = 255 - levels if len(rasters) == 4 else levels

    map_threads(fill, range(0, jpeg.height, _STRIP_HEIGHT), max_threads)
    return pixels


@kernel(inline=True)
def _to_uint8(scaled: int) -> int:
    return clamp((scaled + 257 * (UNIT << 15)) // (UNIT << 16), 0, 255)


@kernel
def _to_rgb(luma: Array, blue: Array, red: Array, pixels: Array) -> None:
    """Convert YCbCr to RGB as JFIF specifies, with coefficients in units of 1/65536."""
    for y in range(pixels.shape[0]):
        for x in range(pixels.shape[1]):
            grey, cb, cr = wide(luma[y, x]) << 16, wide(blue[y, x]), wide(red[y, x])
            pixels[y, x, 0] = _to_uint8(grey + 91881 * cr)
            pixels[y, x, 1] = _to_uint8(grey - 22554 * cb - 46802 * cr)
            pixels[y, x, 2] = _to_uint8(grey + 116130 * cb)
