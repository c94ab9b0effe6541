"""What the full network is told of a coefficient: signed guesses at it, and sizes around it."""

import numpy as np

from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from . import inputs as F
from . import layout as L
from .arithmetic import GUESS_SHIFT, clamp, in_levels, round_shift, saturate, size_of
from .block import edge_guess, edge_products, follow, miss_of, note_slope
from .records import MARGIN, Record

_AGREEMENT_BITS = 12
_AGREEMENT_GAIN = (L.FEATURE_ONE // 4) << _AGREEMENT_BITS
_AGREEMENT_PRIOR = 24
# The guesses of which `SEPARABLE` is made: one column back, one row back, and both.
_BESIDE, _OVER, _DIAGONAL = 6, 7, 11


@kernel(inline=True)
def _follow_guides(tables: Record, context: Record, position: int) -> int:
    """Find each guide's news, which is what its edges did not foretell, and how far to follow it.

    Return the mean of what is followed, in levels.
    """
    total = 0
    for guide in range(context.guides):
        views = (1 + guide) * L.VIEWS
        down, across = edge_products(tables, context, views, position)
        value = wide(context.known[np.uint64(views + L.BY_ROWS[position])])
        news = saturate(value - edge_guess(down + across))
        context.known[L.FOLLOWED + guide] = followed = follow(context, guide, news)
        total += in_levels(context, position, followed)
        size = size_of(tables, in_levels(context, position, news))
        context.features[F.NEWS + guide] = size
    return total >> (wide(context.guides) - 1)


@kernel(inline=True)
def _describe_guesses(tables: Record, context: Record, position: int) -> None:
    """Make the guesses that come from edges and guides, and the features that tell of them."""
    down, across = edge_products(tables, context, 0, position)
    vertical, horizontal = edge_guess(down), edge_guess(across)
    context.known[L.VERTICAL], context.known[L.HORIZONTAL] = vertical, horizontal
    context.plain_guess = vertical + horizontal
    vertical = in_levels(context, position, vertical)
    horizontal = in_levels(context, position, horizontal)
    features, best = context.features, vertical + horizontal
    if context.guides:
        followed = _follow_guides(tables, context, position)
        features[F.FOLLOWED] = size_of(tables, followed)
        best += followed
    else:
        features[F.AHEAD] = context.ahead[position]
        features[F.VERTICAL] = size_of(tables, vertical)
        features[F.HORIZONTAL] = size_of(tables, horizontal)
    features[F.DOUBT] = size_of(tables, vertical - horizontal)
    features[F.BEST] = size_of(tables, best)
    context.best_guess = best


@kernel(inline=True)
def _describe_sizes(tables: Record, context: Record, position: int) -> None:
    """Write the features that tell how large the coefficients around this one are."""
    features, end = context.features, wide(context.end)
    features[F.ABOVE], features[F.LEFT] = context.above[position], context.left[position]
    features[F.REGION] = context.region[position]
    features[F.AVERAGE] = context.averages[position] >> L.AVERAGE_BITS
    features[F.STEP] = context.step_sizes[position]
    features[F.REACH] = (wide(context.expected_end) - 2 * position) << 3
    zeros = position - 1 - end if position else end
    features[F.ZEROS] = size_of(tables, zeros << L.GUESS_BITS)
    features[F.ACTIVITY] = context.activity >> L.ACTIVITY_SHIFT
    features[F.EXCESS], features[F.BENEFIT] = context.excess, context.benefit
    features[F.AFTER_ZERO] = L.FEATURE_ONE if zeros else 0
    window = position if position else L.WINDOW + 1
    simd.store(features, F.EARLIER, simd.load(context.sizes, MARGIN + window - L.WINDOW, 16))


@kernel(inline=True)
def _gather_guesses(tables: Record, context: Record, position: int) -> None:
    """Fill `context.guesses` from their sources, in levels."""
    sources, known = tables.sources[position], context.known
    beside, over = wide(known[sources[_BESIDE]]), wide(known[sources[_OVER]])
    # In a block that is a row times a column, these three would give the sign.
    product = beside * over * wide(known[sources[_DIAGONAL]])
    known[L.SEPARABLE] = clamp(product, -1, 1) * min(abs(beside), abs(over))
    values = simd.cast(simd.gather(known, simd.load(sources, 0, 16)), np.int32)
    guesses = round_shift(values * wide(context.reciprocals[position]), GUESS_SHIFT)
    simd.store(context.guesses, 0, simd.minimum(simd.maximum(guesses, -L.INT16_MAX), L.INT16_MAX))


@kernel(inline=True)
def describe(tables: Record, context: Record, position: int) -> None:
    """Fill `context.features` and `context.guesses` for the coefficient at a position."""
    _describe_guesses(tables, context, position)
    _describe_sizes(tables, context, position)
    _gather_guesses(tables, context, position)
    features, at = context.features, MARGIN + max(position, 1)
    simd.store(features, F.AGREEMENTS, simd.load(context.agreements, 0, 8))
    simd.store(features, F.NEAR, simd.load(context.near, at - 2, 8))
    simd.store(features, F.GUIDED, simd.load(context.guided[0], at - 1, 4))
    simd.store(features, F.GUIDED + 4, simd.load(context.guided[1], at - 1, 4))


@kernel(inline=True)
def _note_agreements(context: Record, miss: int) -> None:
    """Count how well the sign of each guess has foretold what the edges missed in this block.

    Where a block's energy lies to one side, neighbouring frequencies agree in this way.
    """
    reach = min(abs(miss), L.INT16_MAX)
    agreed = simd.minimum(simd.maximum(simd.load(context.guesses, 0, 16), -reach), reach)
    gain = clamp(miss, -1, 1) * (_AGREEMENT_GAIN // (reach + _AGREEMENT_PRIOR))
    gained = simd.cast(round_shift(agreed * gain, _AGREEMENT_BITS), np.int16)
    agreements = simd.load(context.agreements, 0, 16)
    simd.store(context.agreements, 0, agreements - round_shift(agreements, 4) + gained)


@kernel(inline=True)
def note(tables: Record, context: Record, position: int, level: int) -> None:
    """Add what a coded level tells of the guesses to the context."""
    miss = miss_of(context, position, level)
    for guide in range(context.guides):
        note_slope(context, guide, miss)
    if position:
        size = size_of(tables, level << L.GUESS_BITS)
        miss_size = size_of(tables, (level << L.GUESS_BITS) - wide(context.best_guess))
        context.benefit += (size - miss_size - wide(context.benefit)) >> 3
        _note_agreements(context, in_levels(context, position, miss))
