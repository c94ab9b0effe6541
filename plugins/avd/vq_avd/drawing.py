"""Draws a payload or a model of `avd` as an image."""

import numpy as np

from vqcore import Array, Context, Model, toolkit
from vqcore.toolkit import drawing

from . import payload
from .decoder import code_vectors, decode_plane
from .model import read_codebooks


def draw_payload(data: bytes, context: Context) -> Array:
    """Draw luma, with a hue for the octave of each block's number of non-zero AC indices.

    Blocks without any stay grey.
    """
    scan = payload.read(data, context)
    indices = payload.read_indices(scan)[0]
    labels = toolkit.octaves_of(np.count_nonzero(indices[..., 1:], axis=2)) - 1
    return drawing.tint(decode_plane(context.model, scan.components[0], indices), labels, 8)


def draw_model(model: Model) -> Array:
    """Draw each codebook's code vectors for index 1, at all 64 frequencies."""
    ones = (code_vectors(book)[:, 1] for book in model.prepared(read_codebooks).corrections)
    # A basis vector peaks at a quarter of a step, so this shift maps it to half of the grey range.
    greys = ((128 + (vectors >> 8)).clip(0, 255).astype(np.uint8) for vectors in ones)
    return drawing.stack([drawing.sheet(blocks) for blocks in greys])
