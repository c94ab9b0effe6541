"""The quick method's prediction: two weighted sums of a few magnitudes, and a lookup table."""

from vqcore.toolkit import Record, kernel
from vqcore.toolkit.simd import wide

from . import layout as L
from .block import edge_error, edge_prediction, scale_residual, update_slope
from .conversions import in_levels, log_magnitude, saturate, table_index, value_of
from .distribution import set_student
from .edge_sums import ACROSS, DOWN, add_to_edge_sums, edge_sum
from .linear import EOB_SUM, GROUP, SCALE_SUM, set_dc_feature, start_group, weighted_sum


@kernel(inline=True)
def compute_features(tables: Record, context: Record, position: int) -> None:
    """Set `context.best_prediction` for a position, and any static features that it lacks."""
    down = edge_sum(tables, context, position, DOWN)
    across = edge_sum(tables, context, position, ACROSS)
    context.edge_prediction = prediction = edge_prediction(down + across)
    if context.hint_is_aligned and position:
        hinted = value_of(context, 1, position, wide(context.hint[position]))
        prediction = saturate(prediction + scale_residual(context, 0, hinted))
    # No AC feature depends on the prediction, so the processor can compute the mean and the scale
    # in parallel.
    if position == 0:
        disagreement = in_levels(context, position, edge_prediction(down - across))
        set_dc_feature(tables, context, log_magnitude(tables, disagreement))
    elif position & (GROUP - 1) == 0:
        start_group(tables, context, position)
    context.best_prediction = in_levels(context, position, prediction)


@kernel(inline=True)
def update_context(tables: Record, context: Record, position: int, level: int) -> None:
    """Update the edge sums, and the slope from the previous component, with a coded level."""
    if position == 0:
        return
    if context.hint_is_aligned:
        update_slope(context, 0, edge_error(context, position, level))
    if level:
        add_to_edge_sums(tables, context, position, value_of(context, 0, position, level))


@kernel(inline=True)
def _bias(network: Record, position: int, output: int) -> int:
    """Return the bias that has been learnt in this band for an output."""
    return wide(network.biases[position, output]) >> L.OUTPUT_SHIFT


@kernel(inline=True)
def predict_level(tables: Record, context: Record, network: Record, position: int) -> int:
    """Set the distribution of the level at a position, and return its `EOB_RESPONSE`."""
    compute_features(tables, context, position)
    scale = weighted_sum(tables, context, position, SCALE_SUM) + _bias(network, position, L.SCALE)
    responses = tables.responses[min(position, 1), table_index(scale, L.MIN_SCALE, L.SCALES)]
    gate = wide(responses[L.GATE_RESPONSE]) + _bias(network, position, L.QUICK_GATE)
    dead_zone = wide(responses[L.DEAD_ZONE_RESPONSE]) + _bias(network, position, L.DEAD_ZONE)
    set_student(tables, network, position, gate * wide(context.best_prediction), scale, dead_zone)
    return wide(responses[L.EOB_RESPONSE])


@kernel(inline=True)
def eob_logit(
    tables: Record, context: Record, network: Record, position: int, response: int
) -> int:
    """Return the end-of-block logit, given the result of `predict_level`."""
    logit = weighted_sum(tables, context, position, EOB_SUM) + _bias(network, position, L.EOB)
    return logit + response


@kernel(inline=True)
def predict(tables: Record, context: Record, network: Record, position: int) -> int:
    """Set the distribution of the level at a position, and return the end-of-block logit."""
    response = predict_level(tables, context, network, position)
    return eob_logit(tables, context, network, position, response)
