"""The kernels that encoder and decoder share: read a border, rank codewords, write a block.

A block is mirrored so that the neighbours that it is matched to lie above it and to its left. Its
border is the row above, the column to the left, the second row above and the second column to the
left, in that order.

A sort key holds a codeword's side-match distortion in its high bits and the codeword's index in its
low bits, so no two keys are equal.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.fixed_point import clamp, round_shift
from vqcore.toolkit.products import GROUP, group_products, repeated_pair
from vqcore.toolkit.simd import wide

from .codebooks import (
    EDGES_AT,
    FIRST,
    INDEX_BITS,
    MAX_DISTORTION,
    PREDICTOR_AT,
    PREDICTOR_BITS,
    SIZE,
    SQUARED,
    WORDS_AT,
    PackedCodebooks,
)
from .layout import DIAGONAL, LEFT, LOWER, REGION, SIDE, TOP, UPPER

NO_KEY = (1 << 31) - 1
INDEX_MASK = (1 << INDEX_BITS) - 1


class MirroredBlock(NamedTuple):
    """A mirrored block: its first pixel, and the steps (±1) to its next row and column."""

    y: int
    x: int
    down: int
    right: int
    side: int
    on_diagonal: bool
    """True for a block on the diagonal, which has no decoded neighbours."""


class MatchState(NamedTuple):
    """Scratch arrays that describe the current block."""

    border: Array
    """The block's border. The plain match compares the first half."""
    smooth: Array
    """The border extrapolated to the block's boundary, which the smooth match compares."""
    prediction: Array
    """The prediction that a codeword is added to."""
    keys: Array
    lanes: Array  # 0 to GROUP - 1


def new_state(packed: PackedCodebooks) -> MatchState:
    """Allocate scratch arrays that are large enough for any of the codebooks."""
    keys = np.zeros(int(packed.table[:, SIZE].max()) + GROUP, np.int32)
    short = (np.zeros(size, np.int16) for size in (64, 32, 256))
    return MatchState._make(map(simd.aligned, (*short, keys, np.arange(GROUP, dtype=np.int32))))


@kernel(inline=True)
def mirror_node(nodes: Array, node: int) -> MirroredBlock:
    """Return the position and orientation of one row of `nodes`."""
    side, region = wide(nodes[node, SIDE]), wide(nodes[node, REGION])
    flip_rows, flip_columns = wide(region == UPPER), wide(region == LOWER)
    y, x = (
        wide(nodes[node, TOP]) + flip_rows * (side - 1),
        wide(nodes[node, LEFT]) + flip_columns * (side - 1),
    )
    return MirroredBlock(y, x, 1 - 2 * flip_rows, 1 - 2 * flip_columns, side, region == DIAGONAL)


@kernel(inline=True)
def _read_lines(
    reconstruction: Array, at: int, along: int, away: int, side: int, lines: Array
) -> int:
    """Copy the line that starts at flat index `at`, and the line beyond it, into `lines`.

    Return the sum of the first line.
    """
    total = 0
    # Pixels are stored two at a time, so that the side match's loads of pairs can be forwarded from
    # these stores.
    for i in range(0, side, 2):
        near = simd.join(simd.load(reconstruction, at, 1), simd.load(reconstruction, at + along, 1))
        far = simd.join(
            simd.load(reconstruction, at + away, 1), simd.load(reconstruction, at + away + along, 1)
        )
        simd.store(lines, i, simd.cast(near, np.int16))
        simd.store(lines, 2 * side + i, simd.cast(far, np.int16))
        total += simd.total(simd.cast(near, np.int32))
        at += 2 * along
    return total


