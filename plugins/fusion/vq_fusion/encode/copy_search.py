"""Searches for a block copy vector, with hash chains.

Every 4x4 square of the source that is not flat is linked to the previous square with the same hash
of its coarsely quantized pixels. A block follows the chains of its cells with the fewest matches.
"""

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import block_copy
from ..decode.gradients import load_cell
from ..decode.state import PLANE, STRIDE
from ..decode.tile import corner_of
from . import decisions
from .bit_costs import adaptive_cost, flag_cost, tree_costs
from .search_state import HASH_BITS, INFINITE_COST

_NONE = -1
_MAX_REPEATS = 255
# Arbitrary multipliers for hashing the pixels of a square.
_FACTORS = np.array(
    [
        [28026, 21243, 17249, 9588, 10795, 2324, 3412, 1548],
        [6587, 26840, 21639, 29998, 17011, 20281, 31839, 24181],
    ],
    np.int16,
)
_MIXER = 0x9E3779B1
# Pixels are quantized to about four steps before hashing, so that similar squares match.
_HASH_SHIFT = 2
_STEP_SHIFT = L.STEP_BITS - L.PIXEL_BITS


@kernel(inner=True)
def index_plane(tile: Record, search: Record) -> None:
    """Build the hash chains in `search.earlier`, and store their lengths in `search.repeats`."""
    for at in range(0, 1 << HASH_BITS, 8):
        simd.store(search.latest, at, simd.splat(np.int32(_NONE), 8))
    step = max(wide(tile.base_step) >> _STEP_SHIFT, 4)
    shift = min(simd.bit_length(step) - 1 + _HASH_SHIFT, 10)
    for y in range(tile.height - L.CELL + 1):
        for place in range(y * STRIDE, y * STRIDE + tile.width - L.CELL + 1):
            square = load_cell(search.source, tile.plane * PLANE + place)
            search.repeats[place] = 0
            if simd.greatest(square) - simd.least(square) < step:
                continue
            total = simd.total(simd.multiply_pairs(square >> shift, simd.load(_FACTORS, 0, 16)))
            key = np.uint64(((total * _MIXER) >> 16) & ((1 << HASH_BITS) - 1))
            search.earlier[place] = earlier = search.latest[key]
            search.latest[key] = place
            if earlier != _NONE:
                search.repeats[place] = min(wide(search.repeats[earlier]) + 1, _MAX_REPEATS)


@kernel(inner=True)
def update_vector_costs(tile: Record, search: Record) -> None:
    tree_costs(tile.copy_states, block_copy.UP_TREE, block_copy.UP_BITS, search.up_bits)
    for up in range(2):
        tree_costs(
            tile.copy_states, block_copy.back_tree(up), block_copy.BACK_BITS, search.back_bits[up]
        )


@kernel(inner=True, fastmath=True)
def _error(tile: Record, search: Record, vector: int, limit: float) -> float:
    """Return the error of a copy in squared steps. Summing stops once it reaches `limit`."""
    own, copied, error = corner_of(tile), block_copy.source_of(tile, vector), 0.0
    unit = ((1 << _STEP_SHIFT) / tile.step) ** 2
    for y in range(0, tile.block_height * STRIDE, 2 * STRIDE):
        sums = simd.splat(np.int32(0), 4)
        for at in range(y, y + tile.block_width, 4):
            upper = simd.load(search.source, own + at, 4) - simd.load(tile.pixels, copied + at, 4)
            lower = simd.load(search.source, own + at + STRIDE, 4)
            misses = simd.join(upper, lower - simd.load(tile.pixels, copied + at + STRIDE, 4))
            sums += simd.multiply_pairs(misses, misses)
        error += unit * simd.total(simd.cast(sums, np.float32))
        if error >= limit:
            break
    return error


@kernel(inline=True)
def _try_vector(tile: Record, search: Record, vector: int, bits: float) -> None:
    """Make a valid vector the block's best, if its cost is the lowest so far."""
    limit = search.copy_error + search.block_lambda * (search.vector_bits - bits)
    error = _error(tile, search, vector, limit) if limit > 0 else INFINITE_COST
    if error < limit:
        search.vector, search.vector_bits, search.copy_error = vector, bits, error


@kernel(inner=True)
def _follow_chain(tile: Record, search: Record, anchor: int, bits: float) -> None:
    """Try the vectors from one of the block's cells to the squares in the cell's hash chain."""
    place = anchor
    for _ in range(int(search.max_matches)):
        place = wide(search.earlier[place])
        if place == _NONE:
            return
        up, back = anchor // STRIDE - place // STRIDE, anchor % STRIDE - place % STRIDE
        own = search.up_bits[(1 << block_copy.UP_BITS) + block_copy.UP_BIAS + up]
        own += search.back_bits[
            min(up, 1), (1 << block_copy.BACK_BITS) + block_copy.BACK_BIAS + back
        ]
        if block_copy.is_valid(tile, block_copy.vector_of(up, back)):
            _try_vector(tile, search, block_copy.vector_of(up, back), bits + own)


@kernel(inner=True)
def _rarest_cells(tile: Record, search: Record) -> tuple[int, int]:
    """Return the two cells of the block with the fewest matches, among those that have any."""
    first = second = _NONE
    fewest = next_fewest = _MAX_REPEATS + 1
    for y in range(tile.y, min(tile.y + tile.block_height, tile.height), L.CELL):
        for x in range(tile.x, min(tile.x + tile.block_width, tile.width), L.CELL):
            repeats = wide(search.repeats[y * STRIDE + x])
            if 0 < repeats < fewest:
                first, second, fewest, next_fewest = y * STRIDE + x, first, repeats, fewest
            elif 0 < repeats < next_fewest:
                second, next_fewest = y * STRIDE + x, repeats
    return first, second


@kernel(inner=True)
def try_copy(tile: Record, search: Record, limit: float) -> float:
    """Find the block's best vector, and try it with no levels."""
    search.vector, search.vector_bits, search.copy_error = 0, 0.0, INFINITE_COST
    known, bits = block_copy.candidates(tile), np.float64(flag_cost(tile.logits, L.IS_COPY, True))
    for which in range(block_copy.CANDIDATES):
        if known[which]:
            state = block_copy.candidate_state(tile, which)
            _try_vector(
                tile, search, known[which], bits + adaptive_cost(tile.copy_states, state, True)
            )
            bits += adaptive_cost(tile.copy_states, state, False)
    for anchor in _rarest_cells(tile, search):
        if anchor != _NONE:
            _follow_chain(tile, search, anchor, bits)
    bits = search.vector_bits + flag_cost(tile.logits, L.COPY_CODED, False)
    cost = search.copy_error + search.block_lambda * bits
    if cost >= limit:
        return limit
    decisions.put_leaf(search, L.COPY, 0, L.NO_SLOPE, 0)
    search.bits = cost / search.block_lambda
    return cost
