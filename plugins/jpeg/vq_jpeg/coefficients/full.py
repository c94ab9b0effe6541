"""The forward pass of the full method's network.

Sums wrap around in int32. The sums of a trained model stay far below that limit.
"""

import numpy as np

from vqcore.toolkit import Record, kernel, products, simd
from vqcore.toolkit.fixed_point import round_shift
from vqcore.toolkit.simd import wide

from . import layout as L
from .distribution import set_normal, set_student
from .features import compute_features

_MAX_HIDDEN = 32 * L.FEATURE_ONE - 1
_GATE_MASK = np.where(np.arange(L.OUTPUTS) < L.GATES, -1, 0).astype(np.int32)


@kernel(inline=True)
def _activate(sums: simd.Vec) -> simd.Vec:
    return simd.minimum(simd.maximum(sums >> L.WEIGHT_BITS, 0), _MAX_HIDDEN)


@kernel(inline=True)
def _run(tables: Record, context: Record, network: Record, position: int) -> simd.Vec:
    """Return the outputs for the context's features."""
    head, at = min(position, 1), position * L.INPUTS * L.FIRST_UNITS
    first = simd.load(tables.first_biases, position * L.FIRST_UNITS, 32)
    first += products.group_products(context.features, L.INPUTS, tables.first, at)
    simd.store(network.inner, 0, simd.cast(_activate(first), np.int16))
    second = simd.load(tables.second_biases, head * L.SECOND_UNITS, 16)
    for unit in range(0, L.FIRST_UNITS, 2):
        pair, at = (
            simd.load_pair(network.inner, unit),
            (head * L.FIRST_UNITS + unit) * L.SECOND_UNITS,
        )
        second += simd.multiply_pairs(simd.load(tables.second, at, 32), simd.join(pair, pair))
    simd.store(network.hidden, 0, _activate(second))
    sums = simd.load(network.biases, position * L.OUTPUTS, 16)
    for unit in range(L.SECOND_UNITS):
        weights = simd.load(network.weights, (head * L.SECOND_UNITS + unit) * L.OUTPUTS, 16)
        sums += (weights >> L.HEAD_FRACTION) * wide(network.hidden[unit])
    return sums >> L.OUTPUT_SHIFT


@kernel(inline=True)
def predict(tables: Record, context: Record, network: Record, position: int) -> int:
    """Set the distribution of the level at a position, and return the end-of-block logit."""
    compute_features(tables, context, position)
    lanes, outputs = _run(tables, context, network, position), network.outputs
    simd.store(outputs, 0, lanes)
    agreements = simd.cast(simd.load(context.agreements, 0, 16), np.int32)
    trusted = agreements * simd.load(tables.trust, position * L.PREDICTIONS, 16)
    gates = (lanes & simd.load(_GATE_MASK, 0, 16)) + round_shift(trusted, L.FEATURE_BITS)
    mean, scale = simd.total(gates * simd.load(context.predictions, 0, 16)), wide(outputs[L.SCALE])
    set_student(tables, network, position, mean, scale, wide(outputs[L.DEAD_ZONE]))
    set_normal(
        tables, network, scale + wide(outputs[L.NORMAL_SCALE]), wide(outputs[L.NORMAL_WEIGHT])
    )
    return wide(outputs[L.EOB])
