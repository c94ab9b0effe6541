"""Chooses the best way to code the current block as a leaf, and appends it to the decisions.

Each class that `mode_prediction` finds likely enough gets a quick estimate of its cost, and the
best few go through the trellis. Each `_try_*` function takes `limit`, the cost to beat, and returns
a lower cost if it finds one, or else `limit`.
"""

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import block_copy, probabilities, tree
from ..decode.arithmetic import lowest_bit
from ..decode.border import set_predictor_input, slope_of
from ..decode.tables import DecoderTables
from ..decode.tile import group_of
from . import copy_search, decisions, estimates, mode_prediction, palette_search, trellis
from .bit_costs import bit_cost, cheapest, choice_costs, flag_cost
from .search_state import INFINITE_COST
from .tables import EncoderTables
from .transform import transform_block

# The coefficients that a block cannot code may hold this much energy, in squared steps, without any
# of them being large enough for a smaller block to code.
_NOISE_ENERGY = 12.0
_SLOPE_MARGIN = 0.4
_LAST_WINNER_BONUS = 3 * 256
# A copy whose error is below this many squared steps is not worth a residual.
_MIN_COPY_ERROR = 3.0
_DITHER_BITS, _HASH_FACTOR = 4.5, 0x2C1B3C6D


@kernel(inline=True)
def _is_close(search: Record, estimate: float, best: float) -> bool:
    """Tell whether an estimate is near enough to the best cost to be worth a trial."""
    return estimate <= best + search.trial_margin * (best + 6)


@kernel(inline=True)
def _dither(search: Record, block: int, class_index: int) -> float:
    """Return the pseudo-random bits that a retry adds to a class's cost.

    They come from a hash, so that encoding is deterministic.
    """
    mixed = wide(search.seed)
    for part in (block, wide(class_index), 0):
        mixed = ((mixed ^ (mixed >> 15) ^ part) * _HASH_FACTOR) & 0xFFFFFFFF
    return _DITHER_BITS * (mixed / 2**32 - 0.5)


@kernel(inner=True)
def _list_classes(tables: DecoderTables, costs: EncoderTables, tile: Record, search: Record) -> int:
    """List the likely classes in `search.candidates`, likeliest first, and return their number."""
    classes, block = wide(group_of(tables, tile).classes), wide(tile.block)
    mode_prediction.predict_classes(tables, costs, tile, search)
    top = probabilities.greatest_logit(search.predicted_logits, L.CLASS, classes)
    # Other splits can lead to the same block, and the class that won then is likely to win again.
    last_winner = search.last_winners[tree.shape_of(block), tree.cell_of(block)] - 1
    if last_winner >= 0:
        search.predicted_logits[L.CLASS + last_winner] = top = top + min(
            _LAST_WINNER_BONUS, int(128 * search.class_prune_bits)
        )
    floor, count = np.int32(top - 1 - int(256 * search.class_prune_bits)), 0
    for first in range(0, classes, 8):
        likely = simd.less_bits(floor, simd.load(search.predicted_logits, L.CLASS + first, 8))
        while likely:
            search.candidates[count] = class_index = first + lowest_bit(likely)
            if search.predicted_logits[L.CLASS + class_index] == top:
                search.candidates[0], search.candidates[count] = class_index, search.candidates[0]
            count, likely = count + 1, likely & (likely - 1)
    return count


@kernel(inner=True)
def _try_class(
    tables: DecoderTables,
    costs: EncoderTables,
    tile: Record,
    search: Record,
    which: int,
    limit: float,
) -> float:
    """Try one of `search.candidates`, with the mode and the slope that are set in `tile`."""
    group, class_index = group_of(tables, tile), search.candidates[which]
    for at in range(0, group.head, 16):
        simd.store(search.values, at, simd.load(search.components, which * L.MAX_HEAD + at, 16))
    bits = with_levels = search.choice_bits[L.CLASS + class_index]
    without = INFINITE_COST  # A copy has a class only if it has levels.
    if tile.mode == L.TRANSFORM:
        probability = probabilities.coded_probability(group, tile, class_index)
        with_levels += bit_cost(probability, True)
        without = bits + bit_cost(probability, False)
    fixed = search.block_lambda * with_levels
    energy, cost, end = trellis.find_path(tables, costs, tile, search, class_index, limit - fixed)
    bare = energy + search.block_lambda * without
    if min(bare, cost + fixed) >= limit:
        return limit
    length = 0
    if cost + fixed < bare:
        length = trellis.trace(search, end, search.decisions, search.written + decisions.FIELDS)
    decisions.put_leaf(search, wide(tile.mode), class_index, wide(tile.slope_symbol), length)
    search.bits = bits + 4 * (length > 0) + length
    return min(bare, cost + fixed)


