"""What both methods keep of the block being coded, and the guess that they make from its edges."""

import numpy as np

from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from . import layout as L
from .arithmetic import round_shift, saturate, size_of, value_of, wrap
from .records import MARGIN, Record

_SLOPE_PRIOR = 64 << (2 * L.VALUE_BITS)


@kernel(inline=True)
def edge_products(
    tables: Record, context: Record, views: int, position: int
) -> tuple[simd.Vec, simd.Vec]:
    """Weigh the coefficient's column in this block and above, and its row here and to the left."""
    column = views + (wide(L.BY_COLUMNS[position]) & ~7)
    row = views + (wide(L.BY_ROWS[position]) & ~7)
    known, weights = context.known, position * 4 * L.SIDE
    down = simd.join(simd.load(known, column + L.COLUMNS, 8), simd.load(known, column + L.ABOVE, 8))
    across = simd.join(simd.load(known, row + L.ROWS, 8), simd.load(known, row + L.LEFT, 8))
    return (
        simd.multiply_pairs(down, simd.load(tables.edges, weights, 16)),
        simd.multiply_pairs(across, simd.load(tables.edges, weights + 16, 16)),
    )


@kernel(inline=True)
def edge_guess(products: simd.Vec) -> int:
    """Add up such products to a value in Q2."""
    return saturate(round_shift(simd.total(products), L.WEIGHT_BITS))


@kernel(inline=True)
def follow(context: Record, guide: int, news: int) -> int:
    """Keep a guide's value, and return it times the slope that has held around here."""
    context.known[L.NEWS + guide] = news
    squares = wide(context.squares[guide]) + _SLOPE_PRIOR
    return saturate((news * wide(context.products[guide]) + (squares >> 1)) // squares)


@kernel(inline=True)
def note_slope(context: Record, guide: int, miss: int) -> None:
    """Add a guide's kept value, and what the edges' guess missed, to the sums of the slope."""
    news = wide(context.known[L.NEWS + guide])
    context.products[guide] += news * miss
    context.squares[guide] += news * news


@kernel(inline=True)
def miss_of(context: Record, position: int, level: int) -> int:
    """Return a level's value less the edges' guess at it."""
    return saturate(value_of(context, 0, position, level) - wide(context.plain_guess))


@kernel(inline=True)
def add_level(tables: Record, context: Record, position: int, level: int) -> None:
    """Add a coded level to the context. That of the DC is given less `context.dc_base`."""
    if position == 0:
        context.dcs[0] = wrap(level + wide(context.dc_base))
        context.sizes[MARGIN] = size_of(tables, (level << L.GUESS_BITS) - wide(context.best_guess))
        return
    value, size = value_of(context, 0, position, level), size_of(tables, level << L.GUESS_BITS)
    context.known[np.uint64(L.ROWS + L.BY_ROWS[position])] = value
    context.known[np.uint64(L.COLUMNS + L.BY_COLUMNS[position])] = value
    context.sizes[MARGIN + position] = size
    context.end = position if level else wide(context.end)
    context.activity += size
    context.excess += (size - wide(context.near[MARGIN + position]) - wide(context.excess)) >> 3
