"""From features to the probabilities of a block's flags, slope and class.

Each feature adds a row of logits, and so does a bias that learns from the tile's own symbols.
Logits are in 1/256 bit. Their sums wrap in int16, which those of a trained model come nowhere near.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.rangecoder import ONE, PROBABILITY_BITS
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record
from .arithmetic import clamp, quotient
from .border import gather
from .features import describe
from .state import group_of
from .tables import Tables

TOP = 1 << 14
"""The count of a choice's likeliest symbol."""
_MAX_GAP = 14 * 256
_BIAS_BITS = 8
_CHOICE_RATE = 40 << _BIAS_BITS
_FLAG_RATE = 24 << _BIAS_BITS
_BIAS_LIMIT = 1 << 20
_FLAG_RANGE = 384


def _flag_table() -> Array:
    """Tabulate the probability of a flag by its logit in 1/32 bit, with the parabola of counts."""
    gaps = 8 * np.arange(_FLAG_RANGE + 1)
    part = gaps & 255
    likely = ONE * TOP // (TOP + ((TOP - ((part * (11008 - 11 * part)) >> 8)) >> (gaps >> 8)))
    return np.concatenate([ONE - likely[:0:-1], likely]).astype(np.uint16)


_FLAG_PROBABILITIES = _flag_table()


@kernel(inline=True)
def _bias(tile: Record, column: int) -> int:
    return wide(tile.biases[np.uint64(tile.bias_row + column)])


@kernel(inline=True)
def _add_flag_logits(group: Record, tile: Record, features: int) -> None:
    sums = simd.splat(np.int16(0), 2)
    for feature in range(features):
        sums += simd.load(group.flag_logits, 2 * wide(tile.features[feature]), 2)
    tile.split_logit = simd.total(simd.pick(sums, 0, 1)) + (_bias(tile, L.SPLIT) >> _BIAS_BITS)
    tile.coded_logit = simd.total(simd.pick(sums, 1, 1)) + (_bias(tile, L.CODED) >> _BIAS_BITS)


@kernel(inner=True)
def survey(group: Record, tile: Record) -> None:
    """Find the current block's border, its features, and the logits of its flags."""
    gather(tile)
    describe(tile)
    if tile.plane:
        _add_flag_logits(group, tile, L.FEATURES[L.CHROMA])
    else:
        _add_flag_logits(group, tile, L.FEATURES[L.LUMA])


@kernel(inline=True)
def _add_logits(tables: Tables, tile: Record, features: int, first: int) -> None:
    group, biases = group_of(tables, tile), tile.bias_row + first
    start, stride = wide(group.logits_at), wide(group.logit_stride)
    for column in range(0, stride, 16):
        sums = simd.splat(np.int16(0), 16)
        for feature in range(features):
            sums += simd.load(
                tables.matrices, start + wide(tile.features[feature]) * stride + column, 16
            )
        learnt = simd.load(tile.biases, biases + column, 16) >> _BIAS_BITS
        simd.store(tile.logits, first + column, simd.cast(sums, np.int32) + learnt)


@kernel(inner=True)
def find_logits(tables: Tables, tile: Record) -> None:
    """Set `tile.logits` for the slopes and classes of a surveyed block that is not split."""
    if tile.plane:
        _add_logits(tables, tile, L.FEATURES[L.CHROMA], L.SLOPE)
    else:
        _add_logits(tables, tile, L.FEATURES[L.LUMA], L.CLASS)


@kernel(inline=True)
def greatest_logit(tile: Record, start: int, count: int) -> int:
    best = simd.load(tile.logits, start, 8)
    for column in range(start + 8, start + count, 8):
        best = simd.maximum(best, simd.load(tile.logits, column, 8))
    return simd.greatest(best)


@kernel(inner=True)
def choice_counts(tile: Record, start: int, count: int) -> int:
    """Turn `count` logits into `tile.counts`, at the same columns, and return their total."""
    top, totals = greatest_logit(tile, start, count), simd.splat(np.int32(0), 8)
    for column in range(start, start + count, 8):
        gaps = simd.minimum(top - simd.load(tile.logits, column, 8), _MAX_GAP)
        # This is TOP * 2 ** (-gap / 256), by a parabola in each octave.
        part = gaps & 255
        counts = (TOP - ((part * (11008 - 11 * part)) >> 8)) >> (gaps >> 8)
        simd.store(tile.counts, column, counts)
        totals += counts
    return simd.total(totals)


@kernel(inner=True)
def learn_choice(tile: Record, start: int, count: int, total: int, chosen: int) -> None:
    """Move the biases one step down the gradient of the choice's cost."""
    row, share = wide(tile.bias_row), quotient(_CHOICE_RATE << 16, total)
    for column in range(start, start + count, 8):
        steps = (simd.load(tile.counts, column, 8) * share) >> 16
        biases = simd.load(tile.biases, row + column, 8) - steps
        simd.store(tile.biases, row + column, simd.maximum(biases, -_BIAS_LIMIT))
    raised = _bias(tile, start + chosen) + _CHOICE_RATE
    tile.biases[np.uint64(row + start + chosen)] = min(raised, _BIAS_LIMIT)


@kernel(inline=True)
def _flag_probability(logit: int) -> int:
    index = clamp((logit + 4) >> 3, -_FLAG_RANGE, _FLAG_RANGE) + _FLAG_RANGE
    return wide(_FLAG_PROBABILITIES[index])


@kernel(inline=True)
def split_probability(tile: Record) -> int:
    """Return the probability that the block is split."""
    return _flag_probability(wide(tile.split_logit))


@kernel(inline=True)
def coded_probability(group: Record, tile: Record, kind: int) -> int:
    """Return the probability that a block of this class has any levels."""
    return _flag_probability(wide(tile.coded_logit) + wide(group.coded[np.uint64(kind)]))


@kernel(inline=True)
def learn_flag(tile: Record, column: int, probability: int, flag: int) -> None:
    """Move a flag's bias one step down the gradient of its cost."""
    step = ((flag * ONE - probability) * _FLAG_RATE + ONE // 2) >> PROBABILITY_BITS
    bias = clamp(_bias(tile, column) + step, -_BIAS_LIMIT, _BIAS_LIMIT)
    tile.biases[np.uint64(tile.bias_row + column)] = bias
