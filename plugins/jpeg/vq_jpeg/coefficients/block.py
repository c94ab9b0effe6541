"""The predictions and context updates that the quick and full methods share."""

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import round_shift
from vqcore.toolkit.simd import wide

from . import layout as L
from .conversions import log_magnitude, saturate, value_of, wrap
from .records import MARGIN

_SLOPE_PRIOR = 64 << (2 * L.VALUE_BITS)


@kernel(inline=True)
def edge_products(
    tables: Record, context: Record, views: int, position: int
) -> tuple[simd.Vec, simd.Vec]:
    """Return the weighted terms of the vertical and horizontal edge predictions.

    The vertical terms come from the coefficient's column in this block and the block above. The
    horizontal terms come from its row in this block and the block to the left.
    """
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
def edge_prediction(products: simd.Vec) -> int:
    """Sum the terms from `edge_products` to a prediction in Q2."""
    return saturate(round_shift(simd.total(products), L.WEIGHT_BITS))


@kernel(inline=True)
def scale_residual(context: Record, reference: int, residual: int) -> int:
    """Store a reference's residual, and return it times the local least-squares slope.

    The slope relates the reference's residuals to this component's edge prediction errors.
    """
    context.known[L.RESIDUAL + reference] = residual
    squares = wide(context.squares[reference]) + _SLOPE_PRIOR
    return saturate((residual * wide(context.products[reference]) + (squares >> 1)) // squares)


@kernel(inline=True)
def update_slope(context: Record, reference: int, error: int) -> None:
    """Add the stored residual and the edge prediction's error to the least-squares sums."""
    residual = wide(context.known[L.RESIDUAL + reference])
    context.products[reference] += residual * error
    context.squares[reference] += residual * residual


@kernel(inline=True)
def edge_error(context: Record, position: int, level: int) -> int:
    """Return a level's dequantized value minus its edge prediction."""
    return saturate(value_of(context, 0, position, level) - wide(context.edge_prediction))


@kernel(inline=True)
def add_level(tables: Record, context: Record, position: int, level: int) -> None:
    """Add a coded level to the context. A DC level is relative to `context.dc_base`."""
    if position == 0:
        context.dcs[0] = wrap(level + wide(context.dc_base))
        context.magnitudes[MARGIN] = log_magnitude(
            tables, (level << L.PREDICTION_BITS) - wide(context.best_prediction)
        )
        return
    value = value_of(context, 0, position, level)
    magnitude = log_magnitude(tables, level << L.PREDICTION_BITS)
    context.known[np.uint64(L.ROWS + L.BY_ROWS[position])] = value
    context.known[np.uint64(L.COLUMNS + L.BY_COLUMNS[position])] = value
    context.magnitudes[MARGIN + position] = magnitude
    context.end = position if level else wide(context.end)
    context.activity += magnitude
    excess = magnitude - wide(context.near[MARGIN + position])
    context.excess += (excess - wide(context.excess)) >> 3
