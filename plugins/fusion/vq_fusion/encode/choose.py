"""The best slope, class and levels for the current block, taken whole.

Every class that is likely enough gets a quick guess of its cost, and the best few go through the
trellis.
"""

import math

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.rangecoder import ONE
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import probabilities
from ..decode.border import mix, slope_of
from ..decode.reconstruct import BASES, multiply, predict
from ..records import Record
from . import trellis
from .transform import transform_block

_NEVER = 1e30
# The coefficients that a block does not keep may hold this much energy without any being codable.
_NOISE = 12.0


@kernel(inline=True)
def flag_bits(one: int, flag: bool) -> float:
    return -math.log2((one if flag else ONE - one) / ONE)


@kernel(inner=True)
def _choice_bits(tile: Record, search: Record, start: int, count: int) -> None:
    """What each symbol of a choice costs, into `search.choice_bits`."""
    total = probabilities.choice_counts(tile, start, count)
    best = simd.load(tile.logits, start, 8)
    for column in range(start + 8, start + count, 8):
        best = simd.maximum(best, simd.load(tile.logits, column, 8))
    base = np.float32(math.log2(total / probabilities.TOP) + simd.greatest(best) / 256)
    for column in range(start, start + count, 8):
        logits = simd.cast(simd.load(tile.logits, column, 8), np.float32)
        simd.store(search.choice_bits, column, base - logits * np.float32(1 / 256))


@kernel(inner=True)
def _cheapest(values: Array, start: int, count: int) -> int:
    """The first of `count` columns with the least cost, counted from `start`."""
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
def subtract(
    tables: Record, tile: Record, search: Record, kind: int, target: Array, out: Array
) -> float:
    """What a class's prediction leaves of the head of `target`, in steps. Returns its energy."""
    energy = simd.splat(np.float32(0), 16)
    for at in range(0, tables.head[tile.group], 16):
        foretold = simd.cast(predict(tables, tile, kind, at), np.float32)
        residual = (simd.load(target, at, 16) - foretold) * simd.load(search.scales, at, 16)
        simd.store(out, at, residual)
        energy += residual * residual
    return simd.total(energy)


@kernel(inner=True, fastmath=True)
def _guess_class(tables: Record, costs: Record, tile: Record, search: Record, kind: int) -> float:
    """Project the head on the basis of a class, and estimate what coding it costs."""
    group, head = wide(tile.group), wide(tables.head[tile.group])
    gain = np.float32(
        32000
        / (math.sqrt(subtract(tables, tile, search, kind, search.target, search.residual[0])) + 1)
    )
    for at in range(0, head, 16):
        scaled = simd.cast(simd.load(search.residual, at, 16) * gain, np.int32)
        simd.store(search.shorts, at, simd.cast(scaled, np.int16))
    back, guess = np.float32(1 / (gain * (1 << L.BASIS_BITS))), simd.splat(np.float32(0), 16)
    for at in range(0, head, 16):
        sums = multiply(costs.bases, group * BASES + (kind * head + at) * head, search.shorts, head)
        components = simd.cast(sums, np.float32) * back
        simd.store(search.components, kind * L.MAX_HEAD + at, components)
        row = (group * L.MAX_CLASSES + kind) * L.MAX_HEAD + at
        sizes = simd.maximum(components, np.float32(0) - components)
        coded = simd.load(costs.floors, row, 16) + simd.load(costs.slopes, row, 16) * sizes
        guess += simd.minimum(sizes * sizes, coded)
    return simd.total(guess)


@kernel(inner=True, fastmath=True)
def _guess_slopes(tables: Record, tile: Record, search: Record, kind: int) -> None:
    """Guess the cost of each slope into `search.guesses`, by how well `kind` then predicts."""
    head = wide(tables.head[tile.group])
    mix(tile, 0)
    subtract(tables, tile, search, kind, search.spectrum, search.residual[0])
    for at in range(0, L.MAX_BORDER, 16):
        simd.store(tile.mixed, at, simd.load(tile.guide, at, 16))
    subtract(tables, tile, search, kind, search.guide_spectrum, search.residual[1])
    for symbol in range(L.SLOPE_SYMBOLS):
        slope, guess = np.float32(slope_of(tile, symbol) / 64), simd.splat(np.float32(0), 16)
        for at in range(0, head, 16):
            left = (
                simd.load(search.residual, at, 16)
                - simd.load(search.residual, L.MAX_HEAD + at, 16) * slope
            )
            sizes = simd.maximum(left, np.float32(0) - left)
            guess += simd.minimum(sizes * sizes, sizes * np.float32(0.3) + np.float32(1.3))
        for at in range(head, min(4 * head, 16 << (2 * tile.tier)), 16):
            left = (
                simd.load(search.spectrum, at, 16)
                - simd.load(search.guide_spectrum, at, 16) * slope
            )
            left *= simd.load(search.scales, at, 16)
            guess += simd.minimum(left * left, np.float32(3))
        search.guesses[L.SLOPE + symbol] = (
            simd.total(guess) + search.price * search.choice_bits[L.SLOPE + symbol]
        )


