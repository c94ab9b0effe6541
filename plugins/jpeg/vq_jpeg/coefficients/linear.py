"""The quick method's features, and their two weighted sums.

The first `STATIC_INPUTS` features do not depend on the block's own AC levels. They are weighted
with vectors, for a *group* of 8 positions at a time, when the block reaches that group.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from . import layout as L
from .records import MARGIN

GROUP = 8
SCALE_SUM, EOB_SUM = range(2)
_LAST_STATIC = L.STATIC_INPUTS - 1
_SUM_SHIFT = L.FEATURE_BITS + L.WEIGHT_BITS - L.OUTPUT_BITS
_TWICE_THE_POSITIONS = 2 * np.arange(L.POSITIONS, dtype=np.int32)


@kernel(inline=True)
def _load_group(array: Array, first: int) -> simd.Vec:
    return simd.cast(simd.load(array, first, GROUP), np.int32)


@kernel(inline=True)
def _hint_magnitudes(tables: Record, context: Record, first: int) -> simd.Vec:
    levels = _load_group(context.hint, first) << L.PREDICTION_BITS
    entries = simd.minimum(simd.maximum(levels, 0 - levels), L.MAGNITUDES - 1)
    return simd.cast(simd.gather(tables.magnitudes, entries), np.int32)


@kernel(inline=True)
def _static_features(tables: Record, context: Record, first: int) -> tuple[simd.Vec, ...]:
    """Return each static feature of a group as an int32 vector."""
    if context.is_first:
        last = _load_group(context.above_right, first)
    else:
        last = _hint_magnitudes(tables, context, first)
    return (
        _load_group(context.above, first),
        _load_group(context.left, first),
        _load_group(context.region, first),
        simd.load(context.averages, first, GROUP) >> L.AVERAGE_BITS,
        (wide(context.expected_end) - simd.load(_TWICE_THE_POSITIONS, first, GROUP)) << 3,
        last,
    )


@kernel(inline=True)
def _static_weights(tables: Record, first: int, which: int, index: int) -> simd.Vec:
    at = (which * (L.STATIC_INPUTS + 1) + index) * L.POSITIONS + first
    return simd.cast(simd.load(tables.static_weights, at, GROUP), np.int64)


@kernel(inline=True)
def start_group(tables: Record, context: Record, first: int) -> None:
    """Set the static features and their sums for the group that starts at position `first`."""
    features = _static_features(tables, context, first)
    scale = _static_weights(tables, first, SCALE_SUM, L.STATIC_INPUTS)
    eob = _static_weights(tables, first, EOB_SUM, L.STATIC_INPUTS)
    for index in range(L.STATIC_INPUTS):
        simd.store(context.static_features, index * L.POSITIONS + first, features[index])
        feature = simd.cast(features[index], np.int64)
        scale += feature * _static_weights(tables, first, SCALE_SUM, index)
        eob += feature * _static_weights(tables, first, EOB_SUM, index)
    simd.store(context.static_sums, SCALE_SUM * L.POSITIONS + first, scale)
    simd.store(context.static_sums, EOB_SUM * L.POSITIONS + first, eob)


@kernel(inline=True)
def set_dc_feature(tables: Record, context: Record, feature: int) -> None:
    """Replace the DC's last static feature, which is known only after the block's ACs."""
    change = feature - wide(context.static_features[_LAST_STATIC, 0])
    context.static_features[_LAST_STATIC, 0] = feature
    weight = wide(tables.static_weights[SCALE_SUM, _LAST_STATIC, 0])
    context.static_sums[SCALE_SUM, 0] += change * weight


@kernel(inline=True)
def dynamic_features(tables: Record, context: Record, position: int) -> tuple[int, ...]:
    """Return the features after the static ones, which come from the block's earlier levels."""
    magnitudes = context.magnitudes
    return (
        wide(magnitudes[MARGIN + wide(tables.adjacent[position, 0])]),
        wide(magnitudes[MARGIN + wide(tables.adjacent[position, 1])]),
        wide(magnitudes[MARGIN + position - 1]),
        wide(context.activity) >> L.ACTIVITY_SHIFT,
        wide(context.excess),
    )


@kernel(inline=True)
def weighted_sum(tables: Record, context: Record, position: int, which: int) -> int:
    """Return `SCALE_SUM` or `EOB_SUM` at a position, in Q10. The DC's `EOB_SUM` is not valid."""
    total = wide(context.static_sums[which, position])
    features = dynamic_features(tables, context, position)
    for index in range(L.DYNAMIC_INPUTS):
        total += features[index] * wide(tables.dynamic_weights[position, which, index])
    return total >> _SUM_SHIFT
