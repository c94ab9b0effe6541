"""A tile's payload to its pixels."""

import numpy as np

from vqcore import Array, Context, toolkit
from vqcore.toolkit import drawing, kernel
from vqcore.toolkit.simd import wide

from . import payload
from .model import LADDER


def decode_tile(data: bytes, context: Context) -> Array:
    """The pixels, or a `FormatError`."""
    settings, (levels, coded, indices) = payload.read(data, context)
    side, codebook = settings.shape.block, LADDER.codebooks(context.model)[settings.shape]
    blocks = np.empty((levels.size, side**2), np.uint8)
    _rebuild(levels.reshape(-1) * settings.mean_step, coded, indices, codebook, blocks)
    return toolkit.from_blocks(blocks, side, context.height, context.width)


def draw_tile(data: bytes, context: Context) -> Array:
    """Blocks that are only a mean stay grey, and the others get their codeword's hue."""
    settings, (levels, coded, indices) = payload.read(data, context)
    labels = np.full(levels.shape, -1)
    labels.put(np.flatnonzero(coded), indices)
    return drawing.tint(decode_tile(data, context), labels, settings.shape.block)


@kernel
def _rebuild(means: Array, coded: Array, indices: Array, codebook: Array, blocks: Array) -> None:
    """Fill each block with its mean, plus the next index's codeword where it is `coded`."""
    taken = 0
    for block in range(len(blocks)):
        mean = wide(means[block])
        if coded[block]:
            index = indices[taken]
            taken += 1
            for pixel in range(blocks.shape[1]):
                blocks[block, pixel] = min(max(mean + wide(codebook[index, pixel]), 0), 255)
        else:
            for pixel in range(blocks.shape[1]):
                blocks[block, pixel] = mean
