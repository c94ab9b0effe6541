"""A tile's pixels to its payload."""

import numpy as np

from vqcore import Array, Context, toolkit

from .model import LADDER
from .options import MRVQOptions, mean_step_of, threshold_of
from .payload import Blocks, Settings, write


def encode_tile(options: MRVQOptions, pixels: Array, context: Context) -> bytes:
    """The payload."""
    codebooks, threshold = LADDER.codebooks(context.model), threshold_of(options)
    shape = LADDER.choose(codebooks, options.quality, options.block_size, options.codebook_size)
    settings = Settings(shape, mean_step_of(options), options.scheme == "improved")
    blocks = _quantize(pixels, settings, codebooks[shape], threshold, context.max_threads)
    return write(settings, blocks, context)


def _quantize(
    pixels: Array, settings: Settings, codebook: Array, threshold: float, max_threads: int | None
) -> Blocks:
    side, step = settings.shape.block, settings.mean_step
    blocks = toolkit.to_blocks(pixels, side)
    levels = np.rint(blocks.mean(axis=1) / step).clip(0, settings.level_count - 1).astype(np.int32)
    residuals = blocks - (levels * step).astype(np.int16)[:, None]
    grid = levels.reshape(toolkit.block_grid(pixels.shape[0], pixels.shape[1], side))
    if not settings.improved:
        indices = toolkit.nearest(residuals, codebook, max_threads)
        return Blocks(grid, np.ones_like(levels), indices)
    # No codeword can save more than the whole error, so most smooth blocks need no search.
    energies = np.einsum("ij,ij->i", residuals, residuals, dtype=np.int32)
    busy = np.flatnonzero(energies > threshold)
    indices, errors = toolkit.nearest_with_errors(residuals[busy], codebook, max_threads)
    pays, coded = energies[busy] - errors > threshold, np.zeros_like(levels)
    coded[busy[pays]] = 1
    return Blocks(grid, coded, indices[pays])
