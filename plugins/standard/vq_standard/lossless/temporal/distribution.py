"""Codes an integer, given a prediction and a scale, with a distribution whose shape is learnt.

The shape is a piecewise-linear CDF of the normalised error. A value is coded as the bits of a
search from the prediction, so any value of up to 32 bits can be coded, however unlikely it is.
"""

from typing import Any, NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd

from ..common.memory import copy
from ..common.two_way import TwoWayCoder
from .flags import code_bit, code_uniform

_KNOTS, _LANES = 64, 16
_RAMP = np.arange(_KNOTS + 1) / _KNOTS
_WARP = 3.0
"""Half of the knots lie within this many scales of the prediction."""
_TINY = 2.0**-40
_UNIFORM_SHARE = 2.0**-11
"""This share of a uniform distribution keeps every part of the shape able to grow again."""
_MAX_UNIFORM_VALUES = 1024
_COUNT = _KNOTS + 1
_PRIOR_COUNT, _MAX_COUNT = 400.0, 4096.0


class Estimate(NamedTuple):
    """What is known of a value before it is coded. `mean` lies from `low` to `high`."""

    mean: float
    scale: float
    low: int
    high: int


def _initial_cdf() -> Array:
    """Return a bell curve's CDF at the knots, with a mean absolute value of about 1."""
    distance = np.arange(_KNOTS // 2) * _WARP / np.arange(_KNOTS // 2, 0, -1)
    base = 1 + distance * (0.1875 + distance * 0.078125)
    tail = np.append(0.5 / ((base * base) * (base * base)), 0)
    return np.concatenate([tail[:0:-1], 1 - tail, [0]])


_INITIAL = _initial_cdf()


def field(shapes: int) -> tuple[Any, ...]:
    """Return a record's field for shapes. Each is a CDF at its knots, and a count of its uses."""
    return np.float64, shapes, len(_INITIAL)


@kernel(inner=True)
def reset(shapes: Array) -> None:
    """Give each shape its initial CDF."""
    for shape in range(len(shapes)):
        copy(_INITIAL, shapes[shape])


@kernel(inline=True)
def _cdf(shapes: Array, shape: int, error: float, scale: float) -> float:
    at = (error / (abs(error) + scale * _WARP) + 1.0) * (_KNOTS // 2)
    knot = min(int(at), _KNOTS - 1)
    below, above = shapes[shape, np.uint64(knot)], shapes[shape, np.uint64(knot + 1)]
    share: float = below + (above - below) * (at - knot)
    return share


@kernel(inner=True)
def code_value(
    coder: TwoWayCoder, decoding: bool, shapes: Array, shape: int, estimate: Estimate, value: int
) -> tuple[int, float, float]:
    """Code a value, and adapt the shape. Also return the CDF just below and above the value."""
    mean, scale, low, high = estimate
    below, above, split, step = 0.0, 1.0, int(mean + 0.5), int(scale * 1.5) + 1
    # The density is nearly flat over a quarter of the scale.
    uniform = min(int(scale * 0.25), _MAX_UNIFORM_VALUES - 1)
    while high - low > uniform:
        split = min(max(split, low + 1), high)
        middle = _cdf(shapes, shape, split - 0.5 - mean, scale)
        probability = (abs(above - middle) + _TINY) / (abs(above - below) + 2 * _TINY)
        if code_bit(coder, decoding, probability, value >= split):
            low, below, split = split, middle, split + step
        else:
            high, above, split = split - 1, middle, split - step
        if high - low < 2 * step:
            split = (low + high + 1) >> 1
        else:
            step *= 2
    if high > low:
        low += code_uniform(coder, decoding, value - low, high - low + 1)
    _adapt(shapes, shape, below, above)
    return low, below, above


@kernel(inline=True)
def _adapt(shapes: Array, shape: int, below: float, above: float) -> None:
    """Move the CDF toward itself conditioned on the value's interval, which is a step of EM."""
    shapes[shape, _COUNT] = min(shapes[shape, _COUNT] + 1.0, _MAX_COUNT)
    rate, inverse = 1.0 / (shapes[shape, _COUNT] + _PRIOR_COUNT), 1.0 / (abs(above - below) + _TINY)
    for knot in range(0, _KNOTS, _LANES):
        at = shape * shapes.shape[1] + knot
        cdf = simd.load(shapes, at, _LANES)
        goal = simd.minimum(simd.maximum((cdf - below) * inverse, 0.0), 1.0)
        goal = goal + (simd.load(_RAMP, knot, _LANES) - goal) * _UNIFORM_SHARE
        simd.store(shapes, at, cdf + (goal - cdf) * rate)
