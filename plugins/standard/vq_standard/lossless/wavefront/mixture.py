"""The distribution of a sample, as integer counts for the entropy coder.

The distribution is a mixture of bell-shaped *curves* and two *spikes*, which are point masses at
the values to the left and above. Every operation in `cumulative_count` is monotonic, including its
rounding, so every value has a count of at least 1.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import Vec

from .ans import TOTAL
from .lanes import LANES, absolute, approx_exp2, clip_symmetric, filled, row, set_row

MAX_CURVES = 4
SPIKES = 2
FIELDS = 3
"""A network's outputs are the spikes' weights, and then this many for each curve."""
_WEIGHT, _MEAN, _SHARPNESS = range(FIELDS)
MAX_OUTPUTS = SPIKES + FIELDS * MAX_CURVES
MAX_FLOATS = (MAX_OUTPUTS + SPIKES) * LANES
"""The length of `MixtureModel.rows` that any mixture fits in."""

# The factors of the second and fourth powers in `_curve`. The curves of a mixture are nearly
# Gaussian. The single curve that is used without a network has no fourth power, and so has heavy
# tails.
_SQUARE_FACTOR, _FOURTH_FACTOR = 2.75, 8.0
_MAX_DISTANCE = 16.0
_SPARE_COUNTS = 16
"""Counts held in reserve, because the rounded weights can sum to slightly more than 1."""
_DEFAULT_SHARPNESS = 0.1875
_ERROR_SCALE_EXCESS = 0.0625
_SPIKE_SCALE = 1 / 64
_MAX_OUTPUT = 16.0

_MIN_PROBABILITY = 2.0**-20
_INFINITY = 1e9
_LN_2 = 0.6875
_OUTPUT_SOFT_LIMIT, _LIMIT_PENALTY = 12.0, 0.0625
_MAX_DELTA = 8.0
_QUANTILE_SHIFT = 12


class MixtureModel(NamedTuple):
    """A distribution over the values from 0 to `max_value`, for each lane."""

    rows: Array
    """A row for each of the network's outputs, and then for the value of each spike."""
    outputs: int
    """The number of network outputs, or 0 for a single curve without a network."""
    max_value: int


@kernel(inline=True)
def set_single(mixture: MixtureModel, prediction: Vec, error_scale: Vec) -> None:
    """Set the single curve that is used without a network."""
    set_row(mixture.rows, _MEAN, prediction)
    set_row(mixture.rows, _SHARPNESS, _DEFAULT_SHARPNESS / (error_scale - _ERROR_SCALE_EXCESS))


@kernel(inline=True)
def set_spikes(mixture: MixtureModel, left: Vec, above: Vec) -> None:
    """Set the values at which the two spikes lie."""
    set_row(mixture.rows, mixture.outputs, left)
    set_row(mixture.rows, mixture.outputs + 1, above)


@kernel(inner=True)
def set_curves(mixture: MixtureModel, outputs: Array, prediction: Vec, error_scale: Vec) -> None:
    """Set the curves and all weights from the network's outputs."""
    rows, total = mixture.rows, filled(0.0)
    for at in range(SPIKES):
        set_row(rows, at, approx_exp2(_output(outputs, at)) * _SPIKE_SCALE)
        total = total + row(rows, at)
    for at in range(SPIKES, mixture.outputs, FIELDS):
        sharpness = approx_exp2(_output(outputs, at + _SHARPNESS)) * (
            _DEFAULT_SHARPNESS / error_scale
        )
        set_row(rows, at + _WEIGHT, approx_exp2(_output(outputs, at + _WEIGHT)))
        set_row(rows, at + _MEAN, prediction + _output(outputs, at + _MEAN) * error_scale)
        set_row(rows, at + _SHARPNESS, sharpness)
        total = total + row(rows, at + _WEIGHT)
    for at in range(mixture.outputs):
        if _is_weight(at):
            set_row(rows, at, row(rows, at) / total)


@kernel(inline=True)
def _output(outputs: Array, at: int) -> Vec:
    return clip_symmetric(row(outputs, at), _MAX_OUTPUT)


@kernel(inline=True)
def _is_weight(at: int) -> bool:
    return at < SPIKES or at % FIELDS == SPIKES + _WEIGHT


@kernel(inline=True)
def _curve(rows: Array, at: int, edge: Vec, fourth_factor: float) -> tuple[Vec, Vec, Vec]:
    """Return a curve's CDF and density at `edge`, and the normalised offset of that edge."""
    offset = (edge - row(rows, at + _MEAN)) * row(rows, at + _SHARPNESS)
    distance = simd.minimum(absolute(offset), _MAX_DISTANCE)
    square = distance * distance
    fourth = square * filled(fourth_factor)
    base = (distance + 1.0) + square * (fourth + _SQUARE_FACTOR)
    tail = 0.5 / ((base * base) * (base * base))
    density = tail * 4.0 * (distance * (fourth * 4.0 + 2 * _SQUARE_FACTOR) + 1.0) / base
    return (
        simd.where_less(offset, 0, tail, 1.0 - tail),
        density,
        clip_symmetric(offset, _MAX_DISTANCE),
    )


