"""Codes a band of a photograph or a measurement, from its neighbours in space and in time.

`least_squares` predicts each sample, `scales` estimates the error's size, and `distribution` codes
the sample. One value of a band may be its *hole*, such as a no-data value, which gets a flag.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import bit_length, wide

from ..common.memory import fill
from ..common.two_way import TwoWayCoder
from . import blocks, distribution, flags, least_squares, scales
from .distribution import Estimate
from .least_squares import MAX_SIZE, SEGMENT, Fit
from .packing import MARGIN, PackedTile
from .planes import (
    ERRORS,
    MAX_EARLIER_BANDS,
    MEAN_ERRORS,
    NO_HOLE,
    PREVIOUS,
    VALUES,
    extend,
    finish_row,
    locate_taps,
    read,
    set_initial_weights,
    start_band,
)
from .scales import ScaleModel

_SHAPES, _SHAPE_SCALE = 6, 24.0
"""The error has a shape of distribution for each two octaves of its scale."""
_ERROR_RATE = 0.125
_HOLE_CONTEXTS = 3
_TINY = 2.0**-20
"""This keeps the mean error of a flat area from decaying to subnormal numbers, which are slow."""

FIELDS = {
    "offsets": (np.int64, MAX_SIZE, 2),
    "error_shapes": distribution.field(_SHAPES),
    "hole_flags": flags.field(_HOLE_CONTEXTS),
    **scales.FIELDS,
    **least_squares.FIELDS,
}
"""The fields of a record that `start` takes."""


class BandRange(NamedTuple):
    """The values of a band's coded samples: those from `low` to `high`, and `hole`."""

    low: int
    high: int
    hole: int = NO_HOLE


class BandState(NamedTuple):
    """The adaptive state and the working buffers of one band."""

    earlier: int
    """The number of earlier bands that the taps use."""
    planes: Array
    offsets: Array
    fit: Fit
    scales: ScaleModel
    shapes: Array
    hole_flags: Array


@kernel(inline=True)
def start(own: Record, planes: Array, number: int, size: int, width: int) -> BandState:
    """Return the state for band `number` of a tile. All of its bands share `planes`."""
    earlier, fit = min(number, MAX_EARLIER_BANDS), least_squares.start(own, size, width)
    shapes, hole_flags = own.error_shapes[:], own.hole_flags[:]
    set_initial_weights(earlier, size, fit.prior)
    distribution.reset(shapes)
    fill(hole_flags, 0)
    return BandState(earlier, planes, own.offsets[:], fit, scales.start(own), shapes, hole_flags)


@kernel(inner=True)
def code_band(
    coder: TwoWayCoder, decoding: bool, state: BandState, tile: PackedTile, values: BandRange
) -> None:
    """Code the samples of `tile.pixels` that lie in coded blocks, in raster order."""
    planes, fit, right = state.planes, state.fit, MARGIN + tile.width
    cropped = planes[:, : len(tile.pixels), : right + MARGIN]
    locate_taps(planes, state.earlier, state.offsets)
    start_band(planes, cropped, state.earlier, tile.moved[:, : right + MARGIN], values.hole)
    for y in range(MARGIN, len(tile.pixels) - MARGIN):
        if decoding and rc.exhausted(coder.decoder):
            return
        for column, left in enumerate(range(MARGIN, right, SEGMENT)):
            for x in range(left, min(left + SEGMENT, right)):
                if y == MARGIN or x == MARGIN:
                    extend(planes, y, x)
                _code_sample(coder, decoding, state, tile, values, (y, x))
            if least_squares.next_observation(fit):
                least_squares.finish_segment(fit, column)
        finish_row(cropped, y)


@kernel(inline=True)
def _code_sample(
    coder: TwoWayCoder,
    decoding: bool,
    state: BandState,
    tile: PackedTile,
    values: BandRange,
    position: tuple[int, int],
) -> None:
    """Code a sample unless its block is copied, and record its value and its error."""
    (y, x), planes = position, state.planes
    sample, missing = wide(tile.pixels[y, x]), 2 * (y == MARGIN) + 2 * (x == MARGIN)
    is_coded = (
        tile.modes[(y - MARGIN) >> blocks.SIDE_BITS, (x - MARGIN) >> blocks.SIDE_BITS]
        == blocks.CODED
    )
    is_hole = sample == values.hole
    if is_coded and values.hole != NO_HOLE:
        is_hole, holes_around = _code_hole(coder, decoding, state, tile, values.hole, position)
        sample, missing = values.hole if is_hole else sample, missing + holes_around
    around = read(planes, MEAN_ERRORS, y, x - 1) + read(planes, MEAN_ERRORS, y - 1, x + 1)
    error, value = around * 0.5, float(sample)
    if is_coded and not is_hole:
        sample, value, error = _code_value(
            coder, decoding, state, values, position, missing, sample
        )
    tile.pixels[y, x] = sample
    planes[VALUES, y, x] = _inpainted(planes, y, x) if is_hole else value
    planes[ERRORS, y, x] = error
    planes[MEAN_ERRORS, y, x] = around * ((1 - _ERROR_RATE) / 2) + (error + _TINY) * _ERROR_RATE