@kernel(inline=True)
def read_border(reconstruction: Array, block: MirroredBlock, border: Array) -> int:
    """Fill `border` and return the mean of its first half.

    A side that lies outside the tile, or is not yet decoded, is filled with one pixel's value.
    """
    y, x, down, right, side, on_diagonal = block
    height, width = reconstruction.shape
    above = not on_diagonal and 0 <= y - down < height
    beside = not on_diagonal and 0 <= x - right < width
    at, below = y * width + x, down * width
    if not (above or beside or (y and x)):
        border[: 4 * side] = 128
        return 128
    substitute = at - below if above else at - right if beside else at - width - 1
    upper = (at - below, right, -below) if above else (substitute, 0, 0)
    left = (at - right, below, -right) if beside else (substitute, 0, 0)
    total = _read_lines(reconstruction, upper[0], upper[1], upper[2], side, border)
    total += _read_lines(reconstruction, left[0], left[1], left[2], side, border[side:])
    return total + side >> simd.bit_length(side)


@kernel(inline=True)
def prepare_block(
    reconstruction: Array,
    block: MirroredBlock,
    packed: PackedCodebooks,
    book: int,
    state: MatchState,
) -> None:
    """Set the state's border, its extrapolation and the prediction for a block."""
    side, at = block.side, wide(packed.table[book, PREDICTOR_AT])
    level = read_border(reconstruction, block, state.border)
    if at < 0:
        level = 0
    for start in range(0, 2 * side, 2):
        near = simd.load(state.border, start, 2) - level
        far = simd.load(state.border, 2 * side + start, 2) - level
        simd.store(state.border, start, near)
        simd.store(state.border, 2 * side + start, far)
        simd.store(state.smooth, start, near * 3 - far)
    for start in range(0, side * side, GROUP):
        prediction = simd.splat(np.int32(0), GROUP)
        if at >= 0:
            sums = group_products(state.border, 4 * side, packed.predictors, at + start * 4 * side)
            prediction = round_shift(sums, PREDICTOR_BITS) + level
        simd.store(
            state.prediction,
            start,
            simd.cast(simd.minimum(simd.maximum(prediction, 0), 255), np.int16),
        )


@kernel(inline=True)
def _plain_distortions(border: Array, dims: int, edges: Array, at: int) -> simd.Vec:
    sums = simd.splat(np.int32(0), GROUP)
    for dim in range(0, dims, 2):
        gap = simd.load(edges, at + dim * GROUP, 64) - repeated_pair(border, dim)
        sums += simd.multiply_pairs(gap, gap)
    return sums


@kernel(inline=True)
def _smooth_distortions(
    smooth: Array, dims: int, edges: Array, at: int, gains: simd.Vec
) -> simd.Vec:
    # A lane sums at most 16 differences of at most 2040 each, which fits int16.
    sums = simd.splat(np.int16(0), 64)
    for dim in range(0, dims, 2):
        gap = simd.load(edges, at + dim * GROUP, 64) - repeated_pair(smooth, dim)
        sums += simd.maximum(gap, 0 - gap)
    return simd.multiply_pairs(sums, gains) >> 8


@kernel(inner=True)
def make_keys(packed: PackedCodebooks, book: int, side: int, state: MatchState) -> int:
    """Set the state's sort keys for one codebook, and return the smallest."""
    first, dims = wide(packed.table[book, FIRST]), 2 * side
    edges_at, squared = wide(packed.table[book, EDGES_AT]), packed.table[book, SQUARED]
    least, indices = simd.splat(np.int32(NO_KEY), GROUP), simd.load(state.lanes, 0, GROUP)
    for start in range(0, wide(packed.table[book, SIZE]), GROUP):
        at = edges_at + start * dims
        if squared:
            found = _plain_distortions(state.border, dims, packed.edges, at)
        else:
            gains = simd.load(packed.gains, 2 * (first + start), 64)
            found = _smooth_distortions(state.smooth, dims, packed.edges, at, gains)
        found += simd.load(packed.biases, first + start, GROUP)
        keys = simd.minimum(found, MAX_DISTORTION) << INDEX_BITS | indices + start
        simd.store(state.keys, start, keys)
        least = simd.minimum(least, keys)
    return simd.least(least)


