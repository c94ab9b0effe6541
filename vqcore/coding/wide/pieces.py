"""Goes through samples a piece at a time, so that temporary arrays stay small."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ...arrays import Array

_PIECE_SAMPLES = 1 << 16


def spans(size: int) -> Iterator[slice]:
    """Yield the pieces of a flat array of this size."""
    return (slice(start, start + _PIECE_SAMPLES) for start in range(0, size, _PIECE_SAMPLES))


def pieces_of(arrays: Iterable[Array]) -> Iterator[Array]:
    """Yield all samples of the arrays, in flat pieces."""
    for array in arrays:
        yield from map(array.reshape(-1).__getitem__, spans(array.size))


def by_pieces(function: Callable[..., Array], dtype: Any, *arrays: Array) -> Array:
    """Apply a function of flat arrays, sample by sample, to arrays of one shape."""
    result, flat = np.empty(arrays[0].size, dtype), [array.reshape(-1) for array in arrays]
    for span in spans(result.size):
        result[span] = function(*(array[span] for array in flat))
    return result.reshape(arrays[0].shape)
