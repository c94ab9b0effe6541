"""A matrix times sixteen vectors at once, which is where nearly all the restorer's time goes.

Callers see float32 arrays (count, LANES). The products are taken in int16, which is twice as fast.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd

from .planes import LANES

_TOP = 32767
_BOTH = 2 * LANES


class Linear(NamedTuple):
    """max(matrix @ inputs + bias, floor)"""

    weights: Array
    """int16 (outputs / 4, inputs / 2, 4, 2): in the order that they are used."""
    bias: Array
    floor: float
    input_scale: float
    output_scale: float


class Packed(NamedTuple):
    """Room for the inputs, two to a word: one buffer seen as int32 and as int16."""

    words: Array
    halves: Array

    @classmethod
    def empty(cls, inputs: int) -> "Packed":
        """Room for up to so many inputs."""
        words = simd.aligned(np.zeros((inputs, LANES), np.int32))
        return cls(words, words.view(np.int16))


def prepare(matrix: Array, limit: float, bias: Any = 0, floor: float = -math.inf) -> Linear:
    """A matrix of (4m, 2n), for inputs that will be clipped to ±`limit`."""
    sizes = np.abs(matrix, dtype=np.float64)
    # The largest power of two that keeps the weights in int16 and every sum in int32.
    room = min(
        _TOP / (sizes.max() + 1e-9), (2 * _TOP - matrix.shape[1]) / (sizes.sum(1).max() + 1e-9)
    )
    scale, input_scale = 2.0 ** math.floor(math.log2(room)), (_TOP + 1) / limit
    weights = np.rint(matrix * scale).reshape(len(matrix) // 4, 4, -1, 2).swapaxes(1, 2)
    biases = np.full(len(matrix), bias, np.float32)
    return Linear(
        weights.astype(np.int16, "C"), biases, floor, input_scale, 1 / (scale * input_scale)
    )


@kernel(inline=True)
def line(array: Array, row: int) -> simd.Vec:
    """One row of an array (count, LANES)."""
    return simd.load(array, row * LANES, LANES)


@kernel(inline=True)
def set_line(array: Array, row: int, vector: simd.Vec) -> None:
    """Write one."""
    simd.store(array, row * LANES, vector)


@kernel(inline=True, fastmath=True)
def _whole(vector: simd.Vec, scale: float) -> simd.Vec:
    # A cast cuts toward zero, which rounds once all is positive.
    raised = simd.minimum(simd.maximum(vector * scale + (_TOP + 1.5), 1), 2 * _TOP + 1)
    return simd.cast(raised, np.int32) - (_TOP + 1)


@kernel(inline=True)
def _products(inputs: simd.Vec, weights: Array, at: int) -> simd.Vec:
    pair = simd.load_pair(weights, at)
    return simd.multiply_pairs(inputs, simd.join(pair, pair))


@kernel(inline=True, fastmath=True)
def _put(linear: Linear, sums: simd.Vec, target: Array, row: int) -> None:
    outputs = simd.cast(sums, np.float32) * linear.output_scale + linear.bias[row]
    set_line(target, row, simd.maximum(outputs, linear.floor))


@kernel(inner=True)
def apply(linear: Linear, source: Array, target: Array, packed: Packed) -> None:
    """Fill the first rows of `target` from the first rows of `source`."""
    groups, pairs = linear.weights.shape[:2]
    for pair in range(pairs):
        low = _whole(line(source, 2 * pair), linear.input_scale)
        high = _whole(line(source, 2 * pair + 1), linear.input_scale)
        set_line(packed.words, pair, low & 0xFFFF | high << 16)
    for group in range(groups):
        a = b = c = d = simd.splat(np.int32(0), LANES)
        for pair in range(pairs):
            inputs, at = simd.load(packed.halves, pair * _BOTH, _BOTH), (group * pairs + pair) * 8
            a = a + _products(inputs, linear.weights, at)
            b = b + _products(inputs, linear.weights, at + 2)
            c = c + _products(inputs, linear.weights, at + 4)
            d = d + _products(inputs, linear.weights, at + 6)
        _put(linear, a, target, 4 * group)
        _put(linear, b, target, 4 * group + 1)
        _put(linear, c, target, 4 * group + 2)
        _put(linear, d, target, 4 * group + 3)
