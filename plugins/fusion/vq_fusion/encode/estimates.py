"""Quick estimates of what a block would cost with each slope and with each class."""

import math

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode.arithmetic import clamp_lanes, multiply
from ..decode.border import inner_product, mix, slope_of
from ..decode.reconstruct import predict, predictor_at
from ..decode.state import group_of
from ..decode.tables import Tables
from .prices import cheapest
from .scratch import NEVER
from .tables import Costs, costs_of

_SHORT_LIMIT = 32767
# Residuals are scaled into int16, in which they are multiplied fastest.
_MOST_GAIN, _ROOM = 256, 12000


@kernel(inline=True, fastmath=True)
def _sizes(values: simd.Vec) -> simd.Vec:
    return simd.maximum(values, np.float32(0) - values)


@kernel(inline=True, fastmath=True)
def _residual(search: Record, target: Array, predicted: simd.Vec, at: int) -> simd.Vec:
    missed = simd.load(target, at, 16) - simd.cast(predicted, np.float32)
    return missed * simd.load(search.scales, at, 16)


@kernel(inner=True, fastmath=True)
def remove_prediction(
    tables: Tables, tile: Record, search: Record, kind: int, target: Array, out: Array
) -> None:
    """Set `out` to the head of `target` less its prediction, in steps."""
    group = group_of(tables, tile)
    for at in range(0, group.head, 16):
        predicted = predict(tables, tile, kind, at, predictor_at(group, kind, at + 16))
        simd.store(out, at, _residual(search, target, predicted, at))


@kernel(inline=True, fastmath=True)
def _reach(group: Record, tile: Record, search: Record) -> float:
    """Return about the most that a class could predict from `tile.mixed`, in steps."""
    energy = inner_product(tile.mixed, tile.mixed, wide(group.border_size))
    return math.sqrt(energy * group.area / group.border_size) * search.scales[0]


@kernel(inner=True, fastmath=True)
def remove_guide(tables: Tables, tile: Record, search: Record, slope: int) -> float:
    """Subtract a slope times the guide from the block, and return the energy that is not kept."""
    group = group_of(tables, tile)
    lost = peaks = simd.splat(np.float32(0), 16)
    for at in range(0, tile.block_height * tile.block_width, 16):
        target = simd.load(search.spectrum, at, 16)
        if slope:
            target -= simd.load(search.guide_spectrum, at, 16) * np.float32(slope / L.MAX_SLOPE)
        values = target * simd.load(search.scales, at, 16)
        simd.store(search.target, at, target)
        simd.store(search.values, at, values)
        peaks = simd.maximum(peaks, _sizes(values))
        if at >= group.kept:
            lost += values * values
    search.gain = min(_MOST_GAIN, _ROOM / (simd.greatest(peaks) + _reach(group, tile, search) + 1))
    return simd.total(lost) + group.head / (3 * search.gain**2)


@kernel(inline=True, fastmath=True)
def _shorten(tables: Tables, tile: Record, search: Record, which: int, used: int) -> float:
    """Set the first `used` of a class's `search.shorts`, and return their energy."""
    gain, energy = np.float32(search.gain), simd.splat(np.float32(0), 16)
    for at in range(0, used, 16):
        later = predictor_at(group_of(tables, tile), search.kinds[which + 1], at)
        predicted = predict(tables, tile, search.kinds[which], at, later)
        residual = _residual(search, search.target, predicted, at)
        shorts = clamp_lanes(simd.cast(residual * gain, np.int32), -_SHORT_LIMIT, _SHORT_LIMIT)
        simd.store(search.shorts, which * L.MAX_HEAD + at, simd.cast(shorts, np.int16))
        energy += residual * residual
    return simd.total(energy)


