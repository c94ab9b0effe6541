"""Replaces a tile's samples by indices into a table of values for each band.

This is histogram packing: it closes the gaps between sparsely used values. It also implements
`max_error`, with a table that has a value within that distance of every sample.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array, FormatError
from vqcore.toolkit import PayloadReader, PayloadWriter

from .raster import tile as raster
from .raster.tables import RasterTables

_BYTE_VALUES = 256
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
        return (self.high - self.low + self.lead + self.step - 1) // self.step + 1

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


def allocate_indices(levels: list[Levels], shape: tuple[int, ...]) -> Array:
    """Return an uninitialised array for a tile's indices, of the smallest type that holds them."""
    is_short = all(each.size <= _BYTE_VALUES for each in levels)
    return np.empty(shape, np.uint8 if is_short else np.uint16)


def to_indices(tile: Array, levels: list[Levels]) -> Array:
    """Return the index of the nearest value to each sample."""
    indices = allocate_indices(levels, tile.shape)
    for band, each in enumerate(levels):
        lookup = each.nearest(np.arange(each.high + 1)).astype(indices.dtype)
        indices[..., band] = lookup.take(tile[..., band], mode="clip")
    return indices


def from_indices(indices: Array, levels: list[Levels], tile: Array) -> None:
    """Validate decoded indices, and fill `tile` with their values."""
    for band, each in enumerate(levels):
        if indices[..., band].max() >= each.size:
            raise FormatError("the payload is damaged: a sample is past the list of values")
        tile[..., band] = each.values_of(indices[..., band])


def write(levels: list[Levels], tables: RasterTables) -> bytes:
    """Serialise the tables of values, for `read`."""
    writer = PayloadWriter()
    for each in levels:
        for number in (each.low, each.high - each.low, each.step, each.lead):
            writer.number(number)
        writer.number(0 if each.kept is None else len(each.kept) - 1)
        if each.kept is not None:
            skipped = (np.diff(each.kept) - 1).astype(np.uint16).reshape(1, -1, 1)
            writer.blob(raster.encode(skipped, tables, raster.ALL_METHODS_FROM_EFFORT))
    return writer.finish()


def read(reader: PayloadReader, tile: Array, tables: RasterTables) -> list[Levels]:
    """Read and check the levels of each of a tile's bands."""
    return [_read_band(reader, tile, tables) for _ in range(tile.shape[2])]


def _read_band(reader: PayloadReader, tile: Array, tables: RasterTables) -> Levels:
    top = np.iinfo(tile.dtype).max
    low = reader.number("the least value", 0, top)
    high = low + reader.number("the range of values", 0, top - low)
    # Existing files have larger steps than the encoder writes, so the limit here is wider.
    step = reader.number("the step between values", 1, 3 * top)
    levels = Levels(low, high, step, reader.number("the start of the values", 0, step - 1))
    gaps = reader.number("the count of gaps", 0, min(levels.size, tile[..., 0].size) - 1)
    if not gaps:
        return levels
    skipped = np.empty((1, gaps, 1), np.uint16)
    raster.decode(reader.blob(), skipped, tables)
    kept = np.append(0, np.cumsum(skipped.astype(np.int64) + 1))
    if kept[-1] >= levels.size:
        raise FormatError("the payload is damaged: a list of values runs past its range")
    return levels._replace(kept=kept)
