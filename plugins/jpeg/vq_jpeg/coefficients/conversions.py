"""Small integer functions that the kernels share."""

import numpy as np

from vqcore.toolkit import Record, kernel
from vqcore.toolkit.fixed_point import clamp, round_shift
from vqcore.toolkit.simd import wide

from . import layout as L

RECIPROCAL_BITS = 16
PREDICTION_SHIFT = RECIPROCAL_BITS + L.VALUE_BITS - L.PREDICTION_BITS


@kernel(inline=True)
def saturate(number: int) -> int:
    """Return the nearest number that fits an int16 with either sign."""
    return clamp(number, -L.INT16_MAX, L.INT16_MAX)


@kernel(inline=True)
def wrap(number: int) -> int:
    """Return the int16 that has the same low bits."""
    return ((number - L.MIN_LEVEL) & L.LEVEL_MASK) + L.MIN_LEVEL


@kernel(inline=True)
def table_index(output: int, first: int, entries: int) -> np.uint64:
    """Return the nearest entry to an output, in a table that starts at the whole number `first`."""
    nearest = round_shift(output, L.OUTPUT_BITS - L.TABLE_BITS)
    return np.uint64(clamp(nearest - (first << L.TABLE_BITS), 0, entries - 1))


@kernel(inline=True)
def log_magnitude(tables: Record, prediction: int) -> int:
    """Return log2(1 + |guess|) in Q8, for a number of levels in Q4."""
    return wide(tables.magnitudes[min(abs(prediction), L.MAGNITUDES - 1) & (L.MAGNITUDES - 1)])


@kernel(inline=True)
def in_levels(context: Record, position: int, value: int) -> int:
    """Turn a value in Q2 into levels in Q4."""
    return round_shift(value * wide(context.reciprocals[position]), PREDICTION_SHIFT)


@kernel(inline=True)
def value_of(context: Record, layer: int, position: int, level: int) -> int:
    """Turn a level of the component (layer 0) or of a guide into a value in Q2."""
    return saturate((level * wide(context.steps[layer, position])) << L.VALUE_BITS)
