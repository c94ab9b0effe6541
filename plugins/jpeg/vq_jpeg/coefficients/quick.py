"""The quick method's prediction: two weighted sums of a few magnitudes, and a lookup table."""

from vqcore.toolkit import Record, kernel
from vqcore.toolkit.simd import wide

from . import layout as L
from .block import edge_error, edge_prediction, edge_products, scale_residual, update_slope
from .conversions import in_levels, log_magnitude, saturate, table_index, value_of
from .distribution import set_student
from .records import MARGIN

_SUM_SHIFT = L.FEATURE_BITS + L.WEIGHT_BITS - L.OUTPUT_BITS


@kernel(inline=True)
def compute_features(tables: Record, context: Record, position: int) -> None:
    """Set the first `QUICK_INPUTS` features and `context.best_prediction` for a position."""
    features, magnitudes = context.features, context.magnitudes
    down, across = edge_products(tables, context, 0, position)
    context.edge_prediction = prediction = edge_prediction(down + across)
    if context.hint_is_aligned and position:
        hinted = value_of(context, 1, position, wide(context.hint[position]))
        prediction = saturate(prediction + scale_residual(context, 0, hinted))
    context.best_prediction = in_levels(context, position, prediction)
    features[0], features[1] = context.above[position], context.left[position]
    features[2] = context.region[position]
    features[3] = context.averages[position] >> L.AVERAGE_BITS
    features[4] = (wide(context.expected_end) - 2 * position) << 3
    # No AC feature depends on the prediction, so the processor can compute the mean and the scale
    # in parallel.
    if position == 0:
        features[5] = log_magnitude(
            tables, in_levels(context, position, edge_prediction(down - across))
        )
    elif context.is_first:
        features[5] = context.above_right[position]
    else:
        features[5] = log_magnitude(tables, wide(context.hint[position]) << L.PREDICTION_BITS)
    features[6] = magnitudes[MARGIN + wide(tables.adjacent[position, 0])]
    features[7] = magnitudes[MARGIN + wide(tables.adjacent[position, 1])]
    features[8] = magnitudes[MARGIN + position - 1]
    features[9], features[10] = context.activity >> L.ACTIVITY_SHIFT, context.excess


@kernel(inline=True)
def update_context(context: Record, position: int, level: int) -> None:
    """Update the slope between the previous component and this one with a coded level."""
    if context.hint_is_aligned and position:
        update_slope(context, 0, edge_error(context, position, level))


@kernel(inline=True)
def _weighted_sum(tables: Record, context: Record, position: int, which: int) -> int:
    total = wide(tables.linear[position, which, L.QUICK_INPUTS])
    for index in range(L.QUICK_INPUTS):
        total += wide(context.features[index]) * wide(tables.linear[position, which, index])
    return total >> _SUM_SHIFT


@kernel(inline=True)
def _bias(network: Record, position: int, output: int) -> int:
    """Return the bias that has been learnt in this band for an output. Output 0 is the gate."""
    return wide(network.biases[position, output]) >> L.OUTPUT_SHIFT


@kernel(inline=True)
def predict(tables: Record, context: Record, network: Record, position: int) -> int:
    """Set the distribution of the level at a position, and return the end-of-block logit."""
    compute_features(tables, context, position)
    scale = _weighted_sum(tables, context, position, 0) + _bias(network, position, L.SCALE)
    responses = tables.responses[min(position, 1), table_index(scale, L.MIN_SCALE, L.SCALES)]
    mean = (wide(responses[L.GATE_RESPONSE]) + _bias(network, position, 0)) * wide(
        context.best_prediction
    )
    dead_zone = wide(responses[L.DEAD_ZONE_RESPONSE]) + _bias(network, position, L.DEAD_ZONE)
    set_student(tables, network, position, mean, scale, dead_zone)
    logit = _weighted_sum(tables, context, position, 1) + _bias(network, position, L.EOB)
    return logit + wide(responses[L.EOB_RESPONSE])
