"""The best way to code the current block whole, which goes at the end of the tape.

Every class that the hints make likely enough gets a quick estimate of its cost, and the best few go
through the trellis. Each function takes the cost to beat, and returns the least that it knows.
"""

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import copies, probabilities, tree
from ..decode.arithmetic import lowest_bit
from ..decode.border import mix, slope_of
from ..decode.state import group_of
from ..decode.tables import Tables
from . import estimates, hints, matching, painting, tape, trellis
from .prices import bit_cost, cheapest, flag_cost, price_choice
from .scratch import NEVER
from .tables import Costs
from .transform import transform_block

# The coefficients that a block does not keep may hold this much energy without any being codable.
_NOISE = 12.0
_SLOPE_MARGIN = 0.4
_FAVOUR = 3 * 256
# A copy whose error is below this many squared steps is not worth correcting.
_LEAST_COPY_ERROR = 3.0
_DITHER_BITS, _HASH_FACTOR = 4.5, 0x2C1B3C6D


@kernel(inline=True)
def _is_close(search: Record, estimate: float, best: float) -> bool:
    """Tell whether an estimate is near enough to the best cost to be worth a trial."""
    return estimate <= best + search.margin * (best + 6)


@kernel(inline=True)
def _dither(search: Record, block: int, kind: int) -> float:
    """Return the bits that a retry adds to a class's cost: a hash, so that files are repeatable."""
    mixed = wide(search.seed)
    for part in (block, wide(kind), 0):
        mixed = ((mixed ^ (mixed >> 15) ^ part) * _HASH_FACTOR) & 0xFFFFFFFF
    return _DITHER_BITS * (mixed / 2**32 - 0.5)


@kernel(inner=True)
def _list_classes(tables: Tables, costs: Costs, tile: Record, search: Record) -> int:
    """Put the classes that are likely enough in `search.kinds`, the likeliest first. Count them."""
    classes, block = wide(group_of(tables, tile).classes), wide(tile.block)
    hints.guess_classes(tables, costs, tile, search)
    top = probabilities.greatest_logit(search.guesses, L.CLASS, classes)
    # The same block can be reached by other cuts, and what won it then is likely to win again.
    favourite = search.favourites[tree.shape_of(block), tree.cell_of(block)] - 1
    if favourite >= 0:
        search.guesses[L.CLASS + favourite] = top = top + min(_FAVOUR, int(128 * search.rarest))
    floor, count = np.int32(top - 1 - int(256 * search.rarest)), 0
    for first in range(0, classes, 8):
        likely = simd.less_bits(floor, simd.load(search.guesses, L.CLASS + first, 8))
        while likely:
            search.kinds[count] = kind = first + lowest_bit(likely)
            if search.guesses[L.CLASS + kind] == top:
                search.kinds[0], search.kinds[count] = kind, search.kinds[0]
            count, likely = count + 1, likely & (likely - 1)
    return count


@kernel(inner=True)
def _try_class(
    tables: Tables, costs: Costs, tile: Record, search: Record, which: int, limit: float
) -> float:
    """Try one of `search.kinds`, with the mode and the slope that `tile` has."""
    group, kind = group_of(tables, tile), search.kinds[which]
    for at in range(0, group.head, 16):
        simd.store(search.values, at, simd.load(search.components, which * L.MAX_HEAD + at, 16))
    bits = with_levels = search.choice_bits[L.CLASS + kind]
    without = NEVER  # A copy has a class only if it has levels.
    if tile.mode == L.TRANSFORM:
        probability = probabilities.coded_probability(group, tile, kind)
        with_levels += bit_cost(probability, True)
        without = bits + bit_cost(probability, False)
    fixed = search.price * with_levels
    energy, cost, end = trellis.find_path(tables, costs, tile, search, kind, limit - fixed)
    bare = energy + search.price * without
    if min(bare, cost + fixed) >= limit:
        return limit
    length = 0
    if cost + fixed < bare:
        length = trellis.trace(search, end, search.tape, search.written + tape.FIELDS)
    tape.put_leaf(search, wide(tile.mode), kind, wide(tile.slope_symbol), length)
    search.bits = bits + 4 * (length > 0) + length
    return min(bare, cost + fixed)


