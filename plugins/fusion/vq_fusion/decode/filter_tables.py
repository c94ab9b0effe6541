"""The memory layout of a model's post-filter. `loading.load_filter` returns these tables."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import RecordType

from .. import layout as L

EVERY_TAP = ALL_FILTER_CLASSES = 2 * L.FILTER_CLASSES
"""The extra row of `offsets` and `limits_at`, after those of the classes, that lists every tap."""

FILTER_INDEX = RecordType(
    taps=int,
    skips_flat_chroma=int,  # see `filter_classes.is_flat_chroma`
    reach=int,  # the largest distance of a tap, in pixels
    shares_clips=int,  # whether each group of four taps has one clip, as in a trained model
    clips=(np.int64, L.MAX_TAPS),  # in quarters of a step
    # For each role and class: how many taps it uses, and where their weights start.
    lengths=(np.uint8, ALL_FILTER_CLASSES),
    starts=(np.int32, ALL_FILTER_CLASSES),
    # For each of those taps: its offset from the pixel in `work.strips`, and the offset of its clip
    # in `work.limits`. The last row lists every tap, and is used in training.
    offsets=(np.int16, ALL_FILTER_CLASSES + 1, L.MAX_TAPS),
    limits_at=(np.uint16, ALL_FILTER_CLASSES + 1, L.MAX_TAPS),
    colours=(np.int16, 3, 3),
)


class FilterTables(NamedTuple):
    """The post-filter of one tune, in read-only arrays."""

    contents: Array  # one `FILTER_INDEX` record
    weights: Array  # int16 in 2**-16: (EDGE_CASES, taps used, 16 lanes) for each role and class
