"""Pictures of what the codec did, and of what a model has learnt."""

import numpy as np

from vqcore import Array, Context, Model, toolkit
from vqcore.toolkit.drawing import sheet

from . import layout as L
from . import parts
from .decode import cells, picture

_AXES = 16


def draw_payload(payload: bytes, context: Context) -> Array:
    """Draw luma's blocks, each tinted by its class."""
    shape = picture.PictureSize.of(context.height, context.width, context.mode)
    planes = picture.Payload(payload, shape, context.model).read_planes()
    blocks = planes.cells[0, : planes.box.bottom // L.CELL, : planes.box.right // L.CELL]
    sides = L.CELL << ((blocks >> cells.TIER_SHIFT) % L.TIERS)
    pixels = picture.decode(payload, context, (0, 0, shape.width, shape.height))
    green = np.atleast_3d(pixels)[..., shape.planes // 2]
    return toolkit.draw_quadtree(green, L.CELL, sides, blocks & cells.CLASS_AND_TIER)


def draw_model(model: Model) -> Array:
    """Draw the first principal axes of each class of 8x8 luma blocks."""
    source = model.prepared(parts.read)
    bases, dct = source.groups[1].bases[:, :_AXES], source.dcts[1].astype(np.float64)
    patterns = bases @ np.kron(dct, dct)[source.scans[1][: bases.shape[2]]]
    patterns /= np.abs(patterns).max(axis=2, keepdims=True) + 1
    return sheet((128 + 127 * patterns).astype(np.uint8).reshape(-1, 8, 8))