@kernel(inner=True)
def _try_classes(
    tables: Tables, costs: Costs, tile: Record, search: Record, count: int, limit: float
) -> float:
    """Try the first `count` of `search.kinds`, with the mode and the slope that `tile` has."""
    slope = L.MAX_SLOPE if tile.mode == L.COPY else slope_of(tile, wide(tile.slope_symbol))
    lost = estimates.remove_guide(tables, tile, search, slope)
    search.lost = lost
    if lost >= limit:
        return limit
    count = estimates.shortlist(tables, costs, tile, search, count)
    estimates.estimate_classes(
        tables, costs, tile, search, count, wide(group_of(tables, tile).head)
    )
    least, best = search.estimates[cheapest(search.estimates, count)], limit - lost
    for _ in range(int(search.trials)):
        which = cheapest(search.estimates, count)
        if not _is_close(search, search.estimates[which], min(least, best)):
            break
        search.estimates[which] = NEVER
        best = _try_class(tables, costs, tile, search, which, best)
    if best == limit - lost:
        return limit
    # Smaller blocks keep all their coefficients, so what is lost speaks for a split.
    search.bits += max(lost - _NOISE, 0)
    return best + lost


@kernel(inline=True)
def _with_overhead(limit: float, cost: float, overhead: float) -> float:
    """Undo the lowering of a limit by `overhead`, so that rounding never looks like a gain."""
    return limit if cost >= limit - overhead else cost + overhead


@kernel(inner=True)
def _try_transform(
    tables: Tables, costs: Costs, tile: Record, search: Record, count: int, limit: float
) -> float:
    group, bits = group_of(tables, tile), 0.0
    if tile.screen:
        bits = flag_cost(tile.logits, L.COPIED, False) + flag_cost(tile.logits, L.PAINTED, False)
    tile.mode, tile.slope_symbol = L.TRANSFORM, L.NO_SLOPE
    transform_block(tables, costs, tile, search)
    if tile.plane:
        price_choice(tile, search, L.SLOPE, L.SLOPE_SYMBOLS)
        estimates.estimate_slopes(tables, tile, search, search.kinds[0])
    least = NEVER
    for _ in range(int(search.slope_trials) if tile.plane else 1):
        overhead = search.price * bits
        if tile.plane:
            tile.slope_symbol = symbol = cheapest(search.slope_estimates, L.SLOPE_SYMBOLS)
            if search.slope_estimates[symbol] > least + _SLOPE_MARGIN * search.margin * (least + 6):
                break
            least = min(least, search.slope_estimates[symbol])
            search.slope_estimates[symbol] = NEVER
            overhead += search.price * search.choice_bits[L.SLOPE + symbol]
        mix(group, tile, slope_of(tile, wide(tile.slope_symbol)))
        cost = _try_classes(tables, costs, tile, search, count, limit - overhead)
        limit = _with_overhead(limit, cost, overhead)
    return limit


@kernel(inner=True)
def _try_corrected_copy(
    tables: Tables, costs: Costs, tile: Record, search: Record, count: int, limit: float
) -> float:
    """Try levels on top of the best copy. This spoils the block's border."""
    overhead = search.price * (search.vector_bits + flag_cost(tile.logits, L.COPY_CODED, True))
    if not _LEAST_COPY_ERROR < search.copy_error < 4 * (limit - overhead):
        return limit
    tile.mode, tile.slope_symbol, tile.vector = L.COPY, L.NO_SLOPE, search.vector
    copies.take_as_guide(tile)
    transform_block(tables, costs, tile, search)
    cost = _try_classes(tables, costs, tile, search, count, limit - overhead)
    return _with_overhead(limit, cost, overhead)


@kernel(inner=True)
def choose(tables: Tables, costs: Costs, tile: Record, search: Record, limit: float) -> float:
    """Try every mode for a block that has been surveyed and described."""
    group, block, best = group_of(tables, tile), wide(tile.block), limit
    search.bits = NEVER
    if tile.screen:
        best = matching.try_copy(tile, search, best)
        if search.palettes:
            best = painting.try_palette(group, tile, search, best)
    probabilities.find_logits(tables, tile)
    price_choice(tile, search, L.CLASS, wide(group.classes))
    for kind in range(group.classes if search.seed else 0):
        search.choice_bits[L.CLASS + kind] += _dither(search, block, kind)
    count = _list_classes(tables, costs, tile, search)
    best = _try_transform(tables, costs, tile, search, count, best)
    if tile.screen:
        best = _try_corrected_copy(tables, costs, tile, search, count, best)
    if best < limit:
        kind = search.tape[search.written + tape.KIND]
        search.favourites[tree.shape_of(block), tree.cell_of(block)] = kind + 1
        if search.seed:
            best -= search.price * _dither(search, block, kind)
    return best
