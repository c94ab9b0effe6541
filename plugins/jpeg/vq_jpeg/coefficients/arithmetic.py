"""Small integer functions that the kernels share."""

import numpy as np

from vqcore.toolkit import kernel
from vqcore.toolkit.simd import wide

from . import layout as L
from .records import Record

RECIPROCAL_BITS = 16
GUESS_SHIFT = RECIPROCAL_BITS + L.VALUE_BITS - L.GUESS_BITS


@kernel(inline=True)
def clamp(number: int, low: int, high: int) -> int:
    """Return the nearest number from `low` to `high`."""
    return min(max(number, low), high)


@kernel(inline=True)
def saturate(number: int) -> int:
    """Return the nearest number that fits an int16 with either sign."""
    return clamp(number, -L.INT16_MAX, L.INT16_MAX)


@kernel(inline=True)
def wrap(number: int) -> int:
    """Return the int16 that has the same low bits."""
    return ((number - L.LEAST_LEVEL) & L.LEVEL_MASK) + L.LEAST_LEVEL


@kernel(inline=True)
def round_shift(number: int, bits: int) -> int:
    """Divide a number or a vector by 2**bits, and round halves up."""
    return (number + (1 << (bits - 1))) >> bits


@kernel(inline=True)
def table_index(output: int, least: int, entries: int) -> np.uint64:
    """Return the nearest entry to an output, in a table that starts at the whole number `least`."""
    nearest = round_shift(output, L.OUTPUT_BITS - L.TABLE_BITS)
    return np.uint64(clamp(nearest - (least << L.TABLE_BITS), 0, entries - 1))


@kernel(inline=True)
def size_of(tables: Record, guess: int) -> int:
    """Return log2(1 + |guess|) in Q8, for a number of levels in Q4."""
    return wide(tables.sizes[min(abs(guess), L.SIZES - 1) & (L.SIZES - 1)])


@kernel(inline=True)
def in_levels(context: Record, position: int, value: int) -> int:
    """Turn a value in Q2 into levels in Q4."""
    return round_shift(value * wide(context.reciprocals[position]), GUESS_SHIFT)


@kernel(inline=True)
def value_of(context: Record, layer: int, position: int, level: int) -> int:
    """Turn a level of the component (layer 0) or of a guide into a value in Q2."""
    return saturate((level * wide(context.steps[layer, position])) << L.VALUE_BITS)
