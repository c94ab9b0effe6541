"""Rounds samples within a bound on the error, but keeps special values such as "no data" apart."""

import functools

import numpy as np

from ..arrays import Array


def round_within(samples: Array, max_error: int, origin: int, special: frozenset[float]) -> Array:
    """Round to a grid that passes through `origin`, in steps of 2 * `max_error` + 1.

    A special value stays as it is, and no other sample is rounded onto it or past it. Rounding the
    result again changes nothing.
    """
    table = _rounding_table(samples.dtype.name, max_error, origin, special)
    # A negative sample indexes the table from its end, where its entry is.
    return table[samples]


@functools.lru_cache(maxsize=8)
def _rounding_table(dtype: str, max_error: int, origin: int, special: frozenset[float]) -> Array:
    """Return the rounded value of every value of a type.

    Special values cut the grid's cells into runs. A run that has lost its grid point is at most
    `max_error` long, and takes its own middle instead.
    """
    limits = np.iinfo(dtype)
    values = np.arange(limits.min, limits.max + 1)
    nearest = values + max_error - (values + max_error - origin) % (2 * max_error + 1)
    nearest = nearest.clip(limits.min, limits.max)
    is_special = np.isin(values, list(special))
    starts_run = np.append(True, (np.diff(nearest) != 0) | is_special[1:] | is_special[:-1])
    run = np.cumsum(starts_run) - 1
    first = values[starts_run][run]
    last = values[np.append(starts_run[1:], True)][run]
    rounded = np.where((first <= nearest) & (nearest <= last), nearest, (first + last) // 2)
    return np.roll(rounded, limits.min).astype(dtype)
