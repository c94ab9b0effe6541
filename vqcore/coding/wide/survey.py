"""Finds out which values occur in a file's frames, and which of them are no ordinary data."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .pieces import pieces_of
from .sample_map import MAX_CODES
from .scales import from_sort_keys, limits_of, precision_of, sort_keys

_TAIL_VALUES = 8
_OUTLIER_DISTANCE = 2
"""How far an outlier lies from the other values, as a multiple of their range."""
_FILL_MAGNITUDES = (
    *(999, 999.9, 9999, 99999, 32767, 32768, 65535, 9.99e8, 1e20, 9.999e20, 1e30),
    *(1e34, 1e35, 1e36, 9.969209968386869e36, 9.97e36, 1e37, 1e38, 3.4e38),
)


def distinct(arrays: Iterable[Array], most: int = MAX_CODES) -> Array | None:
    """Return the distinct values in the order of their `sort_keys`, or None if there are more."""
    keys, dtype = None, np.dtype(bool)
    for piece in pieces_of(arrays):
        new, dtype = sort_keys(piece), piece.dtype
        keys = _sorted_set(new if keys is None else np.concatenate([keys, new]))
        if keys.size > most:
            return None
    return np.empty(0) if keys is None else from_sort_keys(keys, dtype)


def _sorted_set(values: Array) -> Array:
    """Do as `np.unique`, whose hash table is many times slower than sorting."""
    values = np.sort(values)
    return np.concatenate([values[:1], values[1:][values[1:] != values[:-1]]])


def are_among(samples: Array, values: Array) -> Array:
    """Do as `np.isin` for values that are sorted, in a fraction of its time."""
    if not values.size:
        return np.zeros(samples.shape, bool)
    return values[values[:-1].searchsorted(samples)] == samples


def as_values_of(dtype: str, numbers: Iterable[float]) -> Array:
    """Return those numbers that a type holds, sorted. For floats they are rounded to the type."""
    wanted = np.array(list(numbers), np.float64)
    with np.errstate(all="ignore"):
        found = wanted.astype(dtype)
    return _sorted_set(found[np.isfinite(found) if found.dtype.kind == "f" else found == wanted])


@functools.cache
def usual_fill_values(dtype: str) -> Array:
    """Return the values that customarily mean "no data" in a type, sorted."""
    sizes = [*_FILL_MAGNITUDES, float(np.finfo(np.float32).max)]
    sizes += [float(np.float32(size)) for size in sizes]  # Much float64 was float32 once.
    ends = [end for end in limits_of(dtype) if abs(end) > 1]
    return as_values_of(dtype, [*sizes, *(-size for size in sizes), *ends, -(2**31 - 1)])


class Extent(NamedTuple):
    """The range of the ordinary values, and the finite values outside it."""

    low: float
    high: float
    fill_values: Array

    @classmethod
    def of(cls, arrays: Sequence[Array]) -> "Extent":
        """Set apart the few outermost values that are customary fill values, or lie far out."""
        tails = _tails(arrays)
        values, is_fill = (
            tails.astype(np.float64),
            are_among(tails, usual_fill_values(tails.dtype.name)),
        )
        if len(tails) == 2 * _TAIL_VALUES:
            low, high = map(float, values[_TAIL_VALUES - 1 : _TAIL_VALUES + 1])
            reach = _OUTLIER_DISTANCE * (high - low)
            is_fill |= (values < low - reach) | (values > high + reach)
            # Between these two lie all the values that the tails leave out.
            is_fill[_TAIL_VALUES - 1 : _TAIL_VALUES + 1] = False
        ordinary = values[~is_fill].tolist() or [0.0]
        return cls(ordinary[0], ordinary[-1], tails[is_fill])

    @np.errstate(invalid="ignore")
    def holds(self, samples: Array) -> Array:
        """Tell which samples lie in the range."""
        return (samples >= self.low) & (samples <= self.high)


def _tails(arrays: Sequence[Array]) -> Array:
    """Return the few least and greatest distinct finite values, sorted."""
    tails = np.empty(0, arrays[0].dtype)
    for piece in pieces_of(arrays):
        is_new = np.isfinite(piece)
        if len(tails) == 2 * _TAIL_VALUES:
            with np.errstate(invalid="ignore"):
                is_new &= (piece < tails[_TAIL_VALUES - 1]) | (piece > tails[_TAIL_VALUES])
        tails = _sorted_set(np.concatenate([tails, piece[is_new]]))
        if len(tails) > 2 * _TAIL_VALUES:
            tails = np.concatenate([tails[:_TAIL_VALUES], tails[-_TAIL_VALUES:]])
    return tails


def common_step(arrays: Sequence[Array], extent: Extent) -> float:
    """Return the greatest power of two that divides every ordinary value, or 1 if all are 0."""
    step, precision = math.inf, precision_of("float64")
    for piece in pieces_of(arrays):
        fractions, exponents = np.frexp(piece[extent.holds(piece)].astype(np.float64))
        whole = (fractions * 2.0**precision).astype(np.int64)
        lowest_bits = np.ldexp((whole & -whole).astype(np.float64), exponents - precision)
        step = float(lowest_bits.min(initial=step, where=whole != 0))
    return 1 if step == math.inf else step
