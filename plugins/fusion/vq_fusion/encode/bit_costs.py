"""The costs of flags and choices, in bits."""

import math

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import probabilities, tree
from ..decode.arithmetic import lowest_bit
from .search_state import INFINITE_COST

_PROBABILITY_SHIFT = 4
_BITS = -np.log2(
    (np.arange(rc.ONE >> _PROBABILITY_SHIFT) + 0.5) / (rc.ONE >> _PROBABILITY_SHIFT)
).astype(np.float32)


@kernel(inline=True)
def bit_cost(probability: int, bit: bool) -> float:
    """Return the cost of coding a bit, given the probability of a 1."""
    return _BITS[np.uint64((probability if bit else rc.ONE - probability) >> _PROBABILITY_SHIFT)]


@kernel(inline=True)
def flag_cost(logits: Array, column: int, flag: bool) -> float:
    return bit_cost(probabilities.probability_of(wide(logits[column])), flag)


@kernel(inline=True)
def adaptive_cost(states: Array, index: int, bit: bool) -> float:
    return bit_cost(rc.adaptive_probability(states, np.uint64(index)), bit)


@kernel(inner=True)
def tree_costs(states: Array, base: int, bits: int, out: Array) -> None:
    """Set `out[2 ** bits + value]` to the cost of each value of an adaptive bit tree."""
    out[1] = 0
    for node in range(1, 1 << bits):
        out[2 * node] = out[node] + adaptive_cost(states, base + node, False)
        out[2 * node + 1] = out[node] + adaptive_cost(states, base + node, True)


@kernel(inner=True)
def split_costs(logits: Array, possible: int, out: Array) -> None:
    """Set `out` to the cost of each split's flags, or to `INFINITE_COST` if it is not possible."""
    for split in range(L.SPLITS):
        out[split] = INFINITE_COST
        if (possible >> split) & 1:
            bits = np.float32(0)
            for column in tree.SPLIT_FLAGS:
                flag = tree.split_flag(possible, split, column)
                if flag != L.NOT_CODED:
                    bits += flag_cost(logits, column, flag == 1)
            out[split] = bits


@kernel(inner=True)
def choice_costs(tile: Record, search: Record, start: int, count: int) -> None:
    """Set `search.choice_bits` to the cost of each symbol of a choice."""
    total = probabilities.choice_counts(tile, start, count)
    greatest = probabilities.greatest_logit(tile.logits, start, count)
    base = np.float32(math.log2(np.float32(total / probabilities.MAX_COUNT)) + greatest / 256)
    for column in range(start, start + count, 8):
        logits = simd.cast(simd.load(tile.logits, column, 8), np.float32)
        bits = base - logits * np.float32(1 / 256)
        simd.store(search.choice_bits, column, bits * np.float32(search.side_info_weight))


@kernel(inner=True)
def cheapest(costs: Array, count: int) -> int:
    """Return the index of the first minimum. `costs` is read in whole groups of eight."""
    least = simd.load(costs, 0, 8)
    for at in range(8, count, 8):
        least = simd.minimum(least, simd.load(costs, at, 8))
    cost = simd.least(least)
    for at in range(0, count, 8):
        found = 0xFF ^ simd.less_bits(cost, simd.load(costs, at, 8))
        if found:
            return at + lowest_bit(found)
    return 0