@kernel(inline=True, fastmath=True)
def _project(
    costs: Costs, tile: Record, search: Record, head: int, which: int, used: int
) -> tuple[float, float]:
    """Set the first `used` of a class's `search.components`. Return their cost and their energy."""
    own, kind = costs_of(costs, tile), search.kinds[which]
    onward = (search.kinds[which + 1] - kind) * head * head
    back = np.float32(1 / (search.gain * (1 << L.BASIS_BITS)))
    estimate = energy = simd.splat(np.float32(0), 16)
    for at in range(0, used, 16):
        start = own.analysis_at + (kind * head + at) * head
        sums = multiply(costs.analysis, start, search.shorts[which], used, start + onward)
        components = simd.cast(sums, np.float32) * back
        simd.store(search.components, which * L.MAX_HEAD + at, components)
        row, sizes = own.estimates_at + 2 * kind * head + at, _sizes(components)
        coded = simd.load(costs.estimates, row, 16)
        coded += simd.load(costs.estimates, row + head, 16) * sizes
        estimate += simd.minimum(sizes * sizes, coded)
        energy += sizes * sizes
    return simd.total(estimate), simd.total(energy)


@kernel(inner=True, fastmath=True)
def estimate_classes(
    tables: Tables, costs: Costs, tile: Record, search: Record, count: int, used: int
) -> None:
    """Set `search.estimates` for `count` of `search.kinds`, by the first `used` coefficients."""
    head = wide(group_of(tables, tile).head)
    # In two loops, a class's steps need not wait for each other.
    for which in range(count):
        search.estimates[which] = _shorten(tables, tile, search, which, used)
    for which in range(count):
        estimate, energy = _project(costs, tile, search, head, which, used)
        bits = search.choice_bits[L.CLASS + search.kinds[which]]
        if used < head:
            # What the first components leave is taken to be spread over as many more.
            rest = max(search.estimates[which] - energy, 0)
            estimate += min(rest, used * 0.6 + math.sqrt(rest * used) * 0.3)
        search.estimates[which] = estimate + search.price * bits
    simd.store(search.estimates, count, simd.splat(np.float32(NEVER), 8))


@kernel(inner=True)
def shortlist(tables: Tables, costs: Costs, tile: Record, search: Record, count: int) -> int:
    """Keep those of `search.kinds` that do best on the lowest coefficients, and count them."""
    head, finalists = wide(group_of(tables, tile).head), int(search.finalists)
    used = 16 if head <= 64 else 32
    if count <= finalists + 1 or head <= used:
        return count
    estimate_classes(tables, costs, tile, search, count, used)
    for place in range(finalists):
        which = cheapest(search.estimates, count)
        search.estimates[which] = search.estimates[place]
        search.estimates[place] = NEVER
        search.kinds[place], search.kinds[which] = search.kinds[which], search.kinds[place]
    return finalists


@kernel(inner=True, fastmath=True)
def estimate_slopes(tables: Tables, tile: Record, search: Record, kind: int) -> None:
    """Set `search.slope_estimates`, by how well class `kind` predicts with each slope."""
    group, area = group_of(tables, tile), wide(tile.block_height * tile.block_width)
    mix(group, tile, 0)
    remove_prediction(tables, tile, search, kind, search.spectrum, search.residual[0])
    for at in range(0, L.MAX_BORDER, 16):
        simd.store(tile.mixed, at, simd.load(tile.guide, at, 16))
    remove_prediction(tables, tile, search, kind, search.guide_spectrum, search.residual[1])
    for symbol in range(L.SLOPE_SYMBOLS):
        slope = np.float32(slope_of(tile, symbol) / L.MAX_SLOPE)
        estimate = simd.splat(np.float32(0), 16)
        for at in range(0, group.head, 16):
            guide = simd.load(search.residual, L.MAX_HEAD + at, 16)
            sizes = _sizes(simd.load(search.residual, at, 16) - guide * slope)
            estimate += simd.minimum(sizes * sizes, sizes * np.float32(0.3) + np.float32(1.3))
        for at in range(group.head, min(4 * group.head, area), 16):
            guide = simd.load(search.guide_spectrum, at, 16)
            left = (simd.load(search.spectrum, at, 16) - guide * slope) * simd.load(
                search.scales, at, 16
            )
            estimate += simd.minimum(left * left, np.float32(3))
        bits = search.choice_bits[L.SLOPE + symbol]
        search.slope_estimates[symbol] = simd.total(estimate) + search.price * bits
