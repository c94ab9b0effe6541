"""Decodes the payload of one tile."""

import numpy as np

from vqcore import Array, Context, toolkit
from vqcore.toolkit import drawing, kernel
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from . import payload
from .model import LADDER


def decode_tile(data: bytes, context: Context) -> Array:
    """Return the tile's pixels. A damaged payload raises `FormatError`."""
    header, (levels, has_codeword, indices) = payload.read(data, context)
    side, codebook = header.shape.block, LADDER.codebooks(context.model)[header.shape]
    blocks = np.empty((levels.size, side**2), np.uint8)
    _reconstruct(levels.reshape(-1) * header.mean_step, has_codeword, indices, codebook, blocks)
    return toolkit.from_blocks(blocks, side, context.height, context.width)


def draw_tile(data: bytes, context: Context) -> Array:
    """Draw the tile with a hue for each codeword. Mean-only blocks stay grey."""
    header, (levels, has_codeword, indices) = payload.read(data, context)
    labels = np.full(levels.shape, -1)
    labels.put(np.flatnonzero(has_codeword), indices)
    return drawing.tint(decode_tile(data, context), labels, header.shape.block)


@kernel
def _reconstruct(
    means: Array, has_codeword: Array, indices: Array, codebook: Array, blocks: Array
) -> None:
    """Fill each block with its mean, and add the next codeword if the block has one."""
    next_index = 0
    for block in range(len(blocks)):
        mean = wide(means[block])
        if has_codeword[block]:
            index = indices[next_index]
            next_index += 1
            for pixel in range(blocks.shape[1]):
                blocks[block, pixel] = clamp(mean + wide(codebook[index, pixel]), 0, 255)
        else:
            for pixel in range(blocks.shape[1]):
                blocks[block, pixel] = mean
