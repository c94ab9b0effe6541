"""Cuts planes into square blocks, and joins them again."""

from __future__ import annotations  # Evaluating annotations would import `np.random`.

from collections.abc import Iterable

import numpy as np

from ..arrays import Array


def block_grid(height: int, width: int, side: int) -> tuple[int, int]:
    """Return how many rows and columns of blocks cover a plane."""
    return -(-height // side), -(-width // side)


def whole_blocks(plane: Array, side: int) -> Array:
    """Return a writable copy of a plane, padded to whole blocks by repeating its edge pixels."""
    return np.ascontiguousarray(np.pad(plane, [(0, -n % side) for n in plane.shape], "edge"))


def to_blocks(plane: Array, side: int) -> Array:
    """Return a plane's blocks in raster order, as (count, side * side), with edges repeated."""
    rows, columns = block_grid(plane.shape[0], plane.shape[1], side)
    if plane.shape != (rows * side, columns * side):
        plane = whole_blocks(plane, side)
    block_rows = _as_block_rows(plane, side).reshape(rows, side, columns).swapaxes(1, 2)
    return block_rows.copy().view(plane.dtype).reshape(-1, side * side)


def from_blocks(blocks: Array, side: int, height: int, width: int) -> Array:
    """Reassemble a plane of this size from the blocks that `to_blocks` returned."""
    rows, columns = block_grid(height, width, side)
    block_rows = _as_block_rows(blocks, side).reshape(rows, columns, side).swapaxes(1, 2)
    return (
        block_rows.copy().view(blocks.dtype).reshape(rows * side, columns * side)[:height, :width]
    )


def _as_block_rows(array: Array, side: int) -> Array:
    """View each row of a block as one element, which numpy moves far faster than its pixels."""
    size = side * array.itemsize
    return np.ascontiguousarray(array).view(f"u{size}" if size in (1, 2, 4, 8) else f"V{size}")


def sample_blocks(
    planes: Iterable[Array], sides: Iterable[int], limit: int, rng: np.random.Generator
) -> dict[int, Array]:
    """Draw up to `limit` blocks of each side uniformly from all planes, in bounded memory."""
    samples = {side: _BlockReservoir(side * side, limit) for side in sides}
    for plane in planes:
        for side, sample in samples.items():
            sample.add(to_blocks(plane, side), rng)
    return {side: sample.kept[: sample.seen] for side, sample in samples.items()}


class _BlockReservoir:
    """Reservoir sampling of blocks, vectorised to take a whole array of them at a time."""

    def __init__(self, dims: int, limit: int) -> None:
        self.kept = np.empty((limit, dims), np.uint8)
        self.seen = 0

    def add(self, blocks: Array, rng: np.random.Generator) -> None:
        positions = self.seen + np.arange(len(blocks))
        slots = np.where(positions < len(self.kept), positions, rng.integers(positions + 1))
        taken = slots < len(self.kept)
        self.kept[slots[taken]] = blocks[taken]
        self.seen += len(blocks)
