"""Pictures of what the codec did, and of what a model has learnt."""

import numpy as np

from vqcore import Array, Model, toolkit
from vqcore.toolkit.drawing import sheet

from . import parts
from .decode import picture

_AXES = 16


def draw_payload(payload: bytes, shape: tuple[int, int, int], model: Model) -> Array:
    """Luma's blocks, each tinted by its class."""
    cells = picture.read_planes(payload, shape, model)[1].cells[0]
    green = np.atleast_3d(picture.decode(payload, shape, model, None))[..., shape[2] // 2]
    return toolkit.draw_quadtree(green, 4, 4 << ((cells >> 6) & 3), cells & 255)


def draw_model(model: Model) -> Array:
    """The first principal axes of each class of 8x8 luma blocks."""
    source = model.prepared(parts.read)
    bases, dct = source.groups[1].bases[:, :_AXES], source.dcts[1].astype(np.float64)
    patterns = bases @ np.kron(dct, dct)[source.scans[1][: bases.shape[2]]]
    patterns /= np.abs(patterns).max(axis=2, keepdims=True) + 1
    return sheet((128 + 127 * patterns).astype(np.uint8).reshape(-1, 8, 8))
