"""Searches the vectors of a predicted frame, on grey copies of it and of the previous frame.

A square tries its neighbours' vectors and the shifts of the whole frame, and refines the best by a
diamond search. Costs are in bits, with distortion converted at the quantizer's exchange rate.
"""

import math
from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import motion
from ..decode.compensation import COMPENSATION_STATE, ROW, as_frame, predict_block
from ..decode.motion import SMOOTHED, MotionField
from ..layout import BLOCKS_ACROSS
from ..layout import MOTION_BLOCK as BLOCK

_SHIFTS = 4
_SMALLEST_FOR_SHIFTS = 16
_DIAMOND = (0, 1), (0, -1), (1, 0), (-1, 0)
_MAX_MOVES = 6
_PIXEL = 1 << L.MOTION_BITS
_SPLIT_BITS = 2.0
_INTRA_BITS = 4.0  # for the means of a block's cells
_NEGLIGIBLE_BITS = 6.0  # A square whose prediction costs less is not searched any further.
_MEAN_DISCOUNT = 7 / 8  # A cell's mean error is cheap to code, beside its other errors.


class MotionSearch(NamedTuple):
    """What the kernels read."""

    source: Array  # uint8 (height, width), padded to whole regions
    previous: Array  # uint8 (height, width, 1)
    shifts: Array  # vectors that every square tries
    noise: float  # the squared error of a pixel from which coding it pays


def search(source: Array, previous: Array, field: MotionField, noise: float) -> None:
    """Find the vectors of the blocks that are not still, and the regions that are better without.

    `field.kinds` must say `STILL` or `CODED_MOTION`.
    """
    padded = np.pad(source, [(0, -side % L.REGION) for side in source.shape], "edge")
    shifts = _shifts(source, previous, field.kinds != L.STILL)
    inputs = MotionSearch(padded, as_frame(previous), shifts, noise)
    _search_field(COMPENSATION_STATE.new(), inputs, field)


