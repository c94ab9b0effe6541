"""Searches for the current block's palette, and for the index of each pixel.

The pixel values are clustered. Neighbouring clusters are then merged, the cheapest merge first, for
as long as the bits saved are worth more than the added distortion.
"""

import math

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import palettes
from ..decode.palettes import MARGIN, PaletteNeighbours
from ..decode.state import STRIDE
from ..decode.tile import corner_of
from . import decisions
from .bit_costs import adaptive_cost, flag_cost, tree_costs
from .search_state import INFINITE_COST, MAX_CLUSTERS

_MEAN, _WEIGHT = range(2)  # the rows of `search.clusters`
_COLOUR_BITS = 6.0  # the approximate cost of one more colour
_COLOUR_SEARCH_RADIUS = 6  # how many codes a colour may move from its cluster's mean, to save bits


@kernel(inner=True)
def update_colour_costs(tile: Record, search: Record) -> None:
    bits = palettes.VALUE_BITS - palettes.colour_shift(tile)
    tree_costs(tile.palette_states, palettes.colour_tree(tile), bits, search.colour_bits)


@kernel(inline=True)
def _step_of(tile: Record) -> float:
    """Return the step in the units of pixels."""
    return tile.step / (1 << (L.STEP_BITS - L.PIXEL_BITS))


@kernel(inline=True)
def _source(tile: Record, search: Record, y: int, x: int) -> int:
    return simd.total(simd.load(search.source, corner_of(tile) + y * STRIDE + x, 1))


@kernel(inner=True, fastmath=True)
def _cluster_pixels(tile: Record, search: Record) -> int:
    """Cluster the block's pixel values into the sorted `search.clusters`, in steps.

    Return the number of clusters, or 0 if there are more than `MAX_CLUSTERS`.
    """
    means, weights, count, at = search.clusters[_MEAN], search.clusters[_WEIGHT], 0, 0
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
            if count == MAX_CLUSTERS:
                return 0
            for later in range(count, at, -1):
                means[later], weights[later] = means[later - 1], weights[later - 1]
            means[at], weights[at], count = value, 1, count + 1
    return count


@kernel(inner=True, fastmath=True)
def _merge_clusters(search: Record, count: int) -> int:
    """Merge neighbouring clusters while that pays or too many remain. Return how many are left."""
    means, weights = search.clusters[_MEAN], search.clusters[_WEIGHT]
    while count > 1:
        best, least = 0, INFINITE_COST
        for at in range(count - 1):
            one, other = weights[at], weights[at + 1]
            error = (means[at + 1] - means[at]) ** 2 * one * other / (one + other)
            # Distinguishing two clusters costs about two bits for each pixel of the smaller one.
            loss = error - search.block_lambda * (_COLOUR_BITS + 2 * min(one, other))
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
    """Give each cluster the nearby colour with the lowest cost, and return the palette's bits."""
    shift, step, bits = palettes.colour_shift(tile), _step_of(tile), 0.0
    codes = 1 << (palettes.VALUE_BITS - shift)
    for index in range(tile.colour_count):
        mean, weight = search.clusters[_MEAN, index], search.clusters[_WEIGHT, index]
        middle = math.floor(mean * step + palettes.BIAS) >> shift
        best, least = 0, INFINITE_COST
        for code in range(
            max(middle - _COLOUR_SEARCH_RADIUS, 0), min(middle + _COLOUR_SEARCH_RADIUS + 1, codes)
        ):
            error = weight * (palettes.colour_of(code, shift) / step - mean) ** 2
            cost = error + search.block_lambda * search.colour_bits[codes + code]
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
def _best_index(
    tile: Record, search: Record, neighbours: PaletteNeighbours, value: int
) -> tuple[int, float]:
    """Return a pixel's best index and its cost, by following the decoder's binary decisions."""
    remaining, unit = wide(tile.colour_count), 1 / _step_of(tile) ** 2
    best, least, spent = 0, INFINITE_COST, 0.0
    for turn in range(remaining + 2):
        colour, state = palettes.index_candidate(tile, neighbours, turn)
        if colour < 0:
            continue
        remaining -= 1
        yes = (
            search.block_lambda * adaptive_cost(tile.palette_states, state, True)
            if remaining
            else 0.0
        )
        cost = spent + yes + unit * (value - wide(tile.palette[colour])) ** 2
        if cost < least:
            best, least = colour, cost
        spent += search.block_lambda * adaptive_cost(tile.palette_states, state, False)
        if spent >= least:
            break
    return best, least


@kernel(inner=True)
def try_palette(group: Record, tile: Record, search: Record, limit: float) -> float:
    """Try the block with a palette."""
    bits = flag_cost(tile.logits, L.IS_COPY, False) + flag_cost(tile.logits, L.IS_PALETTE, True)
    clusters = _cluster_pixels(tile, search) if search.block_lambda * bits < limit else 0
    if not clusters:
        return limit
    tile.colour_count = _merge_clusters(search, clusters)
    cost = search.block_lambda * (bits + _choose_colours(tile, search))
    palettes.index_border(group, tile)
    for y in range(MARGIN, MARGIN + tile.block_height):
        for x in range(MARGIN, MARGIN + tile.block_width):
            value = _source(tile, search, y - MARGIN, x - MARGIN)
            tile.index_map[y, x], own = _best_index(
                tile, search, palettes.neighbours_of(tile, y, x), value
            )
            cost += own
        if cost >= limit:
            return limit
    decisions.put_palette(tile, search)
    search.bits = cost / search.block_lambda
    return cost
