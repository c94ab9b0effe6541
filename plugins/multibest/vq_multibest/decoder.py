"""Decodes the payload of one tile."""

import numpy as np

from vqcore import Array, Context, toolkit
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from . import payload
from .blocks import UNIT_WEIGHT, WEIGHT_BITS, weights_of
from .means import restore
from .model import read_codebooks


def decode_tile(data: bytes, context: Context) -> Array:
    """Return the tile's pixels. A damaged payload raises `FormatError`."""
    (splits, large, pivots, levels), coded_means = payload.read(data, context)
    codebooks = context.model.prepared(read_codebooks)
    means = restore(coded_means.symbols, splits, coded_means.kind, coded_means.step)
    plane = np.empty((context.height, context.width), np.uint8)
    _reconstruct_large(plane, splits, means, large, codebooks.large)
    _reconstruct_small(plane, splits, means, pivots, weights_of(levels), codebooks.small)
    return plane


def draw_tile(data: bytes, context: Context) -> Array:
    """Draw the quadtree over the tile's pixels. An 8×8 block's hue shows its number of pivots."""
    coded = payload.read(data, context)[0]
    small = toolkit.children(coded.splits)
    pivots = np.full(small.shape, -1)
    pivots[small] = 1 + np.count_nonzero(coded.levels[1:], axis=0)
    return toolkit.draw_quadtree(decode_tile(data, context), 8, np.where(small, 8, 16), pivots)


@kernel(inline=True)
def _as_pixels(values: simd.Vec) -> simd.Vec:
    return simd.cast(simd.minimum(simd.maximum(values, 0), 255), np.uint8)


@kernel
def _reconstruct_large(
    plane: Array, splits: Array, means: Array, indices: Array, codebook: Array
) -> None:
    """Write each 16×16 block to `plane` as its mean plus its codeword."""
    next_block = 0
    for row in range(splits.shape[0]):
        for column in range(splits.shape[1]):
            if not splits[row, column]:
                at, mean = wide(indices[next_block]) * 256, wide(means[2 * row, 2 * column])
                next_block += 1
                for line in range(16):
                    pixels = _as_pixels(simd.load(codebook, at + 16 * line, 16) + mean)
                    simd.store(plane, (16 * row + line) * plane.shape[1] + 16 * column, pixels)


@kernel
def _reconstruct_small(
    plane: Array, splits: Array, means: Array, pivots: Array, weights: Array, codebook: Array
) -> None:
    """Write each 8×8 block to `plane` as its mean plus the weighted sum of its pivots."""
    block = 0
    for row in range(means.shape[0]):
        for column in range(means.shape[1]):
            if not splits[row >> 1, column >> 1]:
                continue
            count = 1
            while count < len(weights) and weights[count, block]:
                count += 1
            for line in range(8):
                sums = simd.splat(
                    np.int32(wide(means[row, column]) * UNIT_WEIGHT + UNIT_WEIGHT // 2), 8
                )
                for pivot in range(count):
                    word = simd.load(codebook, wide(pivots[pivot, block]) * 64 + 8 * line, 8)
                    sums += simd.cast(word, np.int32) * weights[pivot, block]
                at = (8 * row + line) * plane.shape[1] + 8 * column
                simd.store(plane, at, _as_pixels(sums >> WEIGHT_BITS))
            block += 1
