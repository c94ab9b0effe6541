"""Quick estimates of what a block would cost with each slope and with each class."""

import math

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode.arithmetic import clamp_lanes, multiply
from ..decode.border import inner_product, set_predictor_input, slope_of
from ..decode.reconstruct import predict, predictor_at
from ..decode.tables import DecoderTables
from ..decode.tile import group_of
from .bit_costs import cheapest
from .search_state import INFINITE_COST
from .tables import EncoderTables, costs_of

_INT16_LIMIT = 32767
# Residuals are scaled to int16, which is the fastest type to multiply.
_MAX_GAIN, _HEADROOM = 256, 12000


@kernel(inline=True, fastmath=True)
def _absolute(values: simd.Vec) -> simd.Vec:
    return simd.maximum(values, np.float32(0) - values)


@kernel(inline=True, fastmath=True)
def _residual(search: Record, target: Array, predicted: simd.Vec, at: int) -> simd.Vec:
    missed = simd.load(target, at, 16) - simd.cast(predicted, np.float32)
    return missed * simd.load(search.scales, at, 16)


@kernel(inner=True, fastmath=True)
def subtract_prediction(
    tables: DecoderTables, tile: Record, search: Record, class_index: int, target: Array, out: Array
) -> None:
    """Set `out` to the head of `target` minus a class's prediction, in steps."""
    group = group_of(tables, tile)
    for at in range(0, group.head, 16):
        predicted = predict(
            tables, tile, class_index, at, predictor_at(group, class_index, at + 16)
        )
        simd.store(out, at, _residual(search, target, predicted, at))


@kernel(inline=True, fastmath=True)
def _prediction_bound(group: Record, tile: Record, search: Record) -> float:
    """Estimate the largest coefficient that a class could predict from the border, in steps."""
    energy = inner_product(tile.predictor_input, tile.predictor_input, wide(group.border_size))
    return math.sqrt(energy * group.area / group.border_size) * search.scales[0]


@kernel(inner=True, fastmath=True)
def subtract_reference(tables: DecoderTables, tile: Record, search: Record, slope: int) -> float:
    """Subtract `slope` times the reference from the block's spectrum.

    Return the energy that levels cannot code, which is mostly that of the coefficients past `kept`.
    """
    group = group_of(tables, tile)
    tail_energy = peaks = simd.splat(np.float32(0), 16)
    for at in range(0, tile.block_height * tile.block_width, 16):
        target = simd.load(search.spectrum, at, 16)
        if slope:
            target -= simd.load(search.reference_spectrum, at, 16) * np.float32(slope / L.MAX_SLOPE)
        values = target * simd.load(search.scales, at, 16)
        simd.store(search.target, at, target)
        simd.store(search.values, at, values)
        peaks = simd.maximum(peaks, _absolute(values))
        if at >= group.kept:
            tail_energy += values * values
    search.gain = min(
        _MAX_GAIN, _HEADROOM / (simd.greatest(peaks) + _prediction_bound(group, tile, search) + 1)
    )
    return simd.total(tail_energy) + group.head / (3 * search.gain**2)


@kernel(inline=True, fastmath=True)
def _residual_to_int16(
    tables: DecoderTables, tile: Record, search: Record, which: int, used: int
) -> float:
    """Set the first `used` values of a candidate's `search.residuals16`. Return their energy."""
    gain, energy = np.float32(search.gain), simd.splat(np.float32(0), 16)
    for at in range(0, used, 16):
        later = predictor_at(group_of(tables, tile), search.candidates[which + 1], at)
        predicted = predict(tables, tile, search.candidates[which], at, later)
        residual = _residual(search, search.target, predicted, at)
        residuals16 = clamp_lanes(simd.cast(residual * gain, np.int32), -_INT16_LIMIT, _INT16_LIMIT)
        simd.store(search.residuals16, which * L.MAX_HEAD + at, simd.cast(residuals16, np.int16))
        energy += residual * residual
    return simd.total(energy)


