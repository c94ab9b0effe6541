"""Decodes the bytes of one tile of `lossless`, with tables that need not come from a model."""

import numpy as np

from vq_standard.lossless import image
from vqcore.toolkit import Rect


def decode(data, shape, dtype, tables, version=2):
    """Return the samples (height, width, bands)."""
    samples, area = np.empty(shape, dtype), Rect(0, 0, *shape[:2])
    source = image.Source(tables, version, samples.itemsize)
    image.decode_tile(data, source, area, samples.view(np.uint8), area)
    return samples