@kernel(inline=True)
def cumulative_count(mixture: MixtureModel, values: Vec) -> Vec:
    """Return the sum of the counts of all lower values, for values from 0 to `max_value` + 1."""
    rows, edge = mixture.rows, simd.cast(values, np.float32) - 0.5
    if mixture.outputs:
        below = simd.where_less(row(rows, mixture.outputs), edge, row(rows, 0), 0)
        below = below + simd.where_less(row(rows, mixture.outputs + 1), edge, row(rows, 1), 0)
        for at in range(SPIKES, mixture.outputs, FIELDS):
            below = below + _curve(rows, at, edge, _FOURTH_FACTOR)[0] * row(rows, at + _WEIGHT)
    else:
        below = _curve(rows, 0, edge, 0.0)[0]
    counts = simd.cast(below * filled(TOTAL - _SPARE_COUNTS - mixture.max_value), np.int32) + values
    return simd.where_less(0, values, simd.where_less(mixture.max_value, values, TOTAL, counts), 0)


@kernel(inline=True)
def bisect(mixture: MixtureModel, slots: Vec, values: Vec, bits: int) -> Vec:
    """Return the value whose counts include each slot, if it is within 2**bits from `values`."""
    for bit in range(bits - 1, -1, -1):
        trial = values + (1 << bit)
        values = simd.where_less(slots, cumulative_count(mixture, trial), values, trial)
    return values


def _quantiles() -> Array:
    """Return a table of the inverse CDF of the single curve."""
    shares = (np.arange(TOTAL >> (_QUANTILE_SHIFT + 1)) + 0.5) / (TOTAL >> _QUANTILE_SHIFT)
    excess = np.sqrt(np.sqrt(0.5 / shares)) - 1
    distances = (np.sqrt(1 + 4 * _SQUARE_FACTOR * excess) - 1) / (2 * _SQUARE_FACTOR)
    return np.concatenate([-distances, distances[::-1]]).astype(np.float32)


_QUANTILES = _quantiles()


@kernel(inline=True)
def invert_single(mixture: MixtureModel, slots: Vec) -> Vec:
    """Return the approximate value at which the single curve's CDF reaches each slot."""
    offset = simd.gather(_QUANTILES, slots >> _QUANTILE_SHIFT) / row(mixture.rows, _SHARPNESS)
    return row(mixture.rows, _MEAN) + offset


@kernel(inner=True)
def set_deltas(mixture: MixtureModel, values: Vec, error_scale: Vec, deltas: Array) -> None:
    """Set `deltas` to the derivatives of the code length of `values` by the network's outputs."""
    rows, probability = mixture.rows, filled(_MIN_PROBABILITY)
    lower = simd.where_less(0, values, values - 0.5, -_INFINITY)
    upper = simd.where_less(values, filled(mixture.max_value), values + 0.5, _INFINITY)
    for at in range(SPIKES):
        miss = absolute(values - row(rows, mixture.outputs + at))
        set_row(deltas, at, simd.where_less(0, miss, 0, row(rows, at)))
        probability = probability + row(deltas, at)
    for at in range(SPIKES, mixture.outputs, FIELDS):
        low, low_density, low_offset = _curve(rows, at, lower, _FOURTH_FACTOR)
        high, high_density, high_offset = _curve(rows, at, upper, _FOURTH_FACTOR)
        weight, sharpness = row(rows, at + _WEIGHT), row(rows, at + _SHARPNESS)
        # The added constant widens the curves when a sample is so far out that their gradient
        # vanishes.
        stretch = (low_density * low_offset - high_density * high_offset) * _LN_2
        set_row(deltas, at + _SHARPNESS, (stretch + _MIN_PROBABILITY) * weight)
        set_row(deltas, at + _MEAN, (high_density - low_density) * weight * sharpness * error_scale)
        set_row(deltas, at + _WEIGHT, (high - low) * weight)
        probability = probability + row(deltas, at + _WEIGHT)
    for at in range(mixture.outputs):
        delta = row(deltas, at) / probability
        set_row(deltas, at, (row(rows, at) - delta) * _LN_2 if _is_weight(at) else delta)


@kernel(inline=True)
def limit_deltas(mixture: MixtureModel, outputs: Array, used: Vec, deltas: Array) -> None:
    """Clip the derivatives, and set them to zero in the lanes where `used` is 0."""
    for at in range(mixture.outputs):
        # Without this penalty, flat areas would drive an output ever further past its clipping
        # limit.
        excess = row(outputs, at) - clip_symmetric(row(outputs, at), _OUTPUT_SOFT_LIMIT)
        set_row(
            deltas, at, clip_symmetric(row(deltas, at) + excess * _LIMIT_PENALTY, _MAX_DELTA) * used
        )
