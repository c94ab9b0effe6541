"""Quadtrees as one grid of flags for each level, and their coding in a payload.

Each grid has twice the rows and columns of the one before. A flag is set where its block is
split, which is possible only if the block's parent is split too.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from .blocks import block_grid, to_blocks
from .payload import PayloadReader, PayloadWriter


def block_variances(plane: Array, side: int) -> Array:
    """Return the variance of each block, as a grid."""
    variances = to_blocks(plane, side).var(axis=1, dtype=np.float32)
    return variances.reshape(block_grid(plane.shape[0], plane.shape[1], side))


def children(flags: Array) -> Array:
    """Return a grid in which each flag is repeated for its four children."""
    return flags.repeat(2, axis=0).repeat(2, axis=1)


def split_by_variance(plane: Array, side: int, thresholds: Sequence[float]) -> list[Array]:
    """Split each block whose variance reaches its level's threshold.

    The largest blocks have `side` pixels a side, which must divide the plane's height and width.
    """
    splits: list[Array] = []
    for level, threshold in enumerate(thresholds):
        has_detail = block_variances(plane, side >> level) >= threshold
        splits.append(has_detail & children(splits[-1]) if splits else has_detail)
    return splits


def count_neighbours(flags: Array) -> Array:
    """Count how many of each flag's four neighbours are set."""
    counts = np.zeros(flags.shape, np.uint8)
    counts[1:] += flags[:-1]
    counts[:-1] += flags[1:]
    counts[:, 1:] += flags[:, :-1]
    counts[:, :-1] += flags[:, 1:]
    return counts


def write_splits(writer: PayloadWriter, splits: Sequence[Array]) -> None:
    """Add two streams for each level: the dark squares of a chessboard, then the light ones.

    An entropy coder needs all contexts before a stream starts. With two passes, the flags of the
    second pass can use all four neighbours as their context.
    """
    for level, flags in enumerate(splits):
        for indices, contexts in _checkerboard_passes(flags, splits[level - 1] if level else None):
            writer.symbols(flags.take(indices), 2, contexts)


def read_splits(reader: PayloadReader, rows: int, columns: int, levels: int) -> list[Array]:
    """Read what `write_splits` wrote, for a first grid of `rows` by `columns`."""
    splits: list[Array] = []
    for level in range(levels):
        flags = np.zeros((rows << level, columns << level), bool)
        for indices, contexts in _checkerboard_passes(flags, splits[-1] if splits else None):
            flags.put(indices, reader.symbols(len(indices), 2, contexts))
        splits.append(flags)
    return splits


def _checkerboard_passes(flags: Array, parents: Array | None) -> Iterator[tuple[Array, Array]]:
    """Yield each pass's flat indices and contexts. The second reads the flags of the first."""
    present = np.ones(flags.shape, bool) if parents is None else children(parents)
    odd_rows, odd_columns = (np.arange(length) % 2 == 1 for length in flags.shape)
    light = odd_rows[:, None] ^ odd_columns
    indices = np.flatnonzero(present & ~light)
    yield indices, count_neighbours(present).take(indices)
    indices = np.flatnonzero(present & light)
    yield indices, count_neighbours(flags).take(indices)
