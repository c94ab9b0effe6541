"""Helpers for a codec's `draw_payload` and `draw_model`."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from PIL import Image

from ..arrays import Array
from ..errors import OptionError
from .codebooks import Shape

_BACKGROUND = 255
_MIN_DRAWN_SIDE = 16
_MARGIN = 12
# Steps of the golden angle, in 256ths of a turn, give consecutive labels distinct hues.
_HUE_STEP = 97.78


def sheet(blocks: Array) -> Array:
    """Lay out uint8 blocks (count, side, side) as one grey image. Small blocks are enlarged."""
    blocks = np.asarray(blocks)
    if blocks.dtype != np.uint8 or blocks.ndim != 3 or not blocks.size:
        raise OptionError(
            f"blocks must be uint8 of shape (count, side, side), not {blocks.dtype} {blocks.shape}"
        )
    zoom = max(_MIN_DRAWN_SIDE // blocks.shape[1], 1)
    columns = math.ceil(math.sqrt(len(blocks)))
    cells = blocks.repeat(zoom, 1).repeat(zoom, 2)
    cells = np.pad(
        cells, [(0, -len(blocks) % columns), (0, 1), (0, 1)], constant_values=_BACKGROUND
    )
    rows = cells.reshape(-1, columns, *cells.shape[1:]).swapaxes(1, 2)
    whole = rows.reshape(-1, columns * cells.shape[2])
    return np.pad(whole, (1, 0), constant_values=_BACKGROUND)


def stack(pictures: Sequence[Array]) -> Array:
    """Stack grey images of any widths vertically."""
    width = max(image.shape[1] for image in pictures)
    padded = [
        np.pad(image, [(0, _MARGIN), (0, width - image.shape[1])], constant_values=_BACKGROUND)
        for image in pictures
    ]
    return np.concatenate(padded)[:-_MARGIN]


def codebook_sheets(codebooks: Mapping[Shape, Array], offset: int = 0) -> Array:
    """Draw the largest codebook of each block size. `offset` is the grey level drawn for 0."""
    largest = {shape.block: codebooks[shape] for shape in sorted(codebooks)}
    greys = {
        side: (codebook.astype(int) + offset).clip(0, 255) for side, codebook in largest.items()
    }
    return stack([sheet(grey.astype(np.uint8).reshape(-1, n, n)) for n, grey in greys.items()])


def tint(plane: Array, labels: Array, side: int = 1) -> Array:
    """Colour a grey plane with a hue for each block's label. Negative labels stay grey."""
    height, width = plane.shape
    labels = labels.repeat(side, 0).repeat(side, 1)[:height, :width]
    bands = [labels * _HUE_STEP % 256, np.where(labels < 0, 0, 130), 64 + plane * 0.75]
    hsv = Image.merge("HSV", [Image.fromarray(band.astype(np.uint8)) for band in bands])
    return np.array(hsv.convert("RGB"))


def draw_quadtree(plane: Array, cell: int, sides: Array, labels: Array) -> Array:
    """Colour a grey plane, with each block outlined and tinted by its label.

    `sides` and `labels` have an entry for each square of `cell` pixels. A block starts on a
    multiple of its side.
    """
    rows, columns = np.ogrid[: plane.shape[0], : plane.shape[1]]
    side, image = sides[rows // cell, columns // cell], tint(plane, labels, cell)
    image[(rows % side == 0) | (columns % side == 0)] //= 3
    return image
