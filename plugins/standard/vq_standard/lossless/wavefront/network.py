"""A small ReLU network that evaluates one group at a time, and is trained online while coding.

The network has no biases, because one of its inputs is constant. Sums are in float32, in a fixed
order.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import RecordType, kernel, simd
from vqcore.toolkit.simd import wide

from ..common.memory import as_python, copy, fill
from .lanes import LANE_NUMBERS, LANES, approx_inverse_root, clip_symmetric, filled, row, set_row

ROWS_AT_ONCE = 4
"""A layer's inputs and outputs are padded to a multiple of this."""
MAX_WEIGHT = 16.0
_NO_FLOOR = -1e30
_MAX_AVERAGING_STEPS = 512
_MIN_SQUARE = 1e-4

MAX_INPUTS, MAX_WIDTH, MAX_LAYERS = 128, 64, 4
_MAX_WEIGHTS = (MAX_INPUTS + (MAX_LAYERS - 1) * MAX_WIDTH) * MAX_WIDTH
# `_transpose` reads `LANES` rows at a time, so the buffers have that many extra rows.
_MAX_ROWS = MAX_INPUTS + MAX_LAYERS * MAX_WIDTH + LANES
STATE = RecordType(
    steps=(np.int64, 1),
    transposed=(np.float32, LANES * LANES),
    buffers=(np.float32, 2 * _MAX_ROWS * LANES),
    parameters=(np.float32, 3 * _MAX_WEIGHTS),
)


class Mlp(NamedTuple):
    """The weights and working buffers of a multilayer perceptron."""

    starts: Array
    """The first row of each layer in `activations` and `deltas`, inputs first, and then the end."""
    weights: Array
    """The concatenated weight matrices, each (inputs, outputs padded to whole vectors)."""
    squares: Array
    """The running mean square of each weight's gradient."""
    gradients: Array
    activations: Array
    """The inputs, hidden units and outputs for a group, (rows, LANES)."""
    deltas: Array
    """The derivative of the code length by each of `activations`."""
    outputs: Array
    """The last rows of `activations`."""
    output_deltas: Array
    transposed: Array
    """LANES rows of `deltas`, with a row for each sample."""
    steps: Array
    """A one-element array: the number of updates so far."""


class _Strides(NamedTuple):
    """Where a matrix starts in a flat array, and how far apart its rows and its columns are."""

    start: int
    row: int
    column: int


def flatten(layers: Sequence[Array]) -> tuple[Array, Array]:
    """Return `Mlp.starts` and `Mlp.weights` for layers that are (inputs, outputs)."""
    sizes = [len(layers[0]) if layers else 0, *(layer.shape[1] for layer in layers)]
    sizes = [_round_up(size, ROWS_AT_ONCE) for size in sizes]
    padded = [np.zeros((a, _round_up(b, LANES)), np.float32) for a, b in itertools.pairwise(sizes)]
    for target, layer in zip(padded, layers, strict=True):
        target[: layer.shape[0], : layer.shape[1]] = layer
    weights = np.concatenate([np.zeros(0, np.float32), *map(np.ravel, padded)])
    return np.cumsum([0, *sizes], dtype=np.int64), weights


@kernel(inline=True)
def held_in(state: Array, starts: Array, count: int) -> Mlp:
    """Return the network of `count` weights that an array of one `STATE` holds."""
    own, size, last = state[0], (wide(starts[-1]) + LANES) * LANES, wide(starts[-2]) * LANES
    parameters, buffers = own.parameters[: 3 * count], own.buffers[: 2 * size]
    return Mlp(
        starts,
        parameters[:count],
        parameters[count : 2 * count],
        parameters[2 * count :],
        buffers[:size],
        buffers[size:],
        buffers[last:size],
        buffers[size + last :],
        own.transposed[:],
        own.steps[:],
    )


@kernel(inner=True)
def reset(network: Mlp, weights: Array) -> None:
    """Give a network these weights, and forget all that it has learnt."""
    copy(weights, network.weights)
    for buffer in (network.squares, network.gradients, network.activations, network.deltas):
        fill(buffer, 0)
    network.steps[0] = 0


def new(layers: Sequence[Array]) -> Mlp:
    """Return a network with a copy of these layers, in memory of its own."""
    starts, weights = flatten(layers)
    network = as_python(held_in)(STATE.new(), starts, len(weights))
    network.weights[:] = weights
    return network


