"""The best slope, class and levels for the current block, taken whole.

Every class that is likely enough gets a quick estimate of its cost, and the best few go through
the trellis.
"""

import math

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.rangecoder import ONE
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import probabilities
from ..decode.arithmetic import multiply
from ..decode.border import mix, slope_of
from ..decode.reconstruct import predict
from ..decode.state import group_of, side_of
from ..decode.tables import Tables
from ..records import Record
from . import trellis
from .tables import Costs, costs_of
from .transform import transform_block

_NEVER = 1e30
# The coefficients that a block does not keep may hold this much energy without any being codable.
_NOISE = 12.0


@kernel(inline=True)
def flag_bits(probability: int, flag: bool) -> float:
    return -math.log2((probability if flag else ONE - probability) / ONE)


@kernel(inner=True)
def _choice_bits(tile: Record, search: Record, start: int, count: int) -> None:
    """Set `search.choice_bits` to what each symbol of a choice costs."""
    total = probabilities.choice_counts(tile, start, count)
    greatest = probabilities.greatest_logit(tile, start, count)
    base = np.float32(math.log2(total / probabilities.TOP) + greatest / 256)
    for column in range(start, start + count, 8):
        logits = simd.cast(simd.load(tile.logits, column, 8), np.float32)
        simd.store(search.choice_bits, column, base - logits * np.float32(1 / 256))


@kernel(inner=True)
def _cheapest(values: Array, start: int, count: int) -> int:
    """Return the first of `count` columns with the least cost, counted from `start`."""
    least = simd.load(values, start, 8)
    for column in range(start + 8, start + count, 8):
        least = simd.minimum(least, simd.load(values, column, 8))
    cost = simd.least(least)
    for at in range(0, count, 8):
        found = 0xFF ^ simd.less_bits(cost, simd.load(values, start + at, 8))
        if found:
            return at + simd.bit_length(found & -found) - 1
    return 0


@kernel(inner=True, fastmath=True)
def remove_prediction(
    tables: Tables, tile: Record, search: Record, kind: int, target: Array, out: Array
) -> float:
    """Set `out` to the head of `target` less its prediction, in steps, and return its energy."""
    energy = simd.splat(np.float32(0), 16)
    for at in range(0, group_of(tables, tile).head, 16):
        predicted = simd.cast(predict(tables, tile, kind, at), np.float32)
        residual = (simd.load(target, at, 16) - predicted) * simd.load(search.scales, at, 16)
        simd.store(out, at, residual)
        energy += residual * residual
    return simd.total(energy)


@kernel(inner=True, fastmath=True)
def _estimate_class(tables: Tables, costs: Costs, tile: Record, search: Record, kind: int) -> float:
    """Project the head on the basis of a class, and estimate what coding it costs."""
    own, head = costs_of(costs, tile), wide(group_of(tables, tile).head)
    energy = remove_prediction(tables, tile, search, kind, search.target, search.residual[0])
    # The residual is scaled to fill int16, in which it is multiplied fastest.
    gain = np.float32(32000 / (math.sqrt(energy) + 1))
    for at in range(0, head, 16):
        scaled = simd.cast(simd.load(search.residual, at, 16) * gain, np.int32)
        simd.store(search.shorts, at, simd.cast(scaled, np.int16))
    back, estimate = np.float32(1 / (gain * (1 << L.BASIS_BITS))), simd.splat(np.float32(0), 16)
    for at in range(0, head, 16):
        sums = multiply(costs.bases, own.bases_at + (kind * head + at) * head, search.shorts, head)
        components = simd.cast(sums, np.float32) * back
        simd.store(search.components, kind * L.MAX_HEAD + at, components)
        row = own.estimates_at + 2 * kind * head + at
        sizes = simd.maximum(components, np.float32(0) - components)
        floors = simd.load(costs.estimates, row, 16)
        coded = floors + simd.load(costs.estimates, row + head, 16) * sizes
        estimate += simd.minimum(sizes * sizes, coded)
    return simd.total(estimate)


@kernel(inner=True, fastmath=True)
def _estimate_slopes(tables: Tables, tile: Record, search: Record, kind: int) -> None:
    """Estimate the cost of each slope, by how well class `kind` then predicts."""
    head = wide(group_of(tables, tile).head)
    mix(tile, 0)
    remove_prediction(tables, tile, search, kind, search.spectrum, search.residual[0])
    for at in range(0, L.MAX_BORDER, 16):
        simd.store(tile.mixed, at, simd.load(tile.guide, at, 16))
    remove_prediction(tables, tile, search, kind, search.guide_spectrum, search.residual[1])
    for symbol in range(L.SLOPE_SYMBOLS):
        slope = np.float32(slope_of(tile, symbol) / L.MAX_SLOPE)
        estimate = simd.splat(np.float32(0), 16)
        for at in range(0, head, 16):
            left = (
                simd.load(search.residual, at, 16)
                - simd.load(search.residual, L.MAX_HEAD + at, 16) * slope
            )
            sizes = simd.maximum(left, np.float32(0) - left)
            estimate += simd.minimum(sizes * sizes, sizes * np.float32(0.3) + np.float32(1.3))
        for at in range(head, min(4 * head, side_of(tile) ** 2), 16):
            left = (
                simd.load(search.spectrum, at, 16)
                - simd.load(search.guide_spectrum, at, 16) * slope
            )
            left *= simd.load(search.scales, at, 16)
            estimate += simd.minimum(left * left, np.float32(3))
        search.estimates[L.SLOPE + symbol] = (
            simd.total(estimate) + search.price * search.choice_bits[L.SLOPE + symbol]
        )


