"""Conversions between the fixed-point units that `layout` defines."""

import numpy as np

from vqcore.toolkit import Record, kernel
from vqcore.toolkit.fixed_point import clamp, round_shift
from vqcore.toolkit.simd import wide

from . import layout as L

RECIPROCAL_BITS = 16
PREDICTION_SHIFT = RECIPROCAL_BITS + L.VALUE_BITS - L.PREDICTION_BITS


@kernel(inline=True)
def saturate(number: int) -> int:
    """Clamp a number to the range from -32767 to 32767."""
    return clamp(number, -L.INT16_MAX, L.INT16_MAX)


@kernel(inline=True)
def wrap(number: int) -> int:
    """Return the int16 that has the same low bits."""
    return ((number - L.MIN_LEVEL) & L.LEVEL_MASK) + L.MIN_LEVEL


@kernel(inline=True)
def table_index(output: int, first: int, entries: int) -> np.uint64:
    """Return the index of the entry nearest to a Q10 output, in a table that starts at `first`."""
    nearest = round_shift(output - (first << L.OUTPUT_BITS), L.OUTPUT_BITS - L.TABLE_BITS)
    return np.uint64(clamp(nearest, 0, entries - 1))


@kernel(inline=True)
def log_magnitude(tables: Record, prediction: int) -> int:
    """Return log2(1 + |prediction|) in Q8. The argument is a number of levels in Q4."""
    return wide(tables.magnitudes[min(abs(prediction), L.MAGNITUDES - 1) & (L.MAGNITUDES - 1)])


@kernel(inline=True)
def in_levels(context: Record, position: int, value: int) -> int:
    """Convert a dequantized value in Q2 to levels in Q4."""
    return round_shift(value * wide(context.reciprocals[position]), PREDICTION_SHIFT)


@kernel(inline=True)
def value_of(context: Record, layer: int, position: int, level: int) -> int:
    """Dequantize a level to a value in Q2.

    Layer 0 is the component, and the others are references.
    """
    return saturate((level * wide(context.steps[layer, position])) << L.VALUE_BITS)
