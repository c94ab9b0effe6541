"""A tile's payload to its pixels."""

import numpy as np

from vqcore import Array, Context, toolkit
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from . import payload
from .description import ONE, WEIGHT_BITS, weights_of
from .means import restore
from .model import read_codebooks


def decode_tile(data: bytes, context: Context) -> Array:
    """A tile's pixels."""
    (splits, large, pivots, levels), sent = payload.read(data, context)
    codebooks = context.model.prepared(read_codebooks)
    means = restore(sent.symbols, splits, sent.kind, sent.step)
    plane = np.empty((context.height, context.width), np.uint8)
    _paint_large(plane, splits, means, large, codebooks.large)
    _paint_small(plane, splits, means, pivots, weights_of(levels), codebooks.small)
    return plane


def draw_tile(data: bytes, context: Context) -> Array:
    """A tile's quadtree over its pixels. An 8×8 block's hue is its number of pivots."""
    description = payload.read(data, context)[0]
    small = toolkit.children(description.splits)
    pivots = np.full(small.shape, -1)
    pivots[small] = 1 + np.count_nonzero(description.levels[1:], axis=0)
    return toolkit.draw_quadtree(decode_tile(data, context), 8, np.where(small, 8, 16), pivots)


@kernel(inline=True)
def _as_pixels(values: simd.Vec) -> simd.Vec:
    return simd.cast(simd.minimum(simd.maximum(values, 0), 255), np.uint8)


@kernel
def _paint_large(plane: Array, splits: Array, means: Array, words: Array, codebook: Array) -> None:
    taken = 0
    for row in range(splits.shape[0]):
        for column in range(splits.shape[1]):
            if not splits[row, column]:
                at, mean = wide(words[taken]) * 256, wide(means[2 * row, 2 * column])
                taken += 1
                for line in range(16):
                    pixels = _as_pixels(simd.load(codebook, at + 16 * line, 16) + mean)
                    simd.store(plane, (16 * row + line) * plane.shape[1] + 16 * column, pixels)


@kernel
def _paint_small(
    plane: Array, splits: Array, means: Array, pivots: Array, weights: Array, codebook: Array
) -> None:
    block = 0
    for row in range(means.shape[0]):
        for column in range(means.shape[1]):
            if not splits[row >> 1, column >> 1]:
                continue
            count = 1
            while count < len(weights) and weights[count, block]:
                count += 1
            for line in range(8):
                sums = simd.splat(np.int32(wide(means[row, column]) * ONE + ONE // 2), 8)
                for pivot in range(count):
                    word = simd.load(codebook, wide(pivots[pivot, block]) * 64 + 8 * line, 8)
                    sums += simd.cast(word, np.int32) * weights[pivot, block]
                at = (8 * row + line) * plane.shape[1] + 8 * column
                simd.store(plane, at, _as_pixels(sums >> WEIGHT_BITS))
            block += 1
