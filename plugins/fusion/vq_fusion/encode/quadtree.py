"""Codes a tile: for each region, searches the quadtree and then writes what it found."""

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import levels, probabilities
from ..decode.border import gather
from ..decode.reconstruct import reconstruct
from ..decode.state import (
    TileSetup,
    group_of,
    move_to,
    next_block,
    start_region,
    start_tile,
)
from ..decode.tables import Tables
from ..records import Record
from .choose import choose, flag_bits
from .tables import Costs
from .writer import write_flag, write_leaf, write_offset


@kernel(inline=True)
def _recall(tile: Record, search: Record) -> slice:
    """Give the current block its chosen class and slope, and return where its levels are."""
    tier, cell = tile.tier, tile.cell
    tile.kind, tile.slope_symbol = search.chosen_kinds[tier, cell], search.chosen_slopes[tier, cell]
    first = L.CELL_AREA * cell
    return slice(first, first + search.chosen_counts[tier, cell])


@kernel(inner=True)
def _settle(tables: Tables, tile: Record, search: Record) -> None:
    """Take the current block whole, so that those after it see its pixels."""
    search.leaf_tiers[tile.cell] = tile.tier
    values = search.levels[tile.tier][_recall(tile, search)]
    tile.found = state = 0
    for index in range(len(values)):
        level = wide(values[index])
        multiple = levels.multiple_of(abs(level), state)
        levels.note(tile, index, -multiple if level < 0 else multiple)
        state = levels.next_state(state, level)
    reconstruct(tables, tile)


@kernel(inner=True)
def _weigh(tables: Tables, costs: Costs, tile: Record, search: Record) -> bool:
    """Find the cost of the current block whole, and return whether its quarters are worth a try."""
    tier = tile.tier
    probabilities.survey(group_of(tables, tile), tile)
    search.whole[tier] = choose(tables, costs, tile, search)
    if tier == 0:
        return False
    probability = probabilities.split_probability(tile)
    search.whole[tier] += search.price * flag_bits(probability, False)
    search.quarters[tier] = search.price * flag_bits(probability, True)
    return search.bits >= search.split_bits + search.patience * flag_bits(probability, True)


@kernel(inner=True)
def _search_region(tables: Tables, costs: Costs, tile: Record, search: Record) -> None:
    """Search depth first, and give up a split as soon as its quarters cost more than the whole."""
    cell, tier = 0, L.TIERS - 1
    while cell < L.CELLS_PER_REGION:
        cost = 0.0
        if move_to(tile, cell, tier):
            if _weigh(tables, costs, tile, search):
                tier -= 1
                continue
            _settle(tables, tile, search)
            cost = search.whole[tier]
        # Climb for as long as a split is complete, or has lost to the whole block.
        while tier < L.TIERS - 1:
            search.quarters[tier + 1] += cost
            lost = search.quarters[tier + 1] >= search.whole[tier + 1]
            if not lost and ((cell >> (2 * tier)) & 3) < 3:
                break
            tier += 1
            cell &= -1 << (2 * tier)
            cost = min(search.quarters[tier], search.whole[tier])
            if lost:
                move_to(tile, cell, tier)
                gather(tile)
                _settle(tables, tile, search)
        cell += 1 << (2 * tier)


@kernel(inner=True)
def _write_region(tables: Tables, tile: Record, search: Record, coder: rc.Coder) -> None:
    """Write what the search chose. It left the pixels and cells as the decoder will have them."""
    move_to(tile, 0, L.TIERS - 1)
    while True:
        probabilities.survey(group_of(tables, tile), tile)
        split = wide(search.leaf_tiers[tile.cell] < tile.tier)
        if tile.tier:
            write_flag(tile, coder, L.SPLIT, probabilities.split_probability(tile), split)
        if not split:
            write_leaf(tables, tile, coder, search.levels[tile.tier][_recall(tile, search)])
        if not next_block(tile, split):
            break


@kernel(inner=True)
def extend(pixels: Array, height: int, width: int) -> None:
    """Repeat a plane's edges to fill whole regions."""
    for y in range(height + -height % L.REGION):
        for x in range(width if y < height else 0, width + -width % L.REGION):
            pixels[y, x] = pixels[min(y, height - 1), min(x, width - 1)]


@kernel
def write_plane(
    tables: Tables,
    costs: Costs,
    state: Array,
    scratch: Array,
    setup: TileSetup,
    plane: int,
    coder: rc.Coder,
) -> None:
    """Code a tile's next plane. `state` holds a `STATE` record, and `scratch` a `SEARCH` record."""
    tile, search = state[0], scratch[0]
    if plane == 0:
        start_tile(tables, tile, setup)
    tile.plane = plane
    for top in range(0, tile.height, L.REGION):
        for left in range(0, tile.width, L.REGION):
            if tile.varied and plane == 0:
                write_offset(tile, coder, top, left)
            start_region(tile, top, left)
            _search_region(tables, costs, tile, search)
            _write_region(tables, tile, search, coder)
    # Chroma blocks that cross the edge are chosen against this.
    extend(tile.pixels[plane], wide(tile.height), wide(tile.width))
