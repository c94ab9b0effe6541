"""Predicts from the source pixels which splits and classes will win, so that the rest are pruned.

The prediction is the decoder's logits plus one row of the model's array `hints` for each feature of
the block's own pixels. The features are the gradient classes of the block and of its quarters, the
balance of detail between its halves, and the amount of detail. The decoder never uses them.
"""

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode.arithmetic import log16
from ..decode.gradients import classify
from ..decode.probabilities import add_rows
from ..decode.state import PLANE, STRIDE
from ..decode.tables import DecoderTables
from ..decode.tile import corner_of, group_of
from ..layout import FLAGS
from .tables import EncoderTables, costs_of

_FEATURES = len(L.SOURCE_FEATURE_SIZES)
_ROWS = np.cumsum((0, *L.SOURCE_FEATURE_SIZES))
_BALANCE, _DETAIL = 5, 6
# Pixels are shifted right by this many bits, so that a region's sums fit in int32.
_PIXEL_SHIFT = 3


@kernel(inner=True)
def sum_gradients(tile: Record, search: Record) -> None:
    """Make `search.gradients` a summed-area table over the region's 2x2 squares.

    With u and v as in `decode.gradients`, its four lanes hold the sums of u * u, v * v and u * v,
    and an unused value.
    """
    corner = tile.plane * PLANE + tile.top * STRIDE + tile.left
    for y in range(L.REGION - 1):
        row, sums = corner + y * STRIDE, simd.splat(np.int32(0), 4)
        for x in range(L.REGION - 1):
            upper = simd.load(search.source, row + x, 2)
            square = simd.join(upper, simd.load(search.source, row + x + STRIDE, 2))
            square = simd.cast(square, np.int32) >> _PIXEL_SHIFT
            diagonals = simd.permute(square, 0x1313) - simd.permute(square, 0x2020)
            sums += diagonals * simd.permute(diagonals, 0x0110)
            at = 4 * (y * L.REGION + x + 1)
            simd.store(
                search.gradients, at + 4 * L.REGION, sums + simd.load(search.gradients, at, 4)
            )


@kernel(inline=True)
def gradient_sums(search: Record, top: int, left: int, down: int, across: int) -> simd.Vec:
    """Return the sums over a rectangle of the region's squares."""
    upper = 4 * (top * L.REGION + left)
    lower, table = upper + 4 * down * L.REGION, search.gradients
    right = simd.load(table, lower + 4 * across, 4) - simd.load(table, upper + 4 * across, 4)
    return right - simd.load(table, lower, 4) + simd.load(table, upper, 4)


@kernel(inline=True)
def _gradient_class(tile: Record, sums: simd.Vec, squares: int) -> tuple[int, int]:
    """Return the gradient class and the energy, given the `gradient_sums` of some squares."""
    scale = 2 * (_PIXEL_SHIFT - 1)
    falling = simd.total(simd.pick(sums, 0, 1)) << scale
    rising = simd.total(simd.pick(sums, 1, 1)) << scale
    product, energy = simd.total(simd.pick(sums, 2, 1)) << scale, falling + rising
    return classify(energy, 2 * product, falling - rising, squares, wide(tile.log_step)), energy


@kernel(inline=True)
def _ratio(one: int, other: int) -> int:
    return clamp((log16(one) - log16(other) + 54) // 12, 0, 8)


@kernel(inner=True)
def describe(tile: Record, search: Record) -> None:
    """Set `search.source_features`, after `probabilities.prepare_block`."""
    top, left, features = wide(tile.y - tile.top), wide(tile.x - tile.left), search.source_features
    down, across = wide(tile.block_height) // 2, wide(tile.block_width) // 2
    squares = (2 * down - 1) * (2 * across - 1)
    whole, energy = _gradient_class(
        tile, gradient_sums(search, top, left, 2 * down - 1, 2 * across - 1), squares
    )
    features[0] = whole
    # Start from a floor, so that detail far below the step does not affect the balance.
    upper = lower = before = after = 1 + ((wide(tile.step * tile.step) * down * across) >> 12)
    for quarter in range(4):
        y, x = top + (quarter >> 1) * (down - 1), left + (quarter & 1) * (across - 1)
        own_class, part = _gradient_class(
            tile, gradient_sums(search, y, x, down, across), down * across
        )
        features[1 + quarter] = _ROWS[1 + quarter] + own_class
        upper, lower = upper + part * (1 - (quarter >> 1)), lower + part * (quarter >> 1)
        before, after = before + part * (1 - (quarter & 1)), after + part * (quarter & 1)
    features[_BALANCE] = _ROWS[_BALANCE] + 9 * _ratio(upper, lower) + _ratio(before, after)
    detail = clamp((log16(energy + 1) - log16(squares) - 2 * tile.log_step + 264) >> 3, 0, 23)
    middle = simd.total(simd.load(search.source, corner_of(tile) + down * STRIDE + across, 1))
    jump = clamp((log16(abs(middle - wide(tile.border_mean)) + 1) - tile.log_step + 96) >> 4, 0, 3)
    features[_DETAIL] = _ROWS[_DETAIL] + 4 * detail + jump


@kernel(inner=True)
def predict_flags(costs: EncoderTables, tile: Record, search: Record) -> None:
    """Set the columns of the flags in `search.predicted_logits`."""
    start = wide(costs_of(costs, tile).flag_hints_at)
    sums = add_rows(costs.hints, start, FLAGS, search.source_features, _FEATURES, FLAGS)
    simd.store(search.predicted_logits, 0, simd.load(tile.logits, 0, FLAGS) + sums)


@kernel(inner=True)
def predict_classes(
    tables: DecoderTables, costs: EncoderTables, tile: Record, search: Record
) -> None:
    """Set the columns of the classes in `search.predicted_logits`, after `find_logits`."""
    group = group_of(tables, tile)
    stride, classes = wide(group.logit_stride), wide(group.classes)
    start = wide(costs_of(costs, tile).hints_at) + stride - classes
    for column in range(0, classes, 16):
        sums = add_rows(costs.hints, start + column, stride, search.source_features, _FEATURES, 16)
        logits = simd.load(tile.logits, L.CLASS + column, 16)
        simd.store(search.predicted_logits, L.CLASS + column, logits + sums)
