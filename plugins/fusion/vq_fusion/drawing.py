"""Visualizations of the blocks in a payload, and of the classes in a model."""

import numpy as np

from vqcore import Array, Context, Model
from vqcore.toolkit.drawing import sheet, tint

from . import layout as L
from . import model_arrays
from .decode import cells, image
from .shapes import BlockShape

_AXES = 16


def draw_payload(payload: bytes, context: Context) -> Array:
    """Draw the outlines of the luma blocks, and tint each block by its class."""
    shape = image.ImageSize.of(context.height, context.width, context.mode)
    planes = image.read_planes(payload, context)
    blocks = planes.cells[0, : planes.rect.height // L.CELL, : planes.rect.width // L.CELL]
    pixels = image.decode(payload, context, (0, 0, shape.width, shape.height))
    green = np.atleast_3d(pixels)[..., shape.planes // 2]
    tinted = tint(green, blocks & cells.ID_MASK, L.CELL)
    rows, columns = np.ogrid[: shape.height, : shape.width]
    own = blocks[rows // L.CELL, columns // L.CELL]
    heights = L.CELL << ((own >> cells.HEIGHT_SHIFT) % L.TIERS)
    widths = L.CELL << ((own >> cells.WIDTH_SHIFT) % L.TIERS)
    tinted[(rows % heights == 0) | (columns % widths == 0)] //= 3
    return tinted


def draw_model(model: Model) -> Array:
    """Draw the first principal axes of each class of 8x8 luma blocks."""
    source = model.prepared(model_arrays.read)
    codebook, dct = (
        source.codebooks[BlockShape(L.LUMA, 8, 8)],
        source.shared.dcts[1].astype(np.float64),
    )
    bases = codebook.bases[:, :_AXES]
    patterns = bases @ np.kron(dct, dct)[codebook.scans[: bases.shape[2]]]
    patterns /= np.abs(patterns).max(axis=2, keepdims=True) + 1
    return sheet((128 + 127 * patterns).astype(np.uint8).reshape(-1, 8, 8))