@kernel(inner=True, fastmath=True)
def remove_guide(tables: Tables, tile: Record, search: Record, slope: int) -> float:
    """Subtract a slope times luma from the block, and return the energy that is not kept."""
    mix(tile, slope)
    lost = simd.splat(np.float32(0), 16)
    for at in range(0, side_of(tile) ** 2, 16):
        target = simd.load(search.spectrum, at, 16)
        if slope:
            target -= simd.load(search.guide_spectrum, at, 16) * np.float32(slope / L.MAX_SLOPE)
        values = target * simd.load(search.scales, at, 16)
        simd.store(search.target, at, target)
        simd.store(search.values, at, values)
        if at >= group_of(tables, tile).kept:
            lost += values * values
    return simd.total(lost)


@kernel(inner=True)
def _estimate_classes(
    tables: Tables, costs: Costs, tile: Record, search: Record, likeliest: int
) -> None:
    """Estimate the cost of each class that is likely enough."""
    rarest = search.choice_bits[L.CLASS + likeliest] + search.rarest
    for kind in range(group_of(tables, tile).classes):
        search.estimates[L.CLASS + kind] = _NEVER
    best = (
        _estimate_class(tables, costs, tile, search, likeliest)
        + search.price * search.choice_bits[L.CLASS + likeliest]
    )
    search.estimates[L.CLASS + likeliest] = best
    for kind in range(group_of(tables, tile).classes):
        bits = search.choice_bits[L.CLASS + kind]
        if kind != likeliest and bits <= rarest and search.price * bits < best:
            search.estimates[L.CLASS + kind] = (
                _estimate_class(tables, costs, tile, search, kind) + search.price * bits
            )
            best = min(best, search.estimates[L.CLASS + kind])


@kernel(inner=True)
def _try_class(
    tables: Tables, costs: Costs, tile: Record, search: Record, kind: int, limit: float
) -> float:
    """Return the cost of a class. If that is below `limit`, make its choices the block's."""
    for at in range(0, group_of(tables, tile).head, 16):
        simd.store(search.values, at, simd.load(search.components, kind * L.MAX_HEAD + at, 16))
    probability = probabilities.coded_probability(group_of(tables, tile), tile, kind)
    bits = search.choice_bits[L.CLASS + kind]
    with_levels = search.price * (bits + flag_bits(probability, True))
    energy, cost, end = trellis.find_path(tables, costs, tile, search, kind, limit - with_levels)
    bare = energy + search.price * (bits + flag_bits(probability, False))
    best = min(bare, cost + with_levels)
    if best < limit:
        search.chosen_kinds[tile.tier, tile.cell] = kind
        search.chosen_counts[tile.tier, tile.cell] = (
            0
            if bare == best
            else trellis.trace(search, end, search.levels[tile.tier], L.CELL_AREA * tile.cell)
        )
        search.bits = bits + 4 * (bare != best) + search.chosen_counts[tile.tier, tile.cell]
    return best


@kernel(inner=True)
def choose(tables: Tables, costs: Costs, tile: Record, search: Record) -> float:
    """Record the best choices for the block, which has been surveyed, and return their cost."""
    classes = wide(group_of(tables, tile).classes)
    probabilities.find_logits(tables, tile)
    transform_block(tables, costs, tile, search)
    _choice_bits(tile, search, L.CLASS, classes)
    likeliest, best = _cheapest(search.choice_bits, L.CLASS, classes), _NEVER
    if tile.plane:
        _choice_bits(tile, search, L.SLOPE, L.SLOPE_SYMBOLS)
        _estimate_slopes(tables, tile, search, likeliest)
    for _ in range(int(search.slope_trials) if tile.plane else 1):
        symbol = _cheapest(search.estimates, L.SLOPE, L.SLOPE_SYMBOLS) if tile.plane else L.NO_SLOPE
        search.estimates[L.SLOPE + symbol] = _NEVER
        lost = remove_guide(tables, tile, search, slope_of(tile, symbol))
        fixed = lost + (search.price * search.choice_bits[L.SLOPE + symbol] if tile.plane else 0.0)
        _estimate_classes(tables, costs, tile, search, likeliest)
        bound = search.estimates[L.CLASS + _cheapest(search.estimates, L.CLASS, classes)]
        for _ in range(int(search.trials)):
            kind = _cheapest(search.estimates, L.CLASS, classes)
            if search.estimates[L.CLASS + kind] > bound + search.margin * (bound + 6):
                break
            search.estimates[L.CLASS + kind] = _NEVER
            cost = _try_class(tables, costs, tile, search, kind, best - fixed)
            if cost < best - fixed:
                best, search.chosen_slopes[tile.tier, tile.cell] = cost + fixed, symbol
                # Smaller blocks keep all their coefficients, so what is lost speaks for a split.
                search.bits += max(lost - _NOISE, 0)
    return best
