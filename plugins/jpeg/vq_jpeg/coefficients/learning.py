"""Adapts the model while a band is coded, by gradient descent on the code length of each symbol.

Both methods adapt a bias for each position and output. The full method also adapts the weights of
its last layer.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import clamp, round_shift
from vqcore.toolkit.rangecoder import ONE, PROBABILITY_BITS
from vqcore.toolkit.simd import wide

from . import layout as L
from .distribution import DEAD_ZONE_SHIFT, POSITION_BITS, cdf_position, interpolate

# After the warm-up, only one block in each period is used for learning, which saves most of its
# time.
_WARM_UP_BLOCKS = 1024
_FULL_PERIOD = 4
# The quick method has a longer period, except among empty blocks, where learning is cheap.
_QUICK_PERIOD, _EMPTY_PERIOD = 32, 2
_MAX_GRADIENT = 6 << L.FEATURE_BITS
_RECIPROCAL_BITS = 34
_MIN_MASS = 64
_RATE_BITS = 8
_TO_DEAD_ZONE = L.PREDICTION_BITS - DEAD_ZONE_SHIFT
_TO_GRADIENT = PROBABILITY_BITS - L.FEATURE_BITS


@kernel(inline=True)
def is_learning(tables: Record, context: Record) -> bool:
    """Return whether the model adapts during the current block."""
    seen, period = wide(context.blocks_seen), _FULL_PERIOD
    if not tables.full:
        period = _QUICK_PERIOD if context.expected_end else _EMPTY_PERIOD
    return seen < _WARM_UP_BLOCKS or (seen & (period - 1)) == 0


@kernel(inline=True)
def _mass_and_derivatives(
    tables: Record, network: Record, curve: int, level: int, share: int
) -> tuple[int, int, int, int]:
    """Return one distribution's weighted probability of a level, and three derivatives of it.

    The derivatives are by the log scale, the mean and the dead zone. All four results are in Q24.
    """
    low, high = cdf_position(network, curve, level), cdf_position(network, curve, level + 1)
    mass = interpolate(tables.curves, curve, high) - interpolate(tables.curves, curve, low)
    # A density spans two steps of the table, and so needs four more bits to be in Q24.
    at_low = (interpolate(tables.densities, curve, low) * share) >> (PROBABILITY_BITS - 4)
    at_high = (interpolate(tables.densities, curve, high) * share) >> (PROBABILITY_BITS - 4)
    inverse = wide(network.inverses[curve])
    widening = (at_high if level >= 0 else -at_high) - (at_low if level > 0 else -at_low)
    return (
        (mass * share) >> PROBABILITY_BITS,
        (at_low * low - at_high * high) >> POSITION_BITS,
        ((at_low - at_high) * inverse) >> L.INVERSE_BITS,
        (widening * inverse) >> L.INVERSE_BITS,
    )


@kernel(inline=True)
def _reciprocal(mass: int) -> int:
    return (1 << _RECIPROCAL_BITS) // (mass + _MIN_MASS)


@kernel(inline=True)
def _gradient(slope: int, reciprocal: int) -> int:
    gradient = round_shift(slope * reciprocal, _RECIPROCAL_BITS - L.FEATURE_BITS)
    return clamp(gradient, -_MAX_GRADIENT, _MAX_GRADIENT)


@kernel(inline=True)
def _compute_gradient(
    tables: Record, context: Record, network: Record, position: int, level: int
) -> None:
    """Set `network.gradient` to the gradient of the level's log probability, in Q8."""
    share, gradient = wide(network.normal_weight), network.gradient
    student = _mass_and_derivatives(tables, network, L.STUDENT, level, ONE - share)
    normal = _mass_and_derivatives(tables, network, L.NORMAL, level, share)
    reciprocal = _reciprocal(student[0] + normal[0])
    mean_gradient = _gradient(student[2] + normal[2], reciprocal)
    gates = round_shift(simd.load(context.predictions, 0, 16) * mean_gradient, L.PREDICTION_BITS)
    simd.store(gradient, 0, simd.minimum(simd.maximum(gates, -_MAX_GRADIENT), _MAX_GRADIENT))
    gradient[L.SCALE] = _gradient(student[1] + normal[1], reciprocal)
    gradient[L.NORMAL_SCALE] = _gradient(normal[1], reciprocal)
    gradient[L.NORMAL_WEIGHT] = _gradient(normal[0], reciprocal) - round_shift(share, _TO_GRADIENT)
    widening = (student[3] + normal[3]) >> _TO_DEAD_ZONE
    gradient[L.DEAD_ZONE] = _gradient(widening, reciprocal) if position else 0


@kernel(inline=True)
def _add(target: Array, at: int, change: simd.Vec) -> None:
    simd.store(target, at, simd.load(target, at, 16) + change)


@kernel(inner=True)
def learn_full(
    tables: Record, context: Record, network: Record, position: int, flag_error: int, level: int
) -> None:
    """Update the full method's network after one coding step of a block.

    `flag_error` is the end-of-block flag times `ONE` minus its probability, or 0 if the step had no
    flag. A positive value therefore means that the block ended, and that no level was coded.
    """
    if flag_error > 0:
        simd.store(network.gradient, 0, simd.splat(np.int32(0), 16))
    else:
        _compute_gradient(tables, context, network, position, level)
    network.gradient[L.EOB] = round_shift(flag_error, _TO_GRADIENT)
    gradient = simd.load(network.gradient, 0, 16)
    _add(network.biases, position * L.OUTPUTS, gradient * simd.load(tables.rates, 0, 16))
    step = round_shift(gradient * simd.load(tables.rates, L.OUTPUTS, 16), _RATE_BITS)
    for unit in range(L.SECOND_UNITS):
        at = (min(position, 1) * L.SECOND_UNITS + unit) * L.OUTPUTS
        _add(network.weights, at, step * wide(network.hidden[unit]))


@kernel(inline=True)
def _update_bias(
    tables: Record, network: Record, position: int, output: int, gradient: int
) -> None:
    """Move one bias along its gradient. A vector of one lane makes the sum wrap in int32."""
    at, change = position * L.OUTPUTS + output, simd.load(tables.rates, output, 1) * gradient
    simd.store(network.biases, at, simd.load(network.biases, at, 1) + change)


@kernel(inner=True)
def learn_quick(
    tables: Record, context: Record, network: Record, position: int, flag_error: int, level: int
) -> None:
    """Update the quick method's four biases at a position. The arguments are `learn_full`'s."""
    _update_bias(tables, network, position, L.EOB, round_shift(flag_error, _TO_GRADIENT))
    if flag_error > 0:
        return
    mass, by_scale, by_mean, widening = _mass_and_derivatives(
        tables, network, L.STUDENT, level, ONE
    )
    reciprocal = _reciprocal(mass)
    by_gate = wide(context.best_prediction) * _gradient(by_mean, reciprocal)
    gate = clamp(round_shift(by_gate, L.PREDICTION_BITS), -_MAX_GRADIENT, _MAX_GRADIENT)
    _update_bias(tables, network, position, L.QUICK_GATE, gate)
    _update_bias(tables, network, position, L.SCALE, _gradient(by_scale, reciprocal))
    if position:
        dead_zone = _gradient(widening >> _TO_DEAD_ZONE, reciprocal)
        _update_bias(tables, network, position, L.DEAD_ZONE, dead_zone)