def _shifts(source: Array, previous: Array, changed: Array) -> Array:
    """Return zero and the likeliest shifts of what changed, as found by phase correlation."""
    height, width = source.shape
    if min(height, width) < _SMALLEST_FOR_SHIFTS:
        return np.zeros((1, 2), np.int64)
    mask = changed.repeat(BLOCK, 0).repeat(BLOCK, 1)[:height, :width]
    now, before = (
        np.fft.rfft2(np.where(mask, each - np.float32(each[mask].mean()), 0))
        for each in (source, previous)
    )
    product = before * now.conj()
    scores = np.fft.irfft2(product / (np.abs(product) + 1), source.shape).ravel()
    best = np.argpartition(scores, -_SHIFTS)[-_SHIFTS:]
    size = np.array(source.shape)
    shifts = (np.transpose(np.unravel_index(np.sort(best), source.shape)) + size // 2) % size
    return np.concatenate([[(0, 0)], _PIXEL * (shifts - size // 2)], dtype=np.int64).copy()


@kernel(inner=True, fastmath=True)
def _residual_bits(
    inputs: MotionSearch, block: Array, row: int, column: int, discount: float
) -> float:
    """Estimate the cost of coding a block less its prediction, by rate-distortion theory."""
    stride, product = inputs.source.shape[1], 1.0
    for top in range(0, BLOCK, L.CELL):
        sums = squares = simd.splat(np.int32(0), BLOCK)
        for y in range(top, top + L.CELL):
            wanted = simd.load(inputs.source, (BLOCK * row + y) * stride + BLOCK * column, BLOCK)
            errors = simd.cast(wanted, np.int32) - simd.load(block, y * ROW, BLOCK)
            sums, squares = sums + errors, squares + errors * errors
        means = simd.cast(simd.add_pairs(simd.add_pairs(sums)), np.float32) / L.CELL_AREA
        powers = simd.cast(simd.add_pairs(simd.add_pairs(squares)), np.float32) / L.CELL_AREA
        ratios = (powers - means * means * np.float32(discount)) / np.float32(inputs.noise) + 1
        product *= simd.least(ratios) * simd.greatest(ratios)  # There are two, side by side.
    return L.CELL_AREA / 2 * math.log2(product)


@kernel(inner=True, fastmath=True)
def _vector_bits(field: MotionField, row: int, column: int, vector: int) -> float:
    first, second = motion.candidates(field, row, column)
    if vector == first:
        return 1.0
    if vector == second:
        return 2.5
    (down, right), (expected_down, expected_right) = motion.parts_of(vector), motion.parts_of(first)
    return 4 + 2 * math.log2((1 + abs(down - expected_down)) * (1 + abs(right - expected_right)))


class _Square(NamedTuple):
    row: int
    column: int
    side: int


class _Choice(NamedTuple):
    bits: float
    vector: int


@kernel(inner=True)
def _better(
    work: Record,
    inputs: MotionSearch,
    field: MotionField,
    square: _Square,
    vector: int,
    best: _Choice,
) -> _Choice:
    """Return the choice of this vector if it is cheaper than the best so far, or else that one."""
    if vector == best.vector and best.bits < math.inf:
        return best
    bits = _vector_bits(field, square.row, square.column, vector)
    for block in range(square.side**2):
        row, column = square.row + block // square.side, square.column + block % square.side
        if bits < best.bits and field.kinds[row, column] != L.STILL:
            predict_block(work, inputs.previous, row, column, vector, work.block)
            bits += _residual_bits(inputs, work.block, row, column, _MEAN_DISCOUNT)
    return _Choice(bits, vector) if bits < best.bits else best


@kernel(inner=True)
def _refined(
    work: Record, inputs: MotionSearch, field: MotionField, square: _Square, best: _Choice
) -> _Choice:
    """Run a diamond search with ever shorter steps. Larger squares start with longer ones."""
    step, moves = square.side * _PIXEL, 0
    while step and best.bits > _NEGLIGIBLE_BITS:
        centre, (down, right) = best.vector, motion.parts_of(best.vector)
        if step >= _PIXEL:  # Whole pixels are much quicker to try.
            down, right = (down + _PIXEL // 2) & -_PIXEL, (right + _PIXEL // 2) & -_PIXEL
        for y, x in _DIAMOND:
            vector = motion.vector_of(down + step * y, right + step * x, centre & SMOOTHED)
            best = _better(work, inputs, field, square, vector, best)
        moves += 1
        if best.vector == centre or moves == _MAX_MOVES:
            step, moves = step // 2, 0
    return best


@kernel(inner=True)
def _search_square(
    work: Record, inputs: MotionSearch, field: MotionField, square: _Square, parent: int
) -> _Choice:
    """Find and set one vector for a square. `parent` is that of the square around it."""
    if not motion.has_moving_block(field.kinds, square.row, square.column, square.side):
        motion.fill(field.vectors, square.row, square.column, square.side, parent)
        return _Choice(0.0, parent)
    best = _Choice(math.inf, 0)
    left, above = motion.candidates(field, square.row, square.column)
    for vector in (left, above, parent):
        best = _better(work, inputs, field, square, vector, best)
    for which in range(len(inputs.shifts)):
        vector = motion.vector_of(inputs.shifts[which, 0], inputs.shifts[which, 1], 0)
        best = _better(work, inputs, field, square, vector, best)
    best = _refined(work, inputs, field, square, best)
    # Blurring removes what an object has left behind, and noise, more cheaply than a residual can.
    best = _better(work, inputs, field, square, best.vector ^ SMOOTHED, best)
    motion.set_vector(field, square.row, square.column, square.side, best.vector)
    return best


@kernel(inner=True)
def _cheaper(field: MotionField, square: _Square, whole: _Choice, split_bits: float) -> float:
    """Go back to a square's single vector, unless its parts have cost less."""
    if whole.bits <= split_bits:
        motion.set_vector(field, square.row, square.column, square.side, whole.vector)
    return min(whole.bits, split_bits)


@kernel(inline=True)
def _part(square: _Square, which: int) -> _Square:
    side = square.side // 2
    return _Square(square.row + side * (which >> 1), square.column + side * (which & 1), side)


@kernel(inner=True)
def _search_quarter(
    work: Record, inputs: MotionSearch, field: MotionField, square: _Square, parent: int
) -> float:
    whole, bits = _search_square(work, inputs, field, square, parent), _SPLIT_BITS
    if whole.bits <= 2 * _NEGLIGIBLE_BITS:
        return whole.bits
    for which in range(4):
        bits += _search_square(work, inputs, field, _part(square, which), whole.vector).bits
    return _cheaper(field, square, whole, bits)


@kernel(inner=True)
def _search_region(
    work: Record, inputs: MotionSearch, field: MotionField, square: _Square
) -> float:
    whole, bits = _search_square(work, inputs, field, square, wide(field.work[0].last)), _SPLIT_BITS
    if whole.bits <= 2 * _NEGLIGIBLE_BITS:
        return whole.bits
    for which in range(4):
        bits += _search_quarter(work, inputs, field, _part(square, which), whole.vector)
    return _cheaper(field, square, whole, bits)


@kernel(inner=True)
def _intra_bits(work: Record, inputs: MotionSearch, field: MotionField, square: _Square) -> float:
    """Estimate the cost of a region without prediction, from the variances of its cells."""
    bits = 0.0
    for at in range(0, BLOCK * ROW, BLOCK):
        simd.store(work.block, at, simd.splat(np.int32(0), BLOCK))
    for row in range(square.row, square.row + square.side):
        for column in range(square.column, square.column + square.side):
            if field.kinds[row, column] != L.STILL:
                bits += _residual_bits(inputs, work.block, row, column, 1.0) + _INTRA_BITS
    return bits


@kernel
def _search_field(state: Array, inputs: MotionSearch, field: MotionField) -> None:
    for top in range(0, len(field.kinds), BLOCKS_ACROSS):
        for left in range(0, field.kinds.shape[1], BLOCKS_ACROSS):
            square, kind = _Square(top, left, BLOCKS_ACROSS), L.STILL
            if motion.has_moving_block(field.kinds, square.row, square.column, square.side):
                bits = _search_region(state[0], inputs, field, square)
                is_new = _intra_bits(state[0], inputs, field, square) < bits
                kind = L.INTRA if is_new else L.CODED_MOTION
            field.regions[top // BLOCKS_ACROSS, left // BLOCKS_ACROSS] = kind
