"""Multiplies a matrix by sixteen vectors at once, which takes nearly all the restorer's time.

Inputs and outputs are float32 arrays (count, LANES). The products are computed in int16, which is
twice as fast.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd

from .planes import LANES

_INT16_MAX = 32767
_PAIRED_LANES = 2 * LANES


class RestorerLayer(NamedTuple):
    """A layer with int16 weights, which computes max(matrix @ inputs + bias, floor)."""

    weights: Array
    """int16 (outputs / 4, inputs / 2, 4, 2), in the order in which `apply` reads them."""
    bias: Array
    floor: float
    input_scale: float
    output_scale: float


class PairedInputs(NamedTuple):
    """Scratch space for int16 inputs packed in pairs: one buffer, viewed as int32 and as int16."""

    words: Array
    halves: Array

    @classmethod
    def empty(cls, inputs: int) -> "PairedInputs":
        """Allocate space for up to `inputs` inputs."""
        words = simd.aligned(np.zeros((inputs, LANES), np.int32))
        return cls(words, words.view(np.int16))


def prepare(matrix: Array, limit: float, bias: Any = 0, floor: float = -math.inf) -> RestorerLayer:
    """Quantize a matrix of shape (4m, 2n), for inputs that will be clipped to ±`limit`."""
    magnitudes = np.abs(matrix, dtype=np.float64)
    # The largest power of two that keeps the weights in int16 and every sum in int32.
    max_scale = min(
        _INT16_MAX / (magnitudes.max() + 1e-9),
        (2 * _INT16_MAX - matrix.shape[1]) / (magnitudes.sum(1).max() + 1e-9),
    )
    scale, input_scale = 2.0 ** math.floor(math.log2(max_scale)), (_INT16_MAX + 1) / limit
    weights = np.rint(matrix * scale).reshape(len(matrix) // 4, 4, -1, 2).swapaxes(1, 2)
    biases = np.full(len(matrix), bias, np.float32)
    return RestorerLayer(
        weights.astype(np.int16, "C"), biases, floor, input_scale, 1 / (scale * input_scale)
    )


@kernel(inline=True)
def load_row(array: Array, row: int) -> simd.Vec:
    """Load one row of an array (count, LANES)."""
    return simd.load(array, row * LANES, LANES)


@kernel(inline=True)
def store_row(array: Array, row: int, vector: simd.Vec) -> None:
    """Store one row of an array (count, LANES)."""
    simd.store(array, row * LANES, vector)


@kernel(inline=True, fastmath=True)
def _quantize(vector: simd.Vec, scale: float) -> simd.Vec:
    # A cast truncates toward zero, so values are made positive and raised by a half to round.
    raised = simd.minimum(simd.maximum(vector * scale + (_INT16_MAX + 1.5), 1), 2 * _INT16_MAX + 1)
    return simd.cast(raised, np.int32) - (_INT16_MAX + 1)


@kernel(inline=True)
def _products(inputs: simd.Vec, weights: Array, at: int) -> simd.Vec:
    pair = simd.load_pair(weights, at)
    return simd.multiply_pairs(inputs, simd.join(pair, pair))


@kernel(inline=True, fastmath=True)
def _store_output(linear: RestorerLayer, sums: simd.Vec, target: Array, row: int) -> None:
    outputs = simd.cast(sums, np.float32) * linear.output_scale + linear.bias[row]
    store_row(target, row, simd.maximum(outputs, linear.floor))


@kernel(inner=True)
def apply(linear: RestorerLayer, source: Array, target: Array, packed: PairedInputs) -> None:
    """Fill the first rows of `target` from the first rows of `source`."""
    groups, pairs = linear.weights.shape[:2]
    for pair in range(pairs):
        low = _quantize(load_row(source, 2 * pair), linear.input_scale)
        high = _quantize(load_row(source, 2 * pair + 1), linear.input_scale)
        store_row(packed.words, pair, low & 0xFFFF | high << 16)
    for group in range(groups):
        a = b = c = d = simd.splat(np.int32(0), LANES)
        for pair in range(pairs):
            inputs, at = (
                simd.load(packed.halves, pair * _PAIRED_LANES, _PAIRED_LANES),
                (group * pairs + pair) * 8,
            )
            a = a + _products(inputs, linear.weights, at)
            b = b + _products(inputs, linear.weights, at + 2)
            c = c + _products(inputs, linear.weights, at + 4)
            d = d + _products(inputs, linear.weights, at + 6)
        _store_output(linear, a, target, 4 * group)
        _store_output(linear, b, target, 4 * group + 1)
        _store_output(linear, c, target, 4 * group + 2)
        _store_output(linear, d, target, 4 * group + 3)
