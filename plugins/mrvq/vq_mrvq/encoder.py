"""Encodes the pixels of one tile."""

import numpy as np

from vqcore import Array, Context, toolkit

from .model import LADDER
from .options import MRVQOptions, mean_step_of, threshold_of
from .payload import MRVQBlocks, MRVQHeader, write


def encode_tile(options: MRVQOptions, pixels: Array, context: Context) -> bytes:
    """Return the tile's payload."""
    codebooks, threshold = LADDER.codebooks(context.model), threshold_of(options)
    shape = LADDER.choose(codebooks, options.quality, options.block_size, options.codebook_size)
    header = MRVQHeader(shape, mean_step_of(options), options.scheme == "improved")
    blocks = _quantize(pixels, header, codebooks[shape], threshold, context.max_threads)
    return write(header, blocks, context)


def _quantize(
    pixels: Array, header: MRVQHeader, codebook: Array, threshold: float, max_threads: int | None
) -> MRVQBlocks:
    side, step = header.shape.block, header.mean_step
    blocks = toolkit.to_blocks(pixels, side)
    levels = np.rint(blocks.mean(axis=1) / step).clip(0, header.level_count - 1).astype(np.int32)
    residuals = blocks - (levels * step).astype(np.int16)[:, None]
    grid = levels.reshape(toolkit.block_grid(pixels.shape[0], pixels.shape[1], side))
    if not header.improved:
        indices = toolkit.nearest(residuals, codebook, max_threads)
        return MRVQBlocks(grid, np.ones_like(levels), indices)
    # A codeword cannot save more than the residual's energy, so blocks whose energy is within the
    # threshold need no search.
    energies = np.einsum("ij,ij->i", residuals, residuals, dtype=np.int32)
    searched = np.flatnonzero(energies > threshold)
    indices, errors = toolkit.nearest_with_errors(residuals[searched], codebook, max_threads)
    worthwhile, has_codeword = energies[searched] - errors > threshold, np.zeros_like(levels)
    has_codeword[searched[worthwhile]] = 1
    return MRVQBlocks(grid, has_codeword, indices[worthwhile])