def layers_of(network: Mlp, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """Return the current weight matrices, without padding, in the shapes given to `flatten`."""
    layers, rest = [], network.weights
    for (inputs, outputs), rows in zip(shapes, np.diff(network.starts), strict=False):
        layer, rest = np.split(rest, [rows * _round_up(outputs, LANES)])
        layers.append(layer.reshape(rows, -1)[:inputs, :outputs])
    return layers


def _round_up(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


@kernel(inner=True)
def run(network: Mlp) -> None:
    """Run the forward pass."""
    starts, at = network.starts, 0
    for layer in range(len(starts) - 2):
        first, middle, end = wide(starts[layer]), wide(starts[layer + 1]), wide(starts[layer + 2])
        pitch = (end - middle + LANES - 1) & -LANES
        floor = 0.0 if layer < len(starts) - 3 else _NO_FLOOR
        _multiply(
            (network.weights, _Strides(at, 1, pitch)),
            (network.activations, first * LANES, middle - first),
            (network.activations, _Strides(middle * LANES, LANES, 1), end - middle),
            floor,
        )
        at += (middle - first) * pitch


@kernel(inner=True)
def learn(network: Mlp, rate: float) -> None:
    """Backpropagate from `output_deltas`, and take one RMSProp step."""
    starts, at = network.starts, len(network.weights)
    for layer in range(len(starts) - 3, -1, -1):
        first, middle, end = wide(starts[layer]), wide(starts[layer + 1]), wide(starts[layer + 2])
        pitch = (end - middle + LANES - 1) & -LANES
        at -= (middle - first) * pitch
        for column in range(0, pitch, LANES):
            _transpose(network.deltas, middle + column, network.transposed)
            _multiply(
                (network.activations, _Strides(first * LANES, LANES, 1)),
                (network.transposed, 0, LANES),
                (network.gradients, _Strides(at + column, pitch, 1), middle - first),
                _NO_FLOOR,
            )
        if layer:
            _multiply(
                (network.weights, _Strides(at, pitch, 1)),
                (network.deltas, middle * LANES, end - middle),
                (network.deltas, _Strides(first * LANES, LANES, 1), middle - first),
                _NO_FLOOR,
            )
            _relu_backward(network.deltas, network.activations, first, middle)
    _rmsprop_update(network, rate)


@kernel(inline=True)
def _relu_backward(deltas: Array, activations: Array, first: int, end: int) -> None:
    """Set the deltas of inactive units to zero, which is the backward pass of ReLU."""
    for unit in range(first, end):
        set_row(deltas, unit, simd.where_less(0, row(activations, unit), row(deltas, unit), 0))


@kernel(inner=True)
def _rmsprop_update(network: Mlp, rate: float) -> None:
    network.steps[0] += 1
    share = filled(1.0) / filled(min(network.steps[0], _MAX_AVERAGING_STEPS))
    for at in range(len(network.weights) // LANES):
        gradient, square = row(network.gradients, at), row(network.squares, at)
        square = square + (gradient * gradient + _MIN_SQUARE - square) * share
        step = gradient * approx_inverse_root(square) * filled(rate)
        set_row(network.squares, at, square)
        set_row(network.weights, at, clip_symmetric(row(network.weights, at) - step, MAX_WEIGHT))


@kernel(inner=True)
def _transpose(rows: Array, first: int, out: Array) -> None:
    column = (row(LANE_NUMBERS, 0) + first) * LANES
    for lane in range(LANES):
        set_row(out, lane, simd.gather(rows, column + lane))


@kernel(inner=True)
def _multiply(
    left: tuple[Array, _Strides],
    right: tuple[Array, int, int],
    out: tuple[Array, _Strides, int],
    floor: float,
) -> None:
    """Multiply a matrix by a matrix of `LANES` columns, and clamp the results to at least `floor`.

    `left` is an array and its strides. `right` is an array, the offset of its first row, and its
    number of rows. `out` is an array, its strides, and its number of rows.
    """
    (factors, strides), (vectors, first, depth), (results, placed, count) = left, right, out
    for top in range(0, count, ROWS_AT_ONCE):
        # Four accumulators reuse each loaded vector, and hide the latency of the additions.
        a = b = c = d = filled(0.0)
        at = strides.start + top * strides.row
        for inner in range(depth):
            vector = simd.load(vectors, first + inner * LANES, LANES)
            a = a + vector * _element(factors, at)
            b = b + vector * _element(factors, at + strides.row)
            c = c + vector * _element(factors, at + 2 * strides.row)
            d = d + vector * _element(factors, at + 3 * strides.row)
            at += strides.column
        at, minimum = placed.start + top * placed.row, filled(floor)
        simd.store(results, at, simd.maximum(a, minimum))
        simd.store(results, at + placed.row, simd.maximum(b, minimum))
        simd.store(results, at + 2 * placed.row, simd.maximum(c, minimum))
        simd.store(results, at + 3 * placed.row, simd.maximum(d, minimum))


@kernel(inline=True)
def _element(array: Array, at: int) -> float:
    """Index with an unsigned integer, so that numba omits its check for negative indices."""
    return array[np.uint64(at)]
