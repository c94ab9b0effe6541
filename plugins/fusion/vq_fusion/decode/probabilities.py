"""Turns a block's features into the probabilities of its flags, slope and class.

Each feature adds one row of logits, and so does a bias that adapts to the tile's own symbols.
Logits are in 1/256 bit. Their sums wrap around in int16, but a trained model's are far too small
for that. A "choice" is a symbol with more than two values: the slope or the class.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.rangecoder import ONE, PROBABILITY_BITS
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..layout import FLAGS
from .arithmetic import item_size, quotient
from .border import gather
from .features import describe_border, describe_gradients, describe_neighbours
from .tables import DecoderTables
from .tile import group_of

MAX_COUNT = 1 << 14
"""The count that the most probable symbol of a choice gets."""
_MAX_GAP = 14 * 256
_BIAS_BITS = 8
_CHOICE_RATE = 40 << _BIAS_BITS
_FLAG_RATE = 24 << _BIAS_BITS
_BIAS_LIMIT = 1 << 20
_FLAG_RANGE = 384


def _flag_table() -> Array:
    """Tabulate a flag's probability by its logit in 1/32 bit, computed as in `choice_counts`."""
    gaps = 8 * np.arange(_FLAG_RANGE + 1)
    part = gaps & 255
    likely = (
        ONE
        * MAX_COUNT
        // (MAX_COUNT + ((MAX_COUNT - ((part * (11008 - 11 * part)) >> 8)) >> (gaps >> 8)))
    )
    return np.concatenate([ONE - likely[:0:-1], likely]).astype(np.uint16)


_FLAG_PROBABILITIES = _flag_table()


@kernel(inline=True)
def _bias(tile: Record, column: int) -> int:
    return wide(tile.biases[np.uint64(tile.bias_row + column)])


@kernel(inline=True)
def add_rows(
    table: Array, start: int, stride: int, rows: Array, count: int, lanes: int
) -> simd.Vec:
    """Return the sum of `count` rows of an int8 or int16 table of logits, as int32."""
    sums = simd.splat(np.int16(0), lanes)
    for which in range(count):
        row = simd.load(table, start + wide(rows[which]) * stride, lanes)
        sums += simd.cast(row, np.int16)
    return simd.cast(sums * (L.COMPACT_LOGIT_UNIT if item_size(table) == 1 else 1), np.int32)


@kernel(inline=True)
def _add_flag_logits(tables: DecoderTables, tile: Record, features: int) -> None:
    group = group_of(tables, tile)
    if group.is_compact:
        sums = add_rows(tables.compact, group.flags_at, FLAGS, tile.features, features, FLAGS)
    else:
        sums = add_rows(tables.words, group.flags_at, FLAGS, tile.features, features, FLAGS)
    simd.store(tile.logits, 0, sums + (simd.load(tile.biases, tile.bias_row, FLAGS) >> _BIAS_BITS))


@kernel(inner=True)
def prepare_block(tables: DecoderTables, tile: Record) -> None:
    """Compute the current block's border, its features, and the logits of its flags."""
    group = group_of(tables, tile)
    describe_neighbours(tables, group, tile)
    describe_gradients(tables, group, tile)
    gather(group, tile)
    describe_border(tables, group, tile)
    if tile.plane:
        _add_flag_logits(tables, tile, L.FEATURES[L.CHROMA])
    else:
        _add_flag_logits(tables, tile, L.FEATURES[L.LUMA])


@kernel(inline=True)
def _add_logits(tables: DecoderTables, tile: Record, features: int, first: int) -> None:
    group, biases = group_of(tables, tile), tile.bias_row + first
    start, stride = wide(group.logits_at), wide(group.logit_stride)
    # The last vector may run past the end of the row. The extra logits are never read.
    for column in range(0, stride, 16):
        if group.is_compact:
            sums = add_rows(tables.compact, start + column, stride, tile.features, features, 16)
        else:
            sums = add_rows(tables.words, start + column, stride, tile.features, features, 16)
        learnt = simd.load(tile.biases, biases + column, 16) >> _BIAS_BITS
        simd.store(tile.logits, first + column, sums + learnt)


@kernel(inner=True)
def find_logits(tables: DecoderTables, tile: Record) -> None:
    """Set `tile.logits` for the slopes and classes of a leaf block, after `prepare_block`."""
    if tile.plane:
        _add_logits(tables, tile, L.FEATURES[L.CHROMA], L.SLOPE)
    else:
        _add_logits(tables, tile, L.FEATURES[L.LUMA], L.CLASS)


@kernel(inline=True)
def greatest_logit(logits: Array, start: int, count: int) -> int:
    best = simd.load(logits, start, 8)
    for column in range(start + 8, start + count, 8):
        best = simd.maximum(best, simd.load(logits, column, 8))
    return simd.greatest(best)


@kernel(inner=True)
def choice_counts(tile: Record, start: int, count: int) -> int:
    """Turn `count` logits into `tile.counts`, at the same columns, and return their total."""
    top, totals = greatest_logit(tile.logits, start, count), simd.splat(np.int32(0), 8)
    for column in range(start, start + count, 8):
        gaps = simd.minimum(top - simd.load(tile.logits, column, 8), _MAX_GAP)
        # Approximate MAX_COUNT * 2 ** (-gap / 256) by a parabola in each octave.
        part = gaps & 255
        counts = (MAX_COUNT - ((part * (11008 - 11 * part)) >> 8)) >> (gaps >> 8)
        simd.store(tile.counts, column, counts)
        totals += counts
    return simd.total(totals)


@kernel(inner=True)
def adapt_choice(tile: Record, start: int, count: int, total: int, chosen: int) -> None:
    """Update the biases of a choice by one step of gradient descent on its cost."""
    row, share = wide(tile.bias_row), quotient(_CHOICE_RATE << 16, total)
    for column in range(start, start + count, 8):
        steps = (simd.load(tile.counts, column, 8) * share) >> 16
        biases = simd.load(tile.biases, row + column, 8) - steps
        simd.store(tile.biases, row + column, simd.maximum(biases, -_BIAS_LIMIT))
    raised = _bias(tile, start + chosen) + _CHOICE_RATE
    tile.biases[np.uint64(row + start + chosen)] = min(raised, _BIAS_LIMIT)


@kernel(inline=True)
def probability_of(logit: int) -> int:
    index = clamp((logit + 4) >> 3, -_FLAG_RANGE, _FLAG_RANGE) + _FLAG_RANGE
    return wide(_FLAG_PROBABILITIES[index])


@kernel(inline=True)
def flag_probability(tile: Record, column: int) -> int:
    """Return the probability that one of the block's flags is 1, after `prepare_block`."""
    return probability_of(wide(tile.logits[np.uint64(column)]))


@kernel(inline=True)
def coded_probability(group: Record, tile: Record, class_index: int) -> int:
    """Return the probability that a block of this class has any nonzero levels."""
    return probability_of(wide(tile.logits[L.CODED]) + wide(group.coded[np.uint64(class_index)]))


@kernel(inline=True)
def adapt_flag(tile: Record, column: int, probability: int, flag: int) -> None:
    """Update the bias of a flag by one step of gradient descent on its cost."""
    step = ((flag * ONE - probability) * _FLAG_RATE + ONE // 2) >> PROBABILITY_BITS
    bias = clamp(_bias(tile, column) + step, -_BIAS_LIMIT, _BIAS_LIMIT)
    tile.biases[np.uint64(tile.bias_row + column)] = bias