@kernel(inline=True)
def _inpainted(planes: Array, y: int, x: int) -> float:
    """Return a value for a hole: that of the previous frame, plus the change beside it."""
    left = read(planes, VALUES, y, x - 1) - read(planes, PREVIOUS, y, x - 1)
    above = read(planes, VALUES, y - 1, x) - read(planes, PREVIOUS, y - 1, x)
    return read(planes, PREVIOUS, y, x) + (left + above) * 0.5


@kernel(inner=True)
def _code_hole(
    coder: TwoWayCoder,
    decoding: bool,
    state: BandState,
    tile: PackedTile,
    hole: int,
    position: tuple[int, int],
) -> tuple[bool, int]:
    """Code whether a sample is a hole. Also return how many of its four near neighbours are."""
    (y, x), now, before, count = position, 0, 0, 0
    for down, right in ((0, -1), (-1, 0), (-1, -1), (-1, 1)):
        is_hole = tile.pixels[y + down, x + right] == hole
        now, count = 2 * now + is_hole, count + is_hole
        before = 2 * before + (tile.moved[y + down, x + right] == hole)
    here = wide(tile.moved[y, x] == hole)
    later = 2 * (tile.moved[y, x + 1] == hole) + (tile.moved[y + 1, x] == hole)
    contexts = 2 * (now == before) + here, 2 * (now ^ before) + here, 8 * now + 2 * later + here
    flag = tile.pixels[y, x] == hole
    return flags.code_flag(coder, decoding, state.hole_flags, contexts, flag), count


@kernel(inline=True)
def _code_value(
    coder: TwoWayCoder,
    decoding: bool,
    state: BandState,
    values: BandRange,
    position: tuple[int, int],
    missing: int,
    sample: int,
) -> tuple[int, float, float]:
    """Code a sample that is no hole, and learn from it. Return it and its absolute error."""
    (y, x), fit = position, state.fit
    if not least_squares.next_observation(fit):
        least_squares.solve(fit, (x - MARGIN) // SEGMENT)
    _gather_taps(state, y, x)
    left = read(state.planes, VALUES, y, x - 1)
    mean = left + least_squares.apply(fit, fit.weights)
    # This order also replaces a NaN, so nothing that is derived from the mean can be one.
    mean = min(mean, float(values.high)) if mean > values.low else float(values.low)
    scale = scales.estimate(state.scales, state.planes, position, mean, values.low, missing)
    shape = min((bit_length(int(scale * _SHAPE_SCALE)) + 1) >> 1, _SHAPES - 1)
    estimate = Estimate(mean, scale, values.low, values.high)
    sample, below, above = distribution.code_value(
        coder, decoding, state.shapes, shape, estimate, sample
    )
    scales.learn(state.scales, below, above)
    error = abs(sample - mean)
    least_squares.observe(fit, sample - left, _observation_weight(scale, error, missing))
    return sample, _dequantized(sample, mean, scale), error


@kernel(inline=True)
def _observation_weight(scale: float, error: float, missing: int) -> float:
    """Return the factor for a sample in the fit. Noisy ones, outliers and borders count less."""
    return 1.0 / ((scale + error * 0.2 + 0.5) * (1.0 + missing * 0.4))


@kernel(inline=True)
def _dequantized(sample: int, mean: float, scale: float) -> float:
    """Estimate a sample before it was rounded, which matters where the errors are small."""
    return sample + min(max(mean - sample, -0.5), 0.5) * 0.5 / (1.0 + scale * scale * 5.0)


@kernel(inline=True)
def _gather_taps(state: BandState, y: int, x: int) -> None:
    fit, offsets, at = state.fit, state.offsets, y * state.planes.shape[2] + x
    row, flat = np.uint64(least_squares.next_observation(fit)), state.planes.flat
    for tap in range(fit.size - 1):
        value = flat[at + offsets[tap, 0]] - flat[at + offsets[tap, 1]]
        fit.observations[row, tap] = value
    fit.observations[row, fit.size - 1] = 0.0
