"""A model's post-filter, as its kernels read it. Call these through `Model.prepared`."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import RecordType

from .. import layout as L

EVERY_TAP = KINDS = 2 * L.FILTER_CLASSES
"""The row of the index, after those of the classes, that lists all taps."""

INDEX = RecordType(
    taps=int,
    spares_plain_chroma=int,  # see `grains.is_plain`
    reach=int,  # how far the farthest goes
    shares_clips=int,  # whether each four of taps has one clip, as in a trained model
    clips=(np.int64, L.MAX_TAPS),  # in quarters of a step
    # For each role and class: how many taps it uses, and where their weights start.
    lengths=(np.uint8, KINDS),
    starts=(np.int32, KINDS),
    # For each of those taps: its distance from the pixel in `work.strips`, and where its clip is
    # in `work.limits`. The last row has every tap, for training.
    offsets=(np.int16, KINDS + 1, L.MAX_TAPS),
    limits_at=(np.uint16, KINDS + 1, L.MAX_TAPS),
    colours=(np.int16, 3, 3),
)


class Filter(NamedTuple):
    """The filter of one tune, in read-only arrays."""

    contents: Array  # one `INDEX` record
    weights: Array  # int16 in 2**-16: (SEAMS, its taps, 16 lanes) for each role and class