@kernel(inner=True)
def _try_classes(
    tables: DecoderTables,
    costs: EncoderTables,
    tile: Record,
    search: Record,
    count: int,
    limit: float,
) -> float:
    """Try the first `count` of `search.candidates`, with the mode and slope set in `tile`."""
    slope = L.MAX_SLOPE if tile.mode == L.COPY else slope_of(tile, wide(tile.slope_symbol))
    tail_energy = estimates.subtract_reference(tables, tile, search, slope)
    search.tail_energy = tail_energy
    if tail_energy >= limit:
        return limit
    count = estimates.shortlist(tables, costs, tile, search, count)
    estimates.estimate_classes(
        tables, costs, tile, search, count, wide(group_of(tables, tile).head)
    )
    least, best = search.estimates[cheapest(search.estimates, count)], limit - tail_energy
    for _ in range(int(search.trellis_trials)):
        which = cheapest(search.estimates, count)
        if not _is_close(search, search.estimates[which], min(least, best)):
            break
        search.estimates[which] = INFINITE_COST
        best = _try_class(tables, costs, tile, search, which, best)
    if best == limit - tail_energy:
        return limit
    # Smaller blocks can code all their coefficients, so uncoded energy favours a split.
    search.bits += max(tail_energy - _NOISE_ENERGY, 0)
    return best + tail_energy


@kernel(inline=True)
def _with_overhead(limit: float, cost: float, overhead: float) -> float:
    """Add `overhead` back to a cost that was searched with `limit - overhead` as its limit.

    If nothing beat that limit, return `limit` exactly, so that rounding never looks like a gain.
    """
    return limit if cost >= limit - overhead else cost + overhead


@kernel(inner=True)
def _try_transform(
    tables: DecoderTables,
    costs: EncoderTables,
    tile: Record,
    search: Record,
    count: int,
    limit: float,
) -> float:
    group, bits = group_of(tables, tile), 0.0
    if tile.screen:
        bits = flag_cost(tile.logits, L.IS_COPY, False) + flag_cost(
            tile.logits, L.IS_PALETTE, False
        )
    tile.mode, tile.slope_symbol = L.TRANSFORM, L.NO_SLOPE
    transform_block(tables, costs, tile, search)
    if tile.plane:
        choice_costs(tile, search, L.SLOPE, L.SLOPE_SYMBOLS)
        estimates.estimate_slopes(tables, tile, search, search.candidates[0])
    least = INFINITE_COST
    for _ in range(int(search.slope_trials) if tile.plane else 1):
        overhead = search.block_lambda * bits
        if tile.plane:
            tile.slope_symbol = symbol = cheapest(search.slope_estimates, L.SLOPE_SYMBOLS)
            if search.slope_estimates[symbol] > least + _SLOPE_MARGIN * search.trial_margin * (
                least + 6
            ):
                break
            least = min(least, search.slope_estimates[symbol])
            search.slope_estimates[symbol] = INFINITE_COST
            overhead += search.block_lambda * search.choice_bits[L.SLOPE + symbol]
        set_predictor_input(group, tile, slope_of(tile, wide(tile.slope_symbol)))
        cost = _try_classes(tables, costs, tile, search, count, limit - overhead)
        limit = _with_overhead(limit, cost, overhead)
    return limit


@kernel(inner=True)
def _try_copy_with_residual(
    tables: DecoderTables,
    costs: EncoderTables,
    tile: Record,
    search: Record,
    count: int,
    limit: float,
) -> float:
    """Try the best copy with levels added. This overwrites the block's border state."""
    overhead = search.block_lambda * (
        search.vector_bits + flag_cost(tile.logits, L.COPY_CODED, True)
    )
    if not _MIN_COPY_ERROR < search.copy_error < 4 * (limit - overhead):
        return limit
    tile.mode, tile.slope_symbol, tile.vector = L.COPY, L.NO_SLOPE, search.vector
    block_copy.use_as_reference(tile)
    transform_block(tables, costs, tile, search)
    cost = _try_classes(tables, costs, tile, search, count, limit - overhead)
    return _with_overhead(limit, cost, overhead)


@kernel(inner=True)
def choose_mode(
    tables: DecoderTables, costs: EncoderTables, tile: Record, search: Record, limit: float
) -> float:
    """Try every mode for the current block, and return the lowest cost, or `limit`.

    `probabilities.prepare_block` and `mode_prediction.describe` must have been called.
    """
    group, block, best = group_of(tables, tile), wide(tile.block), limit
    search.bits = INFINITE_COST
    if tile.screen:
        best = copy_search.try_copy(tile, search, best)
        if search.palettes:
            best = palette_search.try_palette(group, tile, search, best)
    probabilities.find_logits(tables, tile)
    choice_costs(tile, search, L.CLASS, wide(group.classes))
    for class_index in range(group.classes if search.seed else 0):
        search.choice_bits[L.CLASS + class_index] += _dither(search, block, class_index)
    count = _list_classes(tables, costs, tile, search)
    best = _try_transform(tables, costs, tile, search, count, best)
    if tile.screen:
        best = _try_copy_with_residual(tables, costs, tile, search, count, best)
    if best < limit:
        class_index = search.decisions[search.written + decisions.CLASS]
        search.last_winners[tree.shape_of(block), tree.cell_of(block)] = class_index + 1
        if search.seed:
            best -= search.block_lambda * _dither(search, block, class_index)
    return best
