"""Measures, for each cell of luma, the detail that coding has lost."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd

from .. import layout as L
from ..decode.arithmetic import log16
from ..decode.texture import contrast_class
from ..layout import CELL, REGION
from ..texture_codebook import LAGS, REACH

_LAGS = np.array([(0, 0), *LAGS])
_SOURCE_GRADIENT, _DECODED_GRADIENT, _ERROR_GRADIENT, _CONTRAST = range(len(_LAGS), len(_LAGS) + 4)
# Samples are halved, so that the sums of a cell fit in int32.
_UNIT = L.CELL_AREA * 4 ** (L.PIXEL_BITS - 1)


class ResidualMoments(NamedTuple):
    """Means over each cell, in squared grey levels. The last two axes are those of the cells."""

    covariances: Array  # of the error with itself, at no offset and then at each of `LAGS`
    lost_gradient: Array  # the source's gradient energy, less that of the decoded image
    error_gradient: Array
    contrast: Array  # each cell's `contrast_class`


def measure(source: Array, decoded: Array, step: int) -> ResidualMoments:
    """Compare two int16 planes whose sides are whole regions."""
    source, decoded = (np.pad(plane, REACH, "edge") for plane in (source, decoded))
    cells = [(side - 2 * REACH) // CELL for side in source.shape]
    sums = np.empty((_CONTRAST + 1, *cells), np.int32)
    _sum_cells(source >> 1, decoded, (source >> 1) - (decoded >> 1), step, sums)
    means = sums[:_CONTRAST] * np.float32(1 / _UNIT)
    lost = means[_SOURCE_GRADIENT] - means[_DECODED_GRADIENT]
    return ResidualMoments(means[: len(_LAGS)], lost, means[_ERROR_GRADIENT], sums[_CONTRAST])


@kernel(inline=True)
def _covariance(plane: Array, at: int, lag: int) -> simd.Vec:
    sums = simd.splat(np.int32(0), 16)
    for row in range(at, at + CELL * plane.shape[1], plane.shape[1]):
        sums += simd.multiply_pairs(
            simd.load(plane, row, REGION), simd.load(plane, row + lag, REGION)
        )
    return simd.add_pairs(sums)


@kernel(inline=True)
def _gradient_energy(plane: Array, at: int, shift: int) -> simd.Vec:
    sums = simd.splat(np.int32(0), 16)
    for row in range(at, at + CELL * plane.shape[1], plane.shape[1]):
        here = simd.load(plane, row, REGION) >> shift
        across = (simd.load(plane, row + 1, REGION) >> shift) - here
        down = (simd.load(plane, row + plane.shape[1], REGION) >> shift) - here
        sums += (simd.multiply_pairs(across, across) + simd.multiply_pairs(down, down)) >> 1
    return simd.add_pairs(sums)


@kernel
def _sum_cells(halved_source: Array, decoded: Array, error: Array, step: int, sums: Array) -> None:
    stride, (_, rows, columns) = error.shape[1], sums.shape
    for row in range(rows):
        for column in range(0, columns, L.CELLS_ACROSS):
            at, out = (CELL * row + REACH) * stride + CELL * column + REACH, row * columns + column
            for index in range(len(_LAGS)):
                lag = _LAGS[index, 0] * stride + _LAGS[index, 1]
                simd.store(sums[index], out, _covariance(error, at, lag))
            simd.store(sums[_SOURCE_GRADIENT], out, _gradient_energy(halved_source, at, 0))
            simd.store(sums[_DECODED_GRADIENT], out, _gradient_energy(decoded, at, 1))
            simd.store(sums[_ERROR_GRADIENT], out, _gradient_energy(error, at, 0))
            simd.store(sums[_CONTRAST], out, contrast_class(decoded, at, stride, log16(step)))
