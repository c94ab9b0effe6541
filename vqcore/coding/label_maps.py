"""Recognises label maps, such as segmentation masks, in which a nearly right value is wrong."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .stills import Still

_FEW_VALUES = 32
_SAMPLED_PIXELS = 1 << 16
_SAMPLED_FRAMES = 3
_LEAST_FLAT_SHARE = 0.45
_MOST_SOFT_SHARE = 0.12
"""Of the changes of value, this is under 0.05 in label maps, and over 0.25 in shaded images."""


def is_label_map(stills: Sequence[Still]) -> bool:
    """Tell whether frames are grey or indexed, and have few values or flat areas with hard edges.

    Only a sample of rows and columns is read. A sample that misses small objects finds few values,
    so the error is on the side of keeping the image exact.
    """
    return all(map(_is_label_frame, stills[:: math.ceil(len(stills) / _SAMPLED_FRAMES)]))


def _is_label_frame(still: Still) -> bool:
    pixels = np.atleast_3d(still.pixels)
    # An odd step, so that the sample does not line up with a grid in the image.
    step = (pixels[..., 0].size // _SAMPLED_PIXELS) | 1
    rows, columns = pixels[::step], pixels[:, ::step].swapaxes(0, 1)
    if not _has_one_value_band(still.mode, rows):
        return False
    rows, columns = rows[..., 0].astype(np.int32), columns[..., 0].astype(np.int32)
    if np.count_nonzero(np.bincount((rows - rows.min()).ravel())) <= _FEW_VALUES:
        return True
    return _is_flat_with_hard_edges(rows, columns)


def _has_one_value_band(mode: str, rows: Array) -> bool:
    if mode in ("RGB", "RGBA"):  # Many programs save a grey mask with three equal bands.
        return all(np.array_equal(rows[..., 0], rows[..., band]) for band in (1, 2))
    return mode in ("LA", "PA") or (rows.shape[2] == 1 and mode != "1")


def _is_flat_with_hard_edges(*lines: Array) -> bool:
    """Tell whether most neighbours are equal, and the value seldom changes in several steps."""
    pairs = changes = soft = 0
    for each in lines:
        signs = np.sign(np.diff(each))
        pairs, changes = pairs + signs.size, changes + int(np.count_nonzero(signs))
        soft += int(np.count_nonzero(signs[:, 1:] * signs[:, :-1] > 0))
    return changes <= (1 - _LEAST_FLAT_SHARE) * pairs and soft <= _MOST_SOFT_SHARE * changes
