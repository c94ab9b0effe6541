"""The quick method's prediction: two weighted sums of a few sizes, and a table."""

from vqcore.toolkit import kernel
from vqcore.toolkit.simd import wide

from . import layout as L
from .arithmetic import in_levels, saturate, size_of, table_index, value_of
from .block import edge_guess, edge_products, follow, miss_of, note_slope
from .distribution import set_student
from .records import MARGIN, Record

_SUM_SHIFT = L.FEATURE_BITS + L.WEIGHT_BITS - L.OUTPUT_BITS


@kernel(inline=True)
def describe(tables: Record, context: Record, position: int) -> None:
    """Fill the first of `context.features`, and `context.best_guess`, for a position."""
    features, sizes = context.features, context.sizes
    down, across = edge_products(tables, context, 0, position)
    context.plain_guess = guess = edge_guess(down + across)
    if context.follows_hint and position:
        hinted = value_of(context, 1, position, wide(context.hint[position]))
        guess = saturate(guess + follow(context, 0, hinted))
    context.best_guess = in_levels(context, position, guess)
    features[0], features[1] = context.above[position], context.left[position]
    features[2] = context.region[position]
    features[3] = context.averages[position] >> L.AVERAGE_BITS
    features[4] = (wide(context.expected_end) - 2 * position) << 3
    # No AC has a feature of its guess, so that the processor can find mean and scale side by side.
    if position == 0:
        features[5] = size_of(tables, in_levels(context, position, edge_guess(down - across)))
    elif context.is_first:
        features[5] = context.ahead[position]
    else:
        features[5] = size_of(tables, wide(context.hint[position]) << L.GUESS_BITS)
    features[6] = sizes[MARGIN + wide(tables.adjacent[position, 0])]
    features[7] = sizes[MARGIN + wide(tables.adjacent[position, 1])]
    features[8] = sizes[MARGIN + position - 1]
    features[9], features[10] = context.activity >> L.ACTIVITY_SHIFT, context.excess


@kernel(inline=True)
def note(context: Record, position: int, level: int) -> None:
    """Add what a coded level tells of the hint to the context."""
    if context.follows_hint and position:
        note_slope(context, 0, miss_of(context, position, level))


@kernel(inline=True)
def _weighted_sum(tables: Record, context: Record, position: int, which: int) -> int:
    total = wide(tables.linear[position, which, L.QUICK_INPUTS])
    for index in range(L.QUICK_INPUTS):
        total += wide(context.features[index]) * wide(tables.linear[position, which, index])
    return total >> _SUM_SHIFT


@kernel(inline=True)
def _bias(network: Record, position: int, output: int) -> int:
    """Return what the band has taught so far of an output. The gate is output 0."""
    return wide(network.biases[position, output]) >> L.OUTPUT_SHIFT


@kernel(inline=True)
def predict(tables: Record, context: Record, network: Record, position: int) -> int:
    """Set the distribution of the level at a position, and return the logit of the end."""
    describe(tables, context, position)
    scale = _weighted_sum(tables, context, position, 0) + _bias(network, position, L.SCALE)
    responses = tables.responses[min(position, 1), table_index(scale, L.LEAST_SCALE, L.SCALES)]
    mean = (wide(responses[L.GATE_RESPONSE]) + _bias(network, position, 0)) * wide(
        context.best_guess
    )
    dead_zone = wide(responses[L.DEAD_ZONE_RESPONSE]) + _bias(network, position, L.DEAD_ZONE)
    set_student(tables, network, position, mean, scale, dead_zone)
    logit = _weighted_sum(tables, context, position, 1) + _bias(network, position, L.END)
    return logit + wide(responses[L.END_RESPONSE])
