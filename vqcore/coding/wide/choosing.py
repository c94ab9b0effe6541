"""Chooses the map that makes a file's samples cheapest to code."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from . import survey
from .chunk import chunk_of
from .pieces import pieces_of
from .sample_map import BYTE_CODES, MAX_CODES, PLANE_BITS, SampleMap
from .scales import FloatBits, Grid, Scale, bits_of, sort_keys
from .survey import Extent

_MOST_EXCEPTIONS = 4096
_FEW_EXCEPTIONS = 64
_BYTE_BITS = 8
_SAMPLES_PER_LISTED_VALUE = 8
"""If values repeat this often, listing them all costs little and leaves a single plane."""
_MOST_DISTINCT_SHARE = 0.9
"""A list of nearly as many values as there are samples saves nothing."""
_SAMPLED_FRAMES, _SAMPLED_ROWS, _SAMPLES_PER_ROW = 3, 16, 1024


class _Fit(NamedTuple):
    """The range of indices that the samples have on a scale, and the values that are not on it."""

    scale: Scale
    first: int
    last: int
    exceptions: Array

    @property
    def low_bits(self) -> int:
        """The fewest bits of an index that must go to further planes."""
        span, room = self.last - self.first, MAX_CODES - self.exceptions.size
        bits = max(span.bit_length() - PLANE_BITS, 0)
        return bits + (span >> bits >= room)

    def as_map(self, low_bits: int) -> SampleMap:
        """Return the map in which each exception has a code between those of its neighbours."""
        count, codes = ((self.last - self.first) >> low_bits) + 1, np.arange(self.exceptions.size)
        if codes.size:
            starts = self.scale.values((np.arange(count) << low_bits) + self.first)
            codes += np.searchsorted(sort_keys(starts), sort_keys(self.exceptions))
        listed = self.exceptions, codes
        return SampleMap(self.scale, self.first, low_bits, count + codes.size, *listed)


def candidate_maps(
    frames: Sequence[Array], grid: Grid | None, sample_count: int
) -> list[SampleMap]:
    """Return the best map, and if there are holes, the same with a plane of its own for them.

    `grid` is one that the samples were rounded to. `sample_count` leaves out the samples that
    repeat those of the previous frame, and so cost almost nothing.
    """
    few = survey.distinct(frames)
    extent = Extent.of(frames if few is None else [few])
    best = _best_map(frames, few, extent, grid, sample_count)
    is_hole = ~extent.holds(best.listed)
    has_holes = 0 < is_hole.sum() < min(best.code_count, BYTE_CODES)
    return [best, best.with_holes(is_hole)] if has_holes else [best]


def _best_map(
    frames: Sequence[Array], few: Array | None, extent: Extent, grid: Grid | None, sample_count: int
) -> SampleMap:
    """`few` holds all distinct values, unless there are too many to list."""
    values, dtype = frames if few is None else [few], frames[0].dtype.name
    grid = grid or Grid(dtype, survey.common_step(values, extent))
    fit = _fit(grid, values, extent) if _may_suit(grid, extent) else None
    if fit is not None and _is_like_narrow_data(fit, few):
        return fit.as_map(0)
    if few is not None and few.size * _SAMPLES_PER_LISTED_VALUE <= sample_count:
        return _list_of(few)
    fits = [fit] if fit else []
    if dtype.startswith("float") or fit is None:
        fits.append(_fit_that_always_works(values, extent))
    rows = _sampled_rows(frames)
    maps = [_split(each, rows) for each in fits]
    if few is not None and few.size <= _MOST_DISTINCT_SHARE * sample_count:
        maps.append(_list_of(few))
    if len(maps) == 1:
        return maps[0]
    return min(maps, key=lambda each: _estimated_bits(each, rows, sample_count))


def _may_suit(grid: Grid, extent: Extent) -> bool:
    """Tell whether a grid's indices have no more bits than the samples themselves."""
    most_steps = 2.0 ** (8 * np.dtype(grid.dtype).itemsize)
    return grid.is_valid and (extent.high - extent.low) / grid.step < most_steps


def _is_like_narrow_data(fit: _Fit, few: Array | None) -> bool:
    """Tell whether one plane holds the indices, in a type that a list would not make narrower."""
    if fit.low_bits or fit.exceptions.size > _FEW_EXCEPTIONS:
        return False
    return few is None or few.size > BYTE_CODES or fit.last - fit.first < BYTE_CODES


