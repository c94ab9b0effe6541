"""The inputs of the full method: signed predictions of a coefficient, and nearby magnitudes."""

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import clamp, round_shift
from vqcore.toolkit.simd import wide

from . import inputs as F
from . import layout as L
from .block import edge_error, edge_prediction, scale_residual, update_slope
from .conversions import PREDICTION_SHIFT, in_levels, log_magnitude, saturate, value_of
from .records import MARGIN

_AGREEMENT_BITS = 12
_AGREEMENT_GAIN = (L.FEATURE_ONE // 4) << _AGREEMENT_BITS
_AGREEMENT_PRIOR = 24
# The predictions that `SEPARABLE` combines: one column back, one row back, and diagonally back.
_BESIDE, _OVER, _DIAGONAL = 6, 7, 11


@kernel(inline=True)
def _edge_products(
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
def _predict_from_references(tables: Record, context: Record, position: int) -> int:
    """Predict this component's edge prediction error from the same error in each reference.

    Return the mean of the scaled residuals, as levels in Q4.
    """
    total = 0
    for reference in range(context.references):
        views = (1 + reference) * L.VIEWS
        down, across = _edge_products(tables, context, views, position)
        value = wide(context.known[np.uint64(views + L.BY_ROWS[position])])
        residual = saturate(value - edge_prediction(down + across))
        scaled_residual = scale_residual(context, reference, residual)
        context.known[L.SCALED_RESIDUAL + reference] = scaled_residual
        total += in_levels(context, position, scaled_residual)
        magnitude = log_magnitude(tables, in_levels(context, position, residual))
        context.features[F.RESIDUAL + reference] = magnitude
    return total >> (wide(context.references) - 1)


@kernel(inline=True)
def _predict_and_set_features(tables: Record, context: Record, position: int) -> None:
    """Compute the edge and reference predictions, and the features that are derived from them."""
    down, across = _edge_products(tables, context, 0, position)
    vertical, horizontal = edge_prediction(down), edge_prediction(across)
    context.known[L.VERTICAL], context.known[L.HORIZONTAL] = vertical, horizontal
    context.edge_prediction = vertical + horizontal
    vertical = in_levels(context, position, vertical)
    horizontal = in_levels(context, position, horizontal)
    features, best = context.features, vertical + horizontal
    if context.references:
        scaled_residual = _predict_from_references(tables, context, position)
        features[F.SCALED_RESIDUAL] = log_magnitude(tables, scaled_residual)
        best += scaled_residual
    else:
        features[F.ABOVE_RIGHT] = context.above_right[position]
        features[F.VERTICAL] = log_magnitude(tables, vertical)
        features[F.HORIZONTAL] = log_magnitude(tables, horizontal)
    features[F.EDGE_DISAGREEMENT] = log_magnitude(tables, vertical - horizontal)
    features[F.BEST] = log_magnitude(tables, best)
    context.best_prediction = best


@kernel(inline=True)
def _set_magnitude_features(tables: Record, context: Record, position: int) -> None:
    """Set the features that describe the magnitudes of the surrounding coefficients."""
    features, end = context.features, wide(context.end)
    features[F.ABOVE], features[F.LEFT] = context.above[position], context.left[position]
    features[F.REGION] = context.region[position]
    features[F.AVERAGE] = context.averages[position] >> L.AVERAGE_BITS
    features[F.STEP] = context.step_magnitudes[position]
    features[F.EOB_DISTANCE] = (wide(context.expected_end) - 2 * position) << 3
    zeros = position - 1 - end if position else end
    features[F.ZEROS] = log_magnitude(tables, zeros << L.PREDICTION_BITS)
    features[F.ACTIVITY] = context.activity >> L.ACTIVITY_SHIFT
    features[F.EXCESS], features[F.CODING_GAIN] = context.excess, context.coding_gain
    features[F.AFTER_ZERO] = L.FEATURE_ONE if zeros else 0
    window = position if position else L.WINDOW + 1
    simd.store(features, F.EARLIER, simd.load(context.magnitudes, MARGIN + window - L.WINDOW, 16))


@kernel(inline=True)
def _gather_predictions(tables: Record, context: Record, position: int) -> None:
    """Fill `context.predictions` from their sources, in levels."""
    sources, known = tables.sources[position], context.known
    beside, over = wide(known[sources[_BESIDE]]), wide(known[sources[_OVER]])
    # If the block were separable (an outer product), this product would have the coefficient's
    # sign.
    product = beside * over * wide(known[sources[_DIAGONAL]])
    known[L.SEPARABLE] = clamp(product, -1, 1) * min(abs(beside), abs(over))
    values = simd.cast(simd.gather(known, simd.load(sources, 0, 16)), np.int32)
    predictions = round_shift(values * wide(context.reciprocals[position]), PREDICTION_SHIFT)
    simd.store(
        context.predictions, 0, simd.minimum(simd.maximum(predictions, -L.INT16_MAX), L.INT16_MAX)
    )


@kernel(inline=True)
def compute_features(tables: Record, context: Record, position: int) -> None:
    """Fill `context.features` and `context.predictions` for the coefficient at a position."""
    _predict_and_set_features(tables, context, position)
    _set_magnitude_features(tables, context, position)
    _gather_predictions(tables, context, position)
    features, at = context.features, MARGIN + max(position, 1)
    simd.store(features, F.AGREEMENTS, simd.load(context.agreements, 0, 8))
    simd.store(features, F.NEAR, simd.load(context.near, at - 2, 8))
    simd.store(
        features, F.REFERENCE_MAGNITUDES, simd.load(context.reference_magnitudes[0], at - 1, 4)
    )
    simd.store(
        features, F.REFERENCE_MAGNITUDES + 4, simd.load(context.reference_magnitudes[1], at - 1, 4)
    )


@kernel(inline=True)
def _update_agreements(context: Record, error: int) -> None:
    """Update how well the sign of each prediction has matched the edge prediction's error.

    Neighbouring frequencies have correlated signs when a block's energy is concentrated on one
    side.
    """
    limit = min(abs(error), L.INT16_MAX)
    agreed = simd.minimum(simd.maximum(simd.load(context.predictions, 0, 16), -limit), limit)
    gain = clamp(error, -1, 1) * (_AGREEMENT_GAIN // (limit + _AGREEMENT_PRIOR))
    gained = simd.cast(round_shift(agreed * gain, _AGREEMENT_BITS), np.int16)
    agreements = simd.load(context.agreements, 0, 16)
    simd.store(context.agreements, 0, agreements - round_shift(agreements, 4) + gained)


@kernel(inline=True)
def update_context(tables: Record, context: Record, position: int, level: int) -> None:
    """Add a coded level to the known values, and to the statistics of the predictions."""
    error = edge_error(context, position, level)
    for reference in range(context.references):
        update_slope(context, reference, error)
    if position:
        value = value_of(context, 0, position, level)
        context.known[np.uint64(L.ROWS + L.BY_ROWS[position])] = value
        context.known[np.uint64(L.COLUMNS + L.BY_COLUMNS[position])] = value
        magnitude = log_magnitude(tables, level << L.PREDICTION_BITS)
        error_magnitude = log_magnitude(
            tables, (level << L.PREDICTION_BITS) - wide(context.best_prediction)
        )
        context.coding_gain += (magnitude - error_magnitude - wide(context.coding_gain)) >> 3
        _update_agreements(context, in_levels(context, position, error))