@kernel(inner=True, fastmath=True)
def aim(tables: Record, tile: Record, search: Record, slope: int) -> float:
    """Subtract a slope times luma from the block, and return the energy that is not kept."""
    mix(tile, slope)
    lost = simd.splat(np.float32(0), 16)
    for at in range(0, 16 << (2 * tile.tier), 16):
        target = simd.load(search.spectrum, at, 16)
        if slope:
            target -= simd.load(search.guide_spectrum, at, 16) * np.float32(slope / 64)
        values = target * simd.load(search.scales, at, 16)
        simd.store(search.target, at, target)
        simd.store(search.values, at, values)
        if at >= tables.kept[tile.group]:
            lost += values * values
    return simd.total(lost)


@kernel(inner=True)
def _guess_classes(
    tables: Record, costs: Record, tile: Record, search: Record, likeliest: int
) -> None:
    """Guess the cost of each class into `search.guesses`."""
    rarest = search.choice_bits[L.CLASS + likeliest] + search.rarest
    for kind in range(tables.classes[tile.group]):
        search.guesses[L.CLASS + kind] = _NEVER
    best = (
        _guess_class(tables, costs, tile, search, likeliest)
        + search.price * search.choice_bits[L.CLASS + likeliest]
    )
    search.guesses[L.CLASS + likeliest] = best
    for kind in range(tables.classes[tile.group]):
        bits = search.choice_bits[L.CLASS + kind]
        if kind != likeliest and bits <= rarest and search.price * bits < best:
            search.guesses[L.CLASS + kind] = (
                _guess_class(tables, costs, tile, search, kind) + search.price * bits
            )
            best = min(best, search.guesses[L.CLASS + kind])


@kernel(inner=True)
def _try_class(
    tables: Record, costs: Record, tile: Record, search: Record, kind: int, limit: float
) -> float:
    """The cost of a class. If that is below `limit`, its choices replace the block's."""
    for at in range(0, tables.head[tile.group], 16):
        simd.store(search.values, at, simd.load(search.components, kind * L.MAX_HEAD + at, 16))
    one, bits = (
        probabilities.coded_probability(tables, tile, kind),
        search.choice_bits[L.CLASS + kind],
    )
    with_levels = search.price * (bits + flag_bits(one, True))
    energy, cost, end = trellis.find_path(tables, costs, tile, search, kind, limit - with_levels)
    bare = energy + search.price * (bits + flag_bits(one, False))
    best = min(bare, cost + with_levels)
    if best < limit:
        search.chosen_kinds[tile.tier, tile.cell] = kind
        search.chosen_counts[tile.tier, tile.cell] = (
            0
            if bare == best
            else trellis.trace(search, end, search.levels[tile.tier], 16 * tile.cell)
        )
        search.bits = bits + 4 * (bare != best) + search.chosen_counts[tile.tier, tile.cell]
    return best


@kernel(inner=True)
def choose(tables: Record, costs: Record, tile: Record, search: Record) -> float:
    """Record the best choices for the block, which has been surveyed, and return their cost."""
    classes = wide(tables.classes[tile.group])
    transform_block(tables, costs, tile, search)
    _choice_bits(tile, search, L.CLASS, classes)
    likeliest, best = _cheapest(search.choice_bits, L.CLASS, classes), _NEVER
    if tile.plane:
        _choice_bits(tile, search, L.SLOPE, L.SLOPE_SYMBOLS)
        _guess_slopes(tables, tile, search, likeliest)
    for _ in range(int(search.slope_trials) if tile.plane else 1):
        symbol = _cheapest(search.guesses, L.SLOPE, L.SLOPE_SYMBOLS) if tile.plane else L.NO_SLOPE
        search.guesses[L.SLOPE + symbol] = _NEVER
        lost = aim(tables, tile, search, slope_of(tile, symbol))
        fixed = lost + (search.price * search.choice_bits[L.SLOPE + symbol] if tile.plane else 0.0)
        _guess_classes(tables, costs, tile, search, likeliest)
        bound = search.guesses[L.CLASS + _cheapest(search.guesses, L.CLASS, classes)]
        for _ in range(int(search.trials)):
            kind = _cheapest(search.guesses, L.CLASS, classes)
            if search.guesses[L.CLASS + kind] > bound + search.margin * (bound + 6):
                break
            search.guesses[L.CLASS + kind] = _NEVER
            cost = _try_class(tables, costs, tile, search, kind, best - fixed)
            if cost < best - fixed:
                best, search.chosen_slopes[tile.tier, tile.cell] = cost + fixed, symbol
                # Smaller blocks keep all their coefficients, so what is lost speaks for a split.
                search.bits += max(lost - _NOISE, 0)
    return best
