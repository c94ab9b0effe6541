"""Finds a palette for the current block, and the index of each pixel.

The block's shades are merged, the closest pair first, for as long as the bits that this saves are
worth more than the error.
"""

import math

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import palettes
from ..decode.palettes import MARGIN, Around
from ..decode.state import STRIDE, corner_of
from . import tape
from .prices import adaptive_cost, flag_cost, price_tree
from .scratch import MOST_SHADES, NEVER

_MEAN, _WEIGHT = range(2)  # the rows of `search.shades`
_COLOUR_BITS = 6.0  # about what one more colour costs
_SNAP = 6  # how many units a colour may move to become cheaper


@kernel(inner=True)
def price_colours(tile: Record, search: Record) -> None:
    bits = palettes.VALUE_BITS - palettes.colour_shift(tile)
    price_tree(tile.palette_states, palettes.colour_tree(tile), bits, search.colour_bits)


@kernel(inline=True)
def _step_of(tile: Record) -> float:
    """Return the step in the units of pixels."""
    return tile.step / (1 << (L.STEP_BITS - L.PIXEL_BITS))


@kernel(inline=True)
def _source(tile: Record, search: Record, y: int, x: int) -> int:
    return simd.total(simd.load(search.source, corner_of(tile) + y * STRIDE + x, 1))


@kernel(inner=True, fastmath=True)
def _list_shades(tile: Record, search: Record) -> int:
    """Sort the block's pixels into `search.shades`, in steps. Count them, or give up with 0."""
    means, weights, count, at = search.shades[_MEAN], search.shades[_WEIGHT], 0, 0
    scale, close = np.float32(1 / _step_of(tile)), np.float32(0.25)
    for y in range(tile.block_height):
        for x in range(tile.block_width):
            value = _source(tile, search, y, x) * scale
            while at and means[at - 1] > value - close:
                at -= 1
            while at < count and means[at] <= value - close:
                at += 1
            if at < count and means[at] < value + close:
                weights[at] += 1
                means[at] += (value - means[at]) / weights[at]
                continue
            if count == MOST_SHADES:
                return 0
            for later in range(count, at, -1):
                means[later], weights[later] = means[later - 1], weights[later - 1]
            means[at], weights[at], count = value, 1, count + 1
    return count


@kernel(inner=True, fastmath=True)
def _merge_shades(search: Record, count: int) -> int:
    """Merge neighbouring shades until there are few enough, and return how many are left."""
    means, weights = search.shades[_MEAN], search.shades[_WEIGHT]
    while count > 1:
        best, least = 0, NEVER
        for at in range(count - 1):
            one, other = weights[at], weights[at + 1]
            error = (means[at + 1] - means[at]) ** 2 * one * other / (one + other)
            # Telling the two apart takes about two bits for each pixel of the rarer.
            loss = error - search.price * (_COLOUR_BITS + 2 * min(one, other))
            if loss < least:
                best, least = at, loss
        if least > 0 and count <= L.MAX_COLOURS:
            break
        weights[best] += weights[best + 1]
        means[best] += (means[best + 1] - means[best]) * weights[best + 1] / weights[best]
        count -= 1
        for at in range(best + 1, count):
            means[at], weights[at] = means[at + 1], weights[at + 1]
    return count


@kernel(inner=True, fastmath=True)
def _choose_colours(tile: Record, search: Record) -> float:
    """Give each shade the nearby colour that costs least, and return the palette's bits."""
    shift, step, bits = palettes.colour_shift(tile), _step_of(tile), 0.0
    codes = 1 << (palettes.VALUE_BITS - shift)
    for index in range(tile.colour_count):
        mean, weight = search.shades[_MEAN, index], search.shades[_WEIGHT, index]
        middle = math.floor(mean * step + palettes.BIAS) >> shift
        best, least = 0, NEVER
        for code in range(max(middle - _SNAP, 0), min(middle + _SNAP + 1, codes)):
            error = weight * (palettes.colour_of(code, shift) / step - mean) ** 2
            cost = error + search.price * search.colour_bits[codes + code]
            if cost < least:
                best, least = code, cost
        tile.palette[index] = palettes.colour_of(best, shift)
        bits += search.colour_bits[codes + best]
    node = (1 << palettes.COUNT_BITS) + wide(tile.colour_count) - 1
    while node > 1:
        bits += adaptive_cost(
            tile.palette_states, palettes.count_tree(tile) + node // 2, node % 2 == 1
        )
        node //= 2
    return bits


@kernel(inline=True, fastmath=True)
def _best_index(tile: Record, search: Record, seen: Around, value: int) -> tuple[int, float]:
    """Return a pixel's best index and its cost, going through the questions that a reader asks."""
    left, unit = wide(tile.colour_count), 1 / _step_of(tile) ** 2
    best, least, spent = 0, NEVER, 0.0
    for turn in range(left + 2):
        colour, state = palettes.question(tile, seen, turn)
        if colour < 0:
            continue
        left -= 1
        yes = search.price * adaptive_cost(tile.palette_states, state, True) if left else 0.0
        cost = spent + yes + unit * (value - wide(tile.palette[colour])) ** 2
        if cost < least:
            best, least = colour, cost
        spent += search.price * adaptive_cost(tile.palette_states, state, False)
        if spent >= least:
            break
    return best, least


@kernel(inner=True)
def try_palette(group: Record, tile: Record, search: Record, limit: float) -> float:
    """Try the block with a palette."""
    bits = flag_cost(tile.logits, L.COPIED, False) + flag_cost(tile.logits, L.PAINTED, True)
    shades = _list_shades(tile, search) if search.price * bits < limit else 0
    if not shades:
        return limit
    tile.colour_count = _merge_shades(search, shades)
    cost = search.price * (bits + _choose_colours(tile, search))
    palettes.paint_border(group, tile)
    for y in range(MARGIN, MARGIN + tile.block_height):
        for x in range(MARGIN, MARGIN + tile.block_width):
            value = _source(tile, search, y - MARGIN, x - MARGIN)
            tile.painting[y, x], own = _best_index(tile, search, palettes.around(tile, y, x), value)
            cost += own
        if cost >= limit:
            return limit
    tape.put_painting(tile, search)
    search.bits = cost / search.price
    return cost
