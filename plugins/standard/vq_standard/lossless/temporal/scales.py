"""Estimates the size of a sample's prediction error, by a log-linear model that learns online."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import Vec

from ..common.memory import copy, fill
from .flags import approx_exp2
from .planes import ERRORS, ERRORS_1, MEAN_ERRORS, PREVIOUS, ROUGHNESS, VALUES, read

_INPUTS = 16
_BASE, _LEVEL, _BORDER = 0, 14, 15
# The other measures are sizes of errors or steps, and are taken relative to the base scale.
_IS_RELATIVE = np.array([float(n not in (_BASE, _LEVEL, _BORDER)) for n in range(_INPUTS)])
_BITS_OF_ONE, _OCTAVE = 0x3FF << 52, 2.0**52
_INITIAL_WEIGHTS = np.array([0, 0, -2, -1, 0, 2, 2, 0, 5, 5, 0, 4, 1, 1, 0, 7]) / 20
_MIN_BASE, _RATIO_OFFSET, _MAX_OCTAVES = 0.2, 1.5, 6.0
_MAX_AVERAGING_STEPS = 1024.0
# The learning rates start high, since a small frame has few samples to learn from.
_LAST_RATE, _RATE_GAIN, _RATE_STEPS, _BIAS_RATE_STEPS = 0.002, 1.5, 100.0, 12.0
_DAMPING = 0.03
_BIAS, _STEPS = range(2)

FIELDS = {"scale_model": (np.float64, 4, _INPUTS)}
"""The fields of a record that `start` takes."""


class ScaleModel(NamedTuple):
    """The state of the model for one band."""

    inputs: Array
    means: Array
    """The running mean of each input, which is subtracted from it."""
    weights: Array
    scalars: Array
    """The bias, and the number of updates so far."""


@kernel(inline=True)
def start(own: Record) -> ScaleModel:
    """Return a model that has learnt nothing."""
    rows = own.scale_model[:]
    fill(rows, 0)
    model = ScaleModel(rows[0], rows[1], rows[2], rows[3])
    copy(_INITIAL_WEIGHTS, model.weights)
    return model


@kernel(inline=True)
def _pair(planes: Array, plane: int, y: int, x: int, down: int, right: int) -> float:
    """Return the sum of the neighbour at (down, right) and that a quarter turn clockwise of it."""
    return read(planes, plane, y + down, x + right) + read(planes, plane, y + right, x - down)


@kernel(inline=True)
def _measure(planes: Array, y: int, x: int, mean: float, out: Array) -> None:
    """Write the measures of the errors and steps around a sample to `out`."""
    out[1] = _pair(planes, ERRORS, y, x, 0, -1)
    out[2] = _pair(planes, ERRORS, y, x, -1, -1)
    out[3] = _pair(planes, ERRORS, y, x, 0, -2)
    out[4] = read(planes, MEAN_ERRORS, y, x - 1) + read(planes, MEAN_ERRORS, y - 1, x + 1)
    out[_BASE] = out[1] * 0.09 + out[2] * 0.08 + out[3] * 0.05 + out[4] * 0.23 + _MIN_BASE
    out[5] = read(planes, ROUGHNESS, y, x)
    out[6] = _pair(planes, ROUGHNESS, y, x, 0, 1)
    out[7] = _pair(planes, ROUGHNESS, y, x, 0, -1)
    out[8] = read(planes, ERRORS_1, y, x)
    out[9] = _pair(planes, ERRORS_1, y, x, 0, -1) + _pair(planes, ERRORS_1, y, x, 0, 1)
    left, above = read(planes, VALUES, y, x - 1), read(planes, VALUES, y - 1, x)
    out[10] = abs(left - above) + abs(above - read(planes, VALUES, y - 1, x + 1))
    out[11] = abs(mean - left) + abs(mean - above)
    out[12] = abs(mean - read(planes, PREVIOUS, y, x))
    out[13] = abs(left - read(planes, PREVIOUS, y, x - 1)) + abs(
        above - read(planes, PREVIOUS, y - 1, x)
    )


@kernel(inline=True)
def _approx_log2(vector: Vec) -> Vec:
    return simd.cast(simd.reinterpret(vector, np.int64) - _BITS_OF_ONE, np.float64) * (1 / _OCTAVE)


@kernel(inline=True)
def estimate(
    model: ScaleModel, planes: Array, position: tuple[int, int], mean: float, low: int, missing: int
) -> float:
    """Return a sample's scale. `missing` counts its near neighbours that are holes or outside."""
    _measure(planes, position[0], position[1], mean, model.inputs)
    model.inputs[_LEVEL], model.inputs[_BORDER] = mean - low + 1.0, missing + 1.0
    base, relative = model.inputs[_BASE], simd.load(_IS_RELATIVE, 0, _INPUTS)
    measures = simd.load(model.inputs, 0, _INPUTS)
    inputs = _approx_log2(
        measures + (measures * (1.0 / base) + _RATIO_OFFSET - measures) * relative
    )
    means = simd.load(model.means, 0, _INPUTS)
    means = means + (inputs - means) * (
        1.0 / min(model.scalars[_STEPS] + 1.0, _MAX_AVERAGING_STEPS)
    )
    simd.store(model.means, 0, means)
    simd.store(model.inputs, 0, inputs - means)
    octaves = (
        simd.total((inputs - means) * simd.load(model.weights, 0, _INPUTS)) + model.scalars[_BIAS]
    )
    scale: float = base * approx_exp2(min(max(octaves, -_MAX_OCTAVES), _MAX_OCTAVES))
    return scale


@kernel(inline=True)
def learn(model: ScaleModel, below: float, above: float) -> None:
    """Update the model from the interval of the CDF in which the sample fell.

    With the CDF mapped to the range -1 to 1, the mean of its fourth power is 1/5 if the scale is
    right. Unlike the error itself, that measure is robust to outliers and unbiased by rounding.
    """
    a, b = below * 2.0 - 1.0, above * 2.0 - 1.0
    gradient = (a * a + b * b) * (a * a + a * b) + (b * b) * (b * b) - 1.0
    model.scalars[_STEPS] += 1.0
    rate = _LAST_RATE + _RATE_GAIN / (model.scalars[_STEPS] + _RATE_STEPS)
    inputs = simd.load(model.inputs, 0, _INPUTS)
    step = gradient * rate / (1.0 + simd.total(inputs * inputs) * _DAMPING)
    simd.store(model.weights, 0, simd.load(model.weights, 0, _INPUTS) + inputs * step)
    bias = model.scalars[_BIAS] + gradient * (
        _LAST_RATE + _RATE_GAIN / (model.scalars[_STEPS] + _BIAS_RATE_STEPS)
    )
    model.scalars[_BIAS] = min(max(bias, -_MAX_OCTAVES), _MAX_OCTAVES)
