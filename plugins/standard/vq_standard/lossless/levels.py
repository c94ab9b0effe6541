"""Replaces a tile's samples by indices into a table of values for each band.

This is histogram packing: it closes the gaps between sparsely used values. It also implements
`max_error`, with a table that has a value within that distance of every sample. This module
has the encoder's side, and `level_tables` has the decoder's.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import PayloadWriter

from . import level_tables
from .common.memory import as_python
from .raster import tile as raster
from .raster.tables import RasterTables

# Packing distorts the scale of values, which makes prediction slightly worse.
_MIN_SAVING = 0.03
"""The smallest saving, in bits for each sample, that justifies packing."""
_MIN_BITS_PER_GAP = 0.5


class Levels(NamedTuple):
    """A band's table of values: all or some of the points of a uniform grid."""

    low: int
    high: int
    step: int
    lead: int
    """How far below `low` the grid starts. Its points are clipped to `low` and `high`."""
    kept: Array | None = None
    """The indices of the grid points in use, always including 0, or None if all are used."""

    @property
    def size(self) -> int:
        """The number of values."""
        if self.kept is not None:
            return len(self.kept)
        return as_python(level_tables.grid_size)(self.low, self.high, self.step, self.lead)

    def values_of(self, indices: Array) -> Array:
        """Return the values for indices below `size`."""
        points = indices if self.kept is None else self.kept[indices]
        values = points.astype(np.int32) * self.step + (self.low - self.lead)
        return values.clip(self.low, self.high)

    def nearest(self, samples: Array) -> Array:
        """Return the index of the nearest value to each sample."""
        values = self.values_of(np.arange(self.size))
        return np.searchsorted(values[:-1] + values[1:], 2 * samples)


def choose(tile: Array, max_error: int, zero: int) -> list[Levels] | None:
    """Return each band's table of values, or None if no table is smaller than its band's range.

    A sample that equals `zero` stays exact, unless the band's values already lie on a coarser grid.
    """
    chosen = [band_levels(tile[..., band], max_error, zero) for band in range(tile.shape[2])]
    return chosen if are_useful(chosen) else None


def are_useful(levels: list[Levels]) -> bool:
    """Tell whether any of these tables is smaller than its band's range."""
    return any(each.step > 1 or each.kept is not None for each in levels)


def band_levels(samples: Array, max_error: int, zero: int) -> Levels:
    """Return the table of values for one band's samples."""
    counts = np.bincount(samples.ravel())
    used = np.flatnonzero(counts)
    low, high = int(used[0]), int(used[-1])
    if low == high:
        return Levels(low, high, 1, 0)
    # A grid through zero is the same for every tile, so re-encoding a decoded image adds no error.
    levels = Levels(low, high, 2 * max_error + 1, (low - zero) % (2 * max_error + 1))
    spacing = int(np.gcd.reduce(used - low))
    if (step := spacing * (2 * (max_error // spacing) + 1)) > levels.step:
        # Any step past this one gives the same two values, `low` and `high`.
        levels = Levels(low, high, min(step, 2 * np.iinfo(samples.dtype).max + 1), 0)
    counts = np.bincount(levels.nearest(used), counts[used])
    kept = np.flatnonzero(counts)
    return levels._replace(kept=kept) if _is_sparse(kept, counts[kept]) else levels


def _is_sparse(used: Array, counts: Array) -> bool:
    """Return whether dropping unused values saves more bits than listing the used ones costs."""
    gaps = np.diff(used)
    if len(gaps) < 2 or used[-1] < len(used):
        return False
    before, after = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
    # A value beside a single wide gap, such as a background value, gains little from packing.
    room = np.minimum((before + after) / 2, 1.5 * np.minimum(before, after))
    saved = (np.log2(room) * (counts - 1)).sum()
    shares = np.unique(gaps, return_counts=True)[1] / len(gaps)
    list_bits = len(gaps) * (_MIN_BITS_PER_GAP - (shares * np.log2(shares)).sum())
    return bool(saved > list_bits + _MIN_SAVING * counts.sum())


def index_depth(levels: list[Levels]) -> int:
    """Return the bits of the smallest type that holds a tile's indices."""
    return as_python(level_tables.depth_for)(max(each.size for each in levels))


def to_indices(tile: Array, levels: list[Levels]) -> Array:
    """Return the index of the nearest value to each sample."""
    indices = np.empty(tile.shape, np.uint8 if index_depth(levels) == 8 else np.uint16)
    for band, each in enumerate(levels):
        lookup = each.nearest(np.arange(each.high + 1)).astype(indices.dtype)
        indices[..., band] = lookup.take(tile[..., band], mode="clip")
    return indices


def as_tables(levels: list[Levels]) -> level_tables.LevelTables:
    """Return the tables of values as a decoder has them after reading them."""
    grids = np.array([(*each[:4], each.size, each.kept is not None) for each in levels], np.int64)
    lists = [np.zeros(0) if each.kept is None else each.kept for each in levels]
    kept = np.zeros((len(levels), max(map(len, lists), default=0)), np.uint16)
    for row, points in zip(kept, lists, strict=True):
        row[: len(points)] = points
    return level_tables.LevelTables(grids.reshape(-1, level_tables.GRID_FIELDS), kept)


def write(levels: list[Levels], tables: RasterTables) -> bytes:
    """Serialise the tables of values, for `level_tables.read`."""
    writer = PayloadWriter()
    for each in levels:
        for number in (each.low, each.high - each.low, each.step, each.lead):
            writer.number(number)
        writer.number(0 if each.kept is None else len(each.kept) - 1)
        if each.kept is not None:
            skipped = (np.diff(each.kept) - 1).astype(np.uint16).reshape(1, -1, 1)
            writer.blob(raster.encode(skipped, tables, raster.ALL_METHODS_FROM_EFFORT))
    return writer.finish()
