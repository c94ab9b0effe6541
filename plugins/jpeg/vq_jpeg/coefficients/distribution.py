"""The distribution of a level: Student's t, mixed with a normal distribution in the full method.

Both distributions have the same mean. The boundaries between levels are moved away from zero by the
predicted dead zone of the quantizer.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel
from vqcore.toolkit.fixed_point import clamp, round_shift
from vqcore.toolkit.rangecoder import PROBABILITY_BITS
from vqcore.toolkit.simd import wide

from . import layout as L
from .conversions import table_index
from .records import QUANTILES

TOTAL_BITS = 16
TOTAL = 1 << TOTAL_BITS
ESCAPE = TOTAL - 1
"""The levels share the counts below this one. This count escapes a level that has no counts."""
MEAN_BITS = L.OUTPUT_BITS + L.PREDICTION_BITS

_HALF = 1 << (MEAN_BITS - 1)
# An output of 1 is a dead zone of a quarter of a level.
DEAD_ZONE_SHIFT = 2
_MIN_DEAD_ZONE = int(L.MIN_DEAD_ZONE * (1 << MEAN_BITS))
_MAX_DEAD_ZONE = int(L.MAX_DEAD_ZONE * (1 << MEAN_BITS))
_MAX_MEAN = 1 << (15 + MEAN_BITS)
POSITION_BITS = L.TABLE_BITS + L.INTERPOLATION_BITS
_POSITION_RANGE = L.CURVE_RANGE << POSITION_BITS
_OFFSET_BITS = POSITION_BITS + L.INVERSE_BITS
_TO_OFFSET = _OFFSET_BITS - MEAN_BITS
_INTERPOLATION_MASK = (1 << L.INTERPOLATION_BITS) - 1


@kernel(inline=True)
def probability(tables: Record, logit: int) -> int:
    """Return the probability for a logit in Q10, from 1 to `ONE` - 1."""
    return wide(tables.sigmoid[table_index(logit, -L.LOGIT_RANGE, L.LOGITS)])


@kernel(inline=True)
def _set_scale(tables: Record, network: Record, curve: int, head: int, logarithm: int) -> None:
    index = table_index(logarithm, L.MIN_SCALE, L.SCALES)
    network.inverses[curve] = tables.inverses[head, index]
    network.scales[curve] = tables.scales[head, index]


@kernel(inline=True)
def set_student(
    tables: Record, network: Record, position: int, mean: int, scale: int, dead_zone: int
) -> None:
    """Set the parameters that both methods use. `mean` is in Q14, and the other two are in Q10."""
    network.centre = clamp(mean, -_MAX_MEAN, _MAX_MEAN)
    _set_scale(tables, network, L.STUDENT, min(position, 1), scale)
    dead_zone = clamp(dead_zone << DEAD_ZONE_SHIFT, _MIN_DEAD_ZONE, _MAX_DEAD_ZONE)
    network.dead_zone = dead_zone if position else 0


@kernel(inline=True)
def set_normal(tables: Record, network: Record, scale: int, share: int) -> None:
    """Set the normal distribution's scale and mixture weight from two outputs in Q10."""
    _set_scale(tables, network, L.NORMAL, 0, scale)
    network.normal_weight = probability(tables, share)


@kernel(inline=True)
def cdf_position(network: Record, curve: int, level: int) -> int:
    """Return a level's lower boundary, relative to the mean and divided by the scale, in Q13."""
    dead_zone = wide(network.dead_zone)
    edge = (level << MEAN_BITS) - _HALF + (dead_zone if level > 0 else -dead_zone)
    scaled = (edge - wide(network.centre)) * wide(network.inverses[curve])
    return clamp(
        scaled >> (MEAN_BITS + L.INVERSE_BITS - POSITION_BITS),
        -_POSITION_RANGE,
        _POSITION_RANGE - 1,
    )


@kernel(inline=True)
def interpolate(table: Array, curve: int, place: int) -> int:
    """Interpolate linearly in row `curve` of a table, at a position from `cdf_position`."""
    point = (place + _POSITION_RANGE) >> L.INTERPOLATION_BITS
    low, high = wide(table[curve, np.uint64(point)]), wide(table[curve, np.uint64(point + 1)])
    return low + (((high - low) * (place & _INTERPOLATION_MASK)) >> L.INTERPOLATION_BITS)


@kernel(inline=True)
def cumulative_count(tables: Record, network: Record, level: int) -> int:
    """Return the total count of all smaller levels, from 0 to `ESCAPE`."""
    below = interpolate(tables.curves, L.STUDENT, cdf_position(network, L.STUDENT, level))
    if tables.full:
        normal = interpolate(tables.curves, L.NORMAL, cdf_position(network, L.NORMAL, level))
        below += ((normal - below) * wide(network.normal_weight)) >> PROBABILITY_BITS
    return round_shift(below * ESCAPE, L.CURVE_BITS)


@kernel(inline=True)
def student_count(tables: Record, network: Record, level: int) -> int:
    """Return `cumulative_count` for the quick method, without testing which method is in use."""
    below = interpolate(tables.curves, L.STUDENT, cdf_position(network, L.STUDENT, level))
    return round_shift(below * ESCAPE, L.CURVE_BITS)


@kernel(inline=True)
def _quantile_offset(tables: Record, network: Record, curve: int, quantile: int) -> int:
    """Return a quantile's distance from the mean, as levels in Q29."""
    return wide(tables.quantiles[curve, np.uint64(quantile)]) * wide(network.scales[curve])


@kernel(inline=True)
def _level_at(network: Record, offset: int) -> int:
    """Return the level whose boundaries enclose a point from `_quantile_offset`."""
    # The offset is the last number that the processor knows, so everything else is added first.
    middle, dead_zone = wide(network.centre) + _HALF, wide(network.dead_zone)
    if_positive = (offset + ((middle - dead_zone) << _TO_OFFSET)) >> _OFFSET_BITS
    if_negative = (offset + ((middle + dead_zone) << _TO_OFFSET)) >> _OFFSET_BITS
    return max(if_positive, 0) + min(if_negative, 0)


@kernel(inline=True)
def estimate_level(tables: Record, network: Record, target: int) -> int:
    """Estimate the level whose counts include `target`, as a start for the decoder's search."""
    quantile = target // (TOTAL // QUANTILES)
    offset = _quantile_offset(tables, network, L.STUDENT, quantile)
    if tables.full:
        normal = _quantile_offset(tables, network, L.NORMAL, quantile)
        offset += ((normal - offset) * wide(network.normal_weight)) >> PROBABILITY_BITS
    return _level_at(network, offset)


@kernel(inline=True)
def estimate_student_level(tables: Record, network: Record, quantile: int) -> int:
    """Estimate the quick method's level at a quantile, which is below `QUANTILES`."""
    return _level_at(network, _quantile_offset(tables, network, L.STUDENT, quantile))
