"""From features to probabilities: each feature adds a row of logits, and so does a bias that
learns from the tile's own symbols."""

import numpy as np

from vqcore.toolkit import kernel, simd
from vqcore.toolkit.rangecoder import ONE
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record
from .border import gather
from .features import describe
from .state import MOODS, clamp

TOP = 1 << 14
_BIAS_BITS = 8
_CHOICE_RATE = 40 << _BIAS_BITS
_FLAG_RATE = 24 << _BIAS_BITS
_BIAS_LIMIT = 1 << 20
_FLAG_RANGE = 384


def _count_below_top(gap: int) -> int:
    """TOP * 2 ** (-gap / 256), by a parabola in each octave."""
    part = gap & 255
    return (TOP - ((part * (11008 - 11 * part)) >> 8)) >> (gap >> 8)


# The probability of a flag, by its logit in 1/32 bit.
_LIKELY = [ONE * TOP // (TOP + _count_below_top(8 * gap)) for gap in range(_FLAG_RANGE + 1)]
_FLAG_PROBABILITIES = np.array([ONE - one for one in _LIKELY[:0:-1]] + _LIKELY)


@kernel(inline=True)
def _bias_row(tile: Record) -> int:
    return ((tile.plane * L.TIERS + tile.tier) * MOODS + tile.mood) * L.COLUMNS


@kernel(inline=True)
def _add_logits(tables: Record, tile: Record, features: int) -> None:
    """Logits wrap in int16 here; those of a trained model come nowhere near that."""
    first, bias = tile.group * L.ROWS[1], _bias_row(tile)
    for column in range(0, L.CLASS + tables.classes[tile.group], 32):
        sums = simd.splat(np.int16(0), 32)
        for feature in range(features):
            sums += simd.load(
                tables.logits, (first + tile.features[feature]) * L.COLUMNS + column, 32
            )
        learnt = simd.load(tile.biases, bias + column, 32) >> _BIAS_BITS
        simd.store(tile.logits, column, simd.cast(sums, np.int32) + learnt)


@kernel(inner=True)
def survey(tables: Record, tile: Record) -> None:
    """Find all that is known of the current block before its symbols: border, features, logits."""
    gather(tile)
    describe(tile)
    if tile.plane:
        _add_logits(tables, tile, L.FEATURES[1])
    else:
        _add_logits(tables, tile, L.FEATURES[0])


@kernel(inner=True)
def choice_counts(tile: Record, start: int, count: int) -> int:
    """Turn `count` logits into `tile.counts`, at the same columns, and return their total."""
    best = simd.load(tile.logits, start, 8)
    for column in range(start + 8, start + count, 8):
        best = simd.maximum(best, simd.load(tile.logits, column, 8))
    top, totals = simd.splat(np.int32(simd.greatest(best)), 8), simd.splat(np.int32(0), 8)
    for column in range(start, start + count, 8):
        gap = simd.minimum(top - simd.load(tile.logits, column, 8), 14 * 256)
        part = gap & 255
        counts = (TOP - ((part * (11008 - 11 * part)) >> 8)) >> (gap >> 8)
        simd.store(tile.counts, column, counts)
        totals += counts
    return simd.total(totals)


@kernel(inner=True)
def learn_choice(tile: Record, start: int, count: int, total: int, chosen: int) -> None:
    """Move the biases one step down the gradient of the choice's cost."""
    row, share = _bias_row(tile), (_CHOICE_RATE << 16) // total
    for column in range(start, start + count, 8):
        biases = simd.load(tile.biases, row + column, 8) - (
            (simd.load(tile.counts, column, 8) * share) >> 16
        )
        simd.store(tile.biases, row + column, simd.maximum(biases, -_BIAS_LIMIT))
    bias = wide(tile.biases[tile.plane, tile.tier, tile.mood, start + chosen])
    tile.biases[tile.plane, tile.tier, tile.mood, start + chosen] = min(
        bias + _CHOICE_RATE, _BIAS_LIMIT
    )


@kernel(inline=True)
def _flag_probability(logit: int) -> int:
    return wide(
        _FLAG_PROBABILITIES[clamp((logit + 4) >> 3, -_FLAG_RANGE, _FLAG_RANGE) + _FLAG_RANGE]
    )


@kernel(inline=True)
def split_probability(tile: Record) -> int:
    """The probability that the block is split."""
    return _flag_probability(wide(tile.logits[L.SPLIT]))


@kernel(inline=True)
def coded_probability(tables: Record, tile: Record, kind: int) -> int:
    """The probability that a block of this class has any levels."""
    return _flag_probability(wide(tile.logits[L.CODED]) + wide(tables.coded[tile.group, kind]))


@kernel(inline=True)
def learn_flag(tile: Record, column: int, one: int, flag: int) -> None:
    """Move a flag's bias one step down the gradient of its cost."""
    bias = wide(tile.biases[tile.plane, tile.tier, tile.mood, column])
    bias += ((flag * ONE - one) * _FLAG_RATE + ONE // 2) >> 15
    tile.biases[tile.plane, tile.tier, tile.mood, column] = clamp(bias, -_BIAS_LIMIT, _BIAS_LIMIT)