def _list_of(values: Array) -> SampleMap:
    return SampleMap(Grid(values.dtype.name, 1), 0, 0, values.size, values, np.arange(values.size))


def _fit(scale: Scale, values: Sequence[Array], extent: Extent | None) -> _Fit | None:
    """Return None if the scale has too many exceptions. Values outside `extent` count as such."""
    ends: list[int] = []

    def exceptions() -> Iterator[Array]:
        for piece in pieces_of(values):
            indices = scale.indices(piece)
            is_on_scale = bits_of(scale.values(indices)) == bits_of(piece)
            if extent is not None:
                is_on_scale &= extent.holds(piece)
            if (used := indices[is_on_scale]).size:
                ends[:] = min([int(used.min()), *ends]), max([int(used.max()), *ends])
            yield piece[~is_on_scale]

    if (found := survey.distinct(exceptions(), _MOST_EXCEPTIONS)) is None:
        return None
    first, last = ends or (0, 0)
    return _Fit(scale, first, last, found if found.size else np.empty(0, scale.dtype))


def _fit_that_always_works(values: Sequence[Array], extent: Extent) -> _Fit:
    dtype = values[0].dtype.name
    if dtype.startswith("float"):
        fit = _fit(_float_bits(values, extent), values, extent) or _fit(
            FloatBits(dtype), values, None
        )
    else:
        fit = _fit(Grid(dtype, 1), values, None)
    assert fit is not None
    return fit


def _float_bits(values: Sequence[Array], extent: Extent) -> FloatBits:
    """Leave out the unused small magnitudes, and the low bits that are zero in every sample."""
    least, used_bits = 0, 0
    for piece in pieces_of(values):
        sizes = bits_of(np.abs(piece[extent.holds(piece)]))
        if (sizes := sizes[sizes != 0]).size:
            least = min(int(sizes.min()), least or int(sizes.min()))
            used_bits |= int(np.bitwise_or.reduce(sizes))
    shift = max((used_bits & -used_bits).bit_length() - 1, 0)
    return FloatBits(values[0].dtype.name, least or 1, shift)


def _split(fit: _Fit, rows: Array) -> SampleMap:
    """Keep as many bits as possible in the first plane, where they are predicted best.

    But low bits that are mere noise go in whole bytes, which a codec can store as they are.
    """
    whole_bytes = math.ceil(fit.low_bits / _BYTE_BITS) * _BYTE_BITS
    indices = fit.scale.indices(rows).clip(fit.first, fit.last).astype(np.float64)
    return fit.as_map(whole_bytes if _bits_per_sample(indices) > whole_bytes else fit.low_bits)


def _sampled_rows(frames: Sequence[Array]) -> Array:
    """Return some runs of neighbouring samples, as the rows of an array."""
    parts = []
    for frame in map(np.atleast_3d, frames[:: math.ceil(len(frames) / _SAMPLED_FRAMES)]):
        lines = frame if frame.shape[1] >= min(len(frame), _SAMPLED_ROWS) else frame.swapaxes(0, 1)
        start = max(lines.shape[1] - _SAMPLES_PER_ROW, 0) // 2
        lines = lines[:: math.ceil(len(lines) / _SAMPLED_ROWS), start : start + _SAMPLES_PER_ROW]
        parts.append(lines[..., frame.shape[2] // 2].copy())
    return np.concatenate(parts)


def _estimated_bits(samples: SampleMap, rows: Array, sample_count: int) -> float:
    codes, *low_planes = samples.to_planes(rows)
    low = sum(plane * 2.0 ** (PLANE_BITS * at) for at, plane in enumerate(reversed(low_planes)))
    numbers = codes * 2.0**samples.low_bits + low
    return sample_count * _bits_per_sample(numbers) + 8 * len(chunk_of(samples).data)


def _bits_per_sample(rows: Array) -> float:
    """Estimate the cost of numbers from how far each is from the mean of its two neighbours."""
    errors = np.abs(np.diff(rows, 2) if rows.shape[1] > 2 else rows - rows.min())
    return float(np.log2(1 + errors).mean())
