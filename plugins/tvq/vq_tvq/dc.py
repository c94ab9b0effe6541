"""Codes the DC coefficients. They come last, so that the AC coefficients can help predict them.

The prediction is the DC that makes the mean along the block's left and upper edges continuous with
its neighbours. Without any AC, that is the plain (left + upper) / 2.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import dct, kernel
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .layout import MAX_VALUE
from .payload import SyntaxElement, TVQStreamReader, TVQStreamWriter

_ZIGZAG_PLACES = np.argsort(dct.ZIGZAG).reshape(8, 8)
# The contribution of frequencies 1 to 7 at a block's left or upper edge, where the DC's is 256.
# Higher frequencies are attenuated, because they say little about the pixels across the edge.
_AT_FIRST_EDGE = np.array([362, 330, 290, 230, 160, 100, 40])
_AT_LAST_EDGE = _AT_FIRST_EDGE * (-1) ** np.arange(1, 8)


def write(
    writer: TVQStreamWriter, values: Array, decoded: Array, classes: Array, step: int
) -> None:
    """Write the DC `values`, given the AC coefficients in `decoded` and the grid of classes."""
    levels = np.rint(values / step).astype(np.int64).reshape(classes.shape)
    errors = np.empty_like(levels)
    _predict(levels, _expected_differences(decoded, classes.shape), step, errors, False)
    writer.signed(SyntaxElement.DC, errors, _contexts(classes))


def read(reader: TVQStreamReader, decoded: Array, classes: Array, step: int) -> None:
    """Fill in the DC coefficients of `decoded`."""
    errors = reader.signed(
        SyntaxElement.DC, classes.size, 2 * MAX_VALUE // step + 2, _contexts(classes)
    )
    levels = np.empty(classes.shape, np.int64)
    _predict(
        levels,
        _expected_differences(decoded, classes.shape),
        step,
        errors.reshape(classes.shape),
        True,
    )
    decoded[:, 0] = levels.reshape(-1) * step


def _contexts(classes: Array) -> Array:
    padded = np.pad(classes, ((1, 0), (1, 0)))
    return ((2 * classes + padded[1:, :-1] + padded[:-1, 1:] + 1) * 7 // 13).reshape(-1)


def _expected_differences(decoded: Array, shape: tuple[int, ...]) -> Array:
    """Return the DC differences from the left and upper neighbours that the AC implies, summed."""
    across, down = (
        decoded[:, positions[1:]].reshape(*shape, 7)
        for positions in (_ZIGZAG_PLACES[0], _ZIGZAG_PLACES[:, 0])
    )
    differences = np.zeros(shape, np.int64)
    differences[:, 1:] += across[:, :-1] @ _AT_LAST_EDGE - across[:, 1:] @ _AT_FIRST_EDGE
    differences[1:] += down[:-1] @ _AT_LAST_EDGE - down[1:] @ _AT_FIRST_EDGE
    return differences >> 8


@kernel
def _predict(levels: Array, differences: Array, step: int, errors: Array, decoding: bool) -> None:
    """Compute `levels` from the prediction `errors` if `decoding`, and otherwise the reverse."""
    max_level = MAX_VALUE // step + 1
    for row, column in np.ndindex(levels.shape):
        left = wide(levels[row, column - 1]) if column else 0
        upper = wide(levels[row - 1, column]) if row else 0
        divisor = step * (2 if row and column else 1)
        prediction = (
            (left + upper) * step + wide(differences[row, column]) + divisor // 2
        ) // divisor
        prediction = clamp(prediction, -max_level, max_level)
        if decoding:
            levels[row, column] = prediction + errors[row, column]
        else:
            errors[row, column] = levels[row, column] - prediction
