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


def _odds_below_top(gap: int) -> int:
    """TOP * 2 ** (-gap / 256), by a parabola in each octave."""
    part = gap & 255
    return TOP - (part * (11008 - 11 * part) >> 8) >> (gap >> 8)


# The probability of a flag, by its logit in 1/32 bit.
_LIKELY = [ONE * TOP // (TOP + _odds_below_top(8 * gap)) for gap in range(_FLAG_RANGE + 1)]
_FLAG_ODDS = np.array([ONE - one for one in _LIKELY[:0:-1]] + _LIKELY)


@kernel(inline=True)
def _bias_row(t: Record) -> int:
    return ((t.plane * L.LEVELS + t.level) * MOODS + t.mood) * L.COLUMNS


@kernel(inline=True)
def _add_logits(m: Record, t: Record, features: int) -> None:
    """Logits wrap in int16 here; those of a trained model come nowhere near that."""
    first, bias = t.group * L.ROWS[1], _bias_row(t)
    for column in range(0, L.CLASS + m.classes[t.group], 32):
        sums = simd.splat(np.int16(0), 32)
        for feature in range(features):
            sums += simd.load(m.logits, (first + t.features[feature]) * L.COLUMNS + column, 32)
        learnt = simd.load(t.biases, bias + column, 32) >> _BIAS_BITS
        simd.store(t.logits, column, simd.cast(sums, np.int32) + learnt)


@kernel(inner=True)
def survey(m: Record, t: Record) -> None:
    """Find all that is known of the current block before its symbols: border, features, logits."""
    gather(t)
    describe(t)
    if t.plane:
        _add_logits(m, t, L.FEATURES[1])
    else:
        _add_logits(m, t, L.FEATURES[0])


@kernel(inner=True)
def choice_odds(t: Record, start: int, count: int) -> int:
    """Turn `count` logits into counts in `t.odds`, at the same columns. Returns their total."""
    best = simd.load(t.logits, start, 8)
    for column in range(start + 8, start + count, 8):
        best = simd.maximum(best, simd.load(t.logits, column, 8))
    top, totals = simd.splat(np.int32(simd.greatest(best)), 8), simd.splat(np.int32(0), 8)
    for column in range(start, start + count, 8):
        gap = simd.minimum(top - simd.load(t.logits, column, 8), 14 * 256)
        part = gap & 255
        odds = TOP - (part * (11008 - 11 * part) >> 8) >> (gap >> 8)
        simd.store(t.odds, column, odds)
        totals += odds
    return simd.total(totals)


@kernel(inner=True)
def learn_choice(t: Record, start: int, count: int, total: int, chosen: int) -> None:
    """Move the biases one step down the gradient of the choice's cost."""
    row, share = _bias_row(t), (_CHOICE_RATE << 16) // total
    for column in range(start, start + count, 8):
        biases = simd.load(t.biases, row + column, 8) - (simd.load(t.odds, column, 8) * share >> 16)
        simd.store(t.biases, row + column, simd.maximum(biases, -_BIAS_LIMIT))
    bias = wide(t.biases[t.plane, t.level, t.mood, start + chosen])
    t.biases[t.plane, t.level, t.mood, start + chosen] = min(bias + _CHOICE_RATE, _BIAS_LIMIT)


@kernel(inline=True)
def _flag_odds(logit: int) -> int:
    return wide(_FLAG_ODDS[clamp(logit + 4 >> 3, -_FLAG_RANGE, _FLAG_RANGE) + _FLAG_RANGE])


@kernel(inline=True)
def split_odds(t: Record) -> int:
    """The probability that the block is split."""
    return _flag_odds(wide(t.logits[L.SPLIT]))


@kernel(inline=True)
def coded_odds(m: Record, t: Record, kind: int) -> int:
    """The probability that a block of this class has any levels."""
    return _flag_odds(wide(t.logits[L.CODED]) + wide(m.coded[t.group, kind]))


@kernel(inline=True)
def learn_flag(t: Record, column: int, odds: int, flag: int) -> None:
    """Move a flag's bias one step down the gradient of its cost."""
    bias = wide(t.biases[t.plane, t.level, t.mood, column])
    bias += (flag * ONE - odds) * _FLAG_RATE + ONE // 2 >> 15
    t.biases[t.plane, t.level, t.mood, column] = clamp(bias, -_BIAS_LIMIT, _BIAS_LIMIT)
