"""The tables of a model: a codebook of contexts, and the initial weights and probabilities."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Model

LANES = 4
"""The number of elements that a pixel takes in memory, whatever its number of bands."""
TAPS = 8 * LANES
TOKENS = 32
LEVELS = 16
"""A neighbourhood is a vector of three measures, each with this many levels."""
STEPS_PER_LEVEL = 8
"""Codewords are stored with this many steps for each level."""
MAX_CELLS = 256
PROBABILITY_ONE = 1 << 24
"""A probability of 1, in fixed point."""
MAX_WEIGHT = 1 << 23
NEIGHBOURHOODS = np.indices((LEVELS,) * 3).reshape(3, -1).T * STEPS_PER_LEVEL


class RasterTables(NamedTuple):
    """A model in the form that the kernels use. The first axis of each array is the band."""

    cells: Array
    """The nearest codeword of every neighbourhood."""
    cumulative: Array
    """For each cell and token, the total probability of the tokens before it."""
    grey_weights: Array
    colour_weights: Array


def nearest_cells(codebook: Array) -> Array:
    """Return the nearest codeword of every neighbourhood. Ties go to the lowest index."""
    words = codebook.astype(np.int64)
    return (np.square(words).sum(axis=1) - 2 * NEIGHBOURHOODS @ words.T).argmin(axis=1)


def read(model: Model) -> RasterTables:
    """Check and prepare a model. Call it through `Model.prepared`."""
    codebooks = model.array("codebooks", np.uint8, (2, None, 3))
    size = codebooks.shape[1]
    if size > MAX_CELLS:
        raise model.unfit(f"it has {size} codewords, not at most {MAX_CELLS}")
    counts = model.array("counts", np.uint16, (2, size, TOKENS), low=1).astype(np.int64)
    weights = model.array("weights", np.int32, (4, TAPS), -MAX_WEIGHT, MAX_WEIGHT)
    cumulative = (
        (counts.cumsum(axis=2) - counts) * PROBABILITY_ONE // counts.sum(axis=2, keepdims=True)
    )
    cells = np.array([nearest_cells(codebook) for codebook in codebooks], np.uint8)
    # An independent band, such as alpha, starts from the grey weights, rotated to its own lane.
    grey = np.stack([np.roll(weights[0], lane) for lane in range(LANES)])
    first_or_later = [0, 1, 1, 1]
    return RasterTables(
        cells[first_or_later],
        cumulative[first_or_later].astype(np.int32),
        grey,
        np.concatenate([weights[1:], grey[3:]]),
    )
