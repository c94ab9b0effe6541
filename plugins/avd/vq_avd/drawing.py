"""Pictures of a payload and of a model."""

import numpy as np

from vqcore import Array, Context, Model, toolkit
from vqcore.toolkit import drawing

from . import payload
from .decoder import code_vectors, decode_plane
from .model import read_codebooks


def draw_payload(data: bytes, context: Context) -> Array:
    """Luma, with a hue for the octave of each block's count of AC code vectors; grey for none."""
    scan = payload.read(data, context)
    indices = payload.read_indices(scan)[0]
    labels = toolkit.octaves_of(np.count_nonzero(indices[..., 1:], axis=2)) - 1
    return drawing.tint(decode_plane(context.model, scan.components[0], indices), labels, 8)


def draw_model(model: Model) -> Array:
    """For each book, the code vector of index 1 at each of the 64 frequencies."""
    ones = (code_vectors(book)[:, 1] for book in model.prepared(read_codebooks).corrections)
    # A basis vector peaks at a quarter of a step, which this makes half of the range of greys.
    greys = ((128 + (vectors >> 8)).clip(0, 255).astype(np.uint8) for vectors in ones)
    return drawing.stack([drawing.sheet(blocks) for blocks in greys])
