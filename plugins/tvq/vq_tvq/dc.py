"""The DC coefficients. They come last, so that the AC coefficients can help to predict them.

A block is predicted to join its left and upper neighbours without a jump in the mean along either
edge. Where there is no AC, that is the plain (left + upper) / 2.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import dct, kernel
from vqcore.toolkit.simd import wide

from .layout import MAX_VALUE
from .payload import Kind, Reader, Writer

_ZIGZAG_PLACES = np.argsort(dct.ZIGZAG).reshape(8, 8)
# What frequencies 1 to 7 add at a block's first edge, with the DC as 256. The higher ones are
# discounted, since they say little about the other side.
_AT_FIRST_EDGE = np.array([362, 330, 290, 230, 160, 100, 40])
_AT_LAST_EDGE = _AT_FIRST_EDGE * (-1) ** np.arange(1, 8)


def write(writer: Writer, values: Array, decoded: Array, classes: Array, step: int) -> None:
    """Add the DC `values`, given the AC coefficients in `decoded` and the grid of classes."""
    levels = np.rint(values / step).astype(np.int64).reshape(classes.shape)
    misses = np.empty_like(levels)
    _predict(levels, _rises(decoded, classes.shape), step, misses, False)
    writer.signed(Kind.DC, misses, _contexts(classes))


def read(reader: Reader, decoded: Array, classes: Array, step: int) -> None:
    """Fill in the DC coefficients of `decoded`."""
    misses = reader.signed(Kind.DC, classes.size, 2 * MAX_VALUE // step + 2, _contexts(classes))
    levels = np.empty(classes.shape, np.int64)
    _predict(levels, _rises(decoded, classes.shape), step, misses.reshape(classes.shape), True)
    decoded[:, 0] = levels.reshape(-1) * step


def _contexts(classes: Array) -> Array:
    padded = np.pad(classes, ((1, 0), (1, 0)))
    return ((2 * classes + padded[1:, :-1] + padded[:-1, 1:] + 1) * 7 // 13).reshape(-1)


def _rises(decoded: Array, shape: tuple[int, ...]) -> Array:
    """How far each DC should lie above its left neighbour's plus above its upper neighbour's."""
    across, down = (
        decoded[:, places[1:]].reshape(*shape, 7)
        for places in (_ZIGZAG_PLACES[0], _ZIGZAG_PLACES[:, 0])
    )
    rises = np.zeros(shape, np.int64)
    rises[:, 1:] += across[:, :-1] @ _AT_LAST_EDGE - across[:, 1:] @ _AT_FIRST_EDGE
    rises[1:] += down[:-1] @ _AT_LAST_EDGE - down[1:] @ _AT_FIRST_EDGE
    return rises >> 8


@kernel
def _predict(levels: Array, rises: Array, step: int, misses: Array, decoding: bool) -> None:
    """Fill `levels` from `misses` when decoding, and else the other way round."""
    most = MAX_VALUE // step + 1
    for row, column in np.ndindex(levels.shape):
        left = wide(levels[row, column - 1]) if column else 0
        upper = wide(levels[row - 1, column]) if row else 0
        whole = step * (2 if row and column else 1)
        guess = ((left + upper) * step + wide(rises[row, column]) + whole // 2) // whole
        guess = min(max(guess, -most), most)
        if decoding:
            levels[row, column] = guess + misses[row, column]
        else:
            misses[row, column] = levels[row, column] - guess