@kernel(inline=True)
def count_below(keys: Array, size: int, limit: int) -> int:
    """Count the keys below `limit`. If `limit` is itself a key, the count is its rank."""
    counts = simd.splat(np.int32(0), GROUP)
    for start in range(0, size, GROUP):
        counts -= simd.load(keys, start, GROUP) - limit >> 31
    return simd.total(counts)


@kernel(inline=True)
def _least_from(keys: Array, size: int, low: int) -> int:
    # Keys below `low` drop out, because their unsigned differences wrap around to large values.
    least = simd.splat(np.uint32(NO_KEY), GROUP)
    for start in range(0, size, GROUP):
        least = simd.minimum(least, simd.cast(simd.load(keys, start, GROUP) - low, np.uint32))
    return simd.least(least) + low


@kernel(inline=True)
def word_of_rank(
    packed: PackedCodebooks, book: int, side: int, state: MatchState, rank: int
) -> int:
    """Return the index of the codeword that has the given rank.

    An interpolation search on the keys' values finds it without sorting the keys.
    """
    size = wide(packed.table[book, SIZE])
    low = make_keys(packed, book, side, state)
    if not rank:
        return low & INDEX_MASK
    low, below, high, up_to = low + 1, 1, 0, 0
    stride = (low >> 1) + (16 << INDEX_BITS)
    while rank - below > 1:
        if high:
            # Interpolate, but stay away from the ends so that every step shrinks the interval by at
            # least an eighth.
            fraction = clamp(((rank - below) << 8) // (up_to - below), 32, 224)
            middle = low + max((high - low) * fraction >> 8, 1)
        else:
            middle, stride = min(low + stride, NO_KEY), stride * 2
        count = count_below(state.keys, size, middle)
        if count <= rank:
            low, below = middle, count
        else:
            high, up_to = middle, count
    for _ in range(rank - below + 1):
        low = _least_from(state.keys, size, low) + 1
    return low - 1 & INDEX_MASK


@kernel(inline=True)
def dequantize_offset(offset: int, step: int, side: int) -> int:
    """Return the grey levels that an offset adds. `step` is in units of the orthonormal DC."""
    size = abs(offset) * max(step, side) + (side >> 1) >> simd.bit_length(side) - 1
    return size if offset >= 0 else -size


@kernel(inline=True)
def _four_pixels(prediction: Array, place: int, words: Array, at: int, brightness: int) -> simd.Vec:
    values = simd.load(prediction, place, 4) + simd.load(words, at + place, 4) + brightness
    return simd.cast(simd.minimum(simd.maximum(values, 0), 255), np.uint8)


@kernel(inline=True)
def reconstruct_block(
    reconstruction: Array,
    block: MirroredBlock,
    packed: PackedCodebooks,
    book: int,
    word: int,
    brightness: int,
    prediction: Array,
) -> None:
    """Write a block as its prediction, plus a codeword, plus `brightness` grey levels."""
    y, x, down, right, side, _ = block
    at = wide(packed.table[book, WORDS_AT]) + word * side * side
    # A larger value would give the same clipped pixels, and this range keeps the sums in int16.
    brightness, width = clamp(brightness, -1024, 1024), reconstruction.shape[1]
    if side == 2:
        pixels = _four_pixels(prediction, 0, packed.words, at, brightness)
        simd.store(reconstruction, y * width + x, simd.pick(pixels, 0x10, 2))
        simd.store(reconstruction, (y + 1) * width + x, simd.pick(pixels, 0x32, 2))
        return
    for place in range(0, side * side, 4):
        row, column = place >> simd.bit_length(side) - 1, place & side - 1
        pixels, line = (
            _four_pixels(prediction, place, packed.words, at, brightness),
            (y + row * down) * width,
        )
        if right > 0:
            simd.store(reconstruction, line + x + column, pixels)
        else:
            simd.store(reconstruction, line + x - column - 3, simd.permute(pixels, 0x0123))