@kernel(inline=True, fastmath=True)
def _project(
    costs: EncoderTables, tile: Record, search: Record, head: int, which: int, used: int
) -> tuple[float, float]:
    """Set the first `used` of a candidate's `search.components`. Return their cost and energy."""
    own, class_index = costs_of(costs, tile), search.candidates[which]
    onward = (search.candidates[which + 1] - class_index) * head * head
    back = np.float32(1 / (search.gain * (1 << L.BASIS_BITS)))
    estimate = energy = simd.splat(np.float32(0), 16)
    for at in range(0, used, 16):
        start = own.analysis_at + (class_index * head + at) * head
        sums = multiply(costs.analysis, start, search.residuals16[which], used, start + onward)
        components = simd.cast(sums, np.float32) * back
        simd.store(search.components, which * L.MAX_HEAD + at, components)
        row, sizes = own.estimates_at + 2 * class_index * head + at, _absolute(components)
        coded = simd.load(costs.estimates, row, 16)
        coded += simd.load(costs.estimates, row + head, 16) * sizes
        estimate += simd.minimum(sizes * sizes, coded)
        energy += sizes * sizes
    return simd.total(estimate), simd.total(energy)


@kernel(inner=True, fastmath=True)
def estimate_classes(
    tables: DecoderTables, costs: EncoderTables, tile: Record, search: Record, count: int, used: int
) -> None:
    """Set `search.estimates` for the first `count` candidates, from `used` coefficients."""
    head = wide(group_of(tables, tile).head)
    # Two separate loops let the processor overlap the work of different classes.
    for which in range(count):
        search.estimates[which] = _residual_to_int16(tables, tile, search, which, used)
    for which in range(count):
        estimate, energy = _project(costs, tile, search, head, which, used)
        bits = search.choice_bits[L.CLASS + search.candidates[which]]
        if used < head:
            # Assume that the remaining energy is spread over another `used` components.
            rest = max(search.estimates[which] - energy, 0)
            estimate += min(rest, used * 0.6 + math.sqrt(rest * used) * 0.3)
        search.estimates[which] = estimate + search.block_lambda * bits
    simd.store(search.estimates, count, simd.splat(np.float32(INFINITE_COST), 8))


@kernel(inner=True)
def shortlist(
    tables: DecoderTables, costs: EncoderTables, tile: Record, search: Record, count: int
) -> int:
    """Keep the candidates that do best on the lowest coefficients, and return their number."""
    head, shortlist_size = wide(group_of(tables, tile).head), int(search.shortlist_size)
    used = 16 if head <= 64 else 32
    if count <= shortlist_size + 1 or head <= used:
        return count
    estimate_classes(tables, costs, tile, search, count, used)
    for place in range(shortlist_size):
        which = cheapest(search.estimates, count)
        search.estimates[which] = search.estimates[place]
        search.estimates[place] = INFINITE_COST
        search.candidates[place], search.candidates[which] = (
            search.candidates[which],
            search.candidates[place],
        )
    return shortlist_size


@kernel(inner=True, fastmath=True)
def estimate_slopes(tables: DecoderTables, tile: Record, search: Record, class_index: int) -> None:
    """Set `search.slope_estimates`, from how well one class predicts the block with each slope."""
    group, area = group_of(tables, tile), wide(tile.block_height * tile.block_width)
    set_predictor_input(group, tile, 0)
    subtract_prediction(tables, tile, search, class_index, search.spectrum, search.residual[0])
    for at in range(0, L.MAX_BORDER, 16):
        simd.store(tile.predictor_input, at, simd.load(tile.reference, at, 16))
    subtract_prediction(
        tables, tile, search, class_index, search.reference_spectrum, search.residual[1]
    )
    for symbol in range(L.SLOPE_SYMBOLS):
        slope = np.float32(slope_of(tile, symbol) / L.MAX_SLOPE)
        estimate = simd.splat(np.float32(0), 16)
        for at in range(0, group.head, 16):
            reference = simd.load(search.residual, L.MAX_HEAD + at, 16)
            sizes = _absolute(simd.load(search.residual, at, 16) - reference * slope)
            estimate += simd.minimum(sizes * sizes, sizes * np.float32(0.3) + np.float32(1.3))
        for at in range(group.head, min(4 * group.head, area), 16):
            reference = simd.load(search.reference_spectrum, at, 16)
            left = (simd.load(search.spectrum, at, 16) - reference * slope) * simd.load(
                search.scales, at, 16
            )
            estimate += simd.minimum(left * left, np.float32(3))
        bits = search.choice_bits[L.SLOPE + symbol]
        search.slope_estimates[symbol] = simd.total(estimate) + search.block_lambda * bits
