"""What flags and choices cost, in bits."""

import math

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import probabilities, tree
from ..decode.arithmetic import lowest_bit
from .scratch import NEVER

_COARSER = 4
_BITS = -np.log2((np.arange(rc.ONE >> _COARSER) + 0.5) / (rc.ONE >> _COARSER)).astype(np.float32)


@kernel(inline=True)
def bit_cost(probability: int, bit: bool) -> float:
    """Return the bits that a bit takes, given the probability of a 1."""
    return _BITS[np.uint64((probability if bit else rc.ONE - probability) >> _COARSER)]


@kernel(inline=True)
def flag_cost(logits: Array, column: int, flag: bool) -> float:
    return bit_cost(probabilities.probability_of(wide(logits[column])), flag)


@kernel(inline=True)
def adaptive_cost(states: Array, index: int, bit: bool) -> float:
    return bit_cost(rc.adaptive_probability(states, np.uint64(index)), bit)


@kernel(inner=True)
def price_tree(states: Array, base: int, bits: int, out: Array) -> None:
    """Set `out[2 ** bits + value]` to what each value of an adaptive tree costs."""
    out[1] = 0
    for node in range(1, 1 << bits):
        out[2 * node] = out[node] + adaptive_cost(states, base + node, False)
        out[2 * node + 1] = out[node] + adaptive_cost(states, base + node, True)


@kernel(inner=True)
def price_splits(logits: Array, possible: int, out: Array) -> None:
    """Set `out` to what each way to cut a block costs, as `decode.reader` reads it."""
    for split in range(L.SPLITS):
        out[split] = NEVER
        if (possible >> split) & 1:
            bits = np.float32(0)
            for column in tree.SPLIT_FLAGS:
                flag = tree.split_flag(possible, split, column)
                if flag != L.NOT_CODED:
                    bits += flag_cost(logits, column, flag == 1)
            out[split] = bits


@kernel(inner=True)
def price_choice(tile: Record, search: Record, start: int, count: int) -> None:
    """Set `search.choice_bits` to what each symbol of a choice costs."""
    total = probabilities.choice_counts(tile, start, count)
    greatest = probabilities.greatest_logit(tile.logits, start, count)
    base = np.float32(math.log2(np.float32(total / probabilities.TOP)) + greatest / 256)
    for column in range(start, start + count, 8):
        logits = simd.cast(simd.load(tile.logits, column, 8), np.float32)
        bits = base - logits * np.float32(1 / 256)
        simd.store(search.choice_bits, column, bits * np.float32(search.thrift))


@kernel(inner=True)
def cheapest(costs: Array, count: int) -> int:
    """Return the index of the first of the least costs. They are read in whole eights."""
    least = simd.load(costs, 0, 8)
    for at in range(8, count, 8):
        least = simd.minimum(least, simd.load(costs, at, 8))
    cost = simd.least(least)
    for at in range(0, count, 8):
        found = 0xFF ^ simd.less_bits(cost, simd.load(costs, at, 8))
        if found:
            return at + lowest_bit(found)
    return 0
