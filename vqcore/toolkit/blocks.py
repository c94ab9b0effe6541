"""Cuts planes into square blocks, and joins them again."""

from __future__ import annotations  # Or `np.random` would be imported with every codec.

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
    runs = _as_runs(plane, side).reshape(rows, side, columns).swapaxes(1, 2)
    return runs.copy().view(plane.dtype).reshape(-1, side * side)


def from_blocks(blocks: Array, side: int, height: int, width: int) -> Array:
    """Join the blocks that `to_blocks` cut into a plane of this size."""
    rows, columns = block_grid(height, width, side)
    runs = _as_runs(blocks, side).reshape(rows, columns, side).swapaxes(1, 2)
    return runs.copy().view(blocks.dtype).reshape(rows * side, columns * side)[:height, :width]


def _as_runs(array: Array, side: int) -> Array:
    """View each row of a block as one element, which numpy moves far faster than its pixels."""
    size = side * array.itemsize
    return np.ascontiguousarray(array).view(f"u{size}" if size in (1, 2, 4, 8) else f"V{size}")


def sample_blocks(
    planes: Iterable[Array], sides: Iterable[int], limit: int, rng: np.random.Generator
) -> dict[int, Array]:
    """Draw up to `limit` blocks of each side uniformly from all planes, in bounded memory."""
    samples = {side: _Sample(side * side, limit) for side in sides}
    for plane in planes:
        for side, sample in samples.items():
            sample.offer(to_blocks(plane, side), rng)
    return {side: sample.kept[: sample.seen] for side, sample in samples.items()}


class _Sample:
    """A reservoir sample that takes an array of blocks at a time."""

    def __init__(self, dims: int, limit: int) -> None:
        self.kept = np.empty((limit, dims), np.uint8)
        self.seen = 0

    def offer(self, blocks: Array, rng: np.random.Generator) -> None:
        numbers = self.seen + np.arange(len(blocks))
        slots = np.where(numbers < len(self.kept), numbers, rng.integers(numbers + 1))
        taken = slots < len(self.kept)
        self.kept[slots[taken]] = blocks[taken]
        self.seen += len(blocks)
