"""The predictions and context updates that the quick and full methods share."""

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import round_shift
from vqcore.toolkit.simd import wide

from . import layout as L
from .conversions import log_magnitude, saturate, value_of, wrap
from .records import MARGIN

_SLOPE_PRIOR = 64 << (2 * L.VALUE_BITS)


@kernel(inline=True)
def edge_prediction(products: simd.Vec) -> int:
    """Sum the weighted terms of an edge prediction, and return it in Q2."""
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
    """Add a level's magnitude to the context. A DC level is relative to `context.dc_base`."""
    if position == 0:
        context.dcs[0] = wrap(level + wide(context.dc_base))
        context.magnitudes[MARGIN] = log_magnitude(
            tables, (level << L.PREDICTION_BITS) - wide(context.best_prediction)
        )
        return
    magnitude = log_magnitude(tables, level << L.PREDICTION_BITS)
    context.magnitudes[MARGIN + position] = magnitude
    context.activity += magnitude
    excess = magnitude - wide(context.near[MARGIN + position])
    context.excess += (excess - wide(context.excess)) >> 3
