"""A model laid out for the kernels that read and reconstruct blocks."""

import math
from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import RecordType

from .. import layout as L

# A coefficient's place is `row * PLACE_STRIDE + column`, with room past the block's right edge.
PLACE_BITS = 6
PLACE_STRIDE = 1 << PLACE_BITS
HEAD_PLACE = (L.REGION + 2) * PLACE_STRIDE
"""A place below every block, which stands for the whole head in `GROUP.near_places`."""

# The columns of a codebook's contexts, which have a row for each tune, class and position.
BUCKET, TREND, HAZARD, NEXT_TREND = range(4)
CONTEXT_SIZE = 4
MAGNITUDE_ROWS = math.prod(L.MAGNITUDE_SHAPE[1:-1])
ENDING_ROWS = math.prod(L.ENDING_SHAPE[1:])
MOODS = 4
RECIPROCAL_BITS = 32

GROUP = RecordType(
    classes=int,  # or 0, if the model lacks this shape
    area=int,
    head=int,
    kept=int,
    head_rows=int,  # how many rows and columns of the DCT the head reaches into
    head_columns=int,
    splits=int,  # a bit for each cut whose parts the model has
    level_table=int,
    first_id=int,
    luma_ids=int,
    # The border: its size, the lengths of its two rows and two columns, and where they start.
    border_size=int,
    reciprocal=int,
    row_length=int,
    column_length=int,
    rows_at=int,
    columns_at=int,
    is_compact=int,  # whether the next four lie in `Tables.compact`, or else in `Tables.words`
    predictors_at=int,
    bases_at=int,
    flags_at=int,
    logits_at=int,
    contexts_at=int,  # in `Tables.compact`
    logit_stride=int,
    biases_at=int,  # in `STATE.biases`
    bias_stride=int,
    feature_rows=(np.int64, L.FEATURES[L.CHROMA]),
    coded=(np.int16, L.MAX_CLASSES),
    gains=(np.int32, L.MAX_HEAD),  # what brings each row of the predictors to `PREDICTOR_BITS`
    emphasis=(np.int16, L.REGION_AREA),
    places=(np.uint16, L.REGION_AREA),
    near_places=(np.uint16, L.REGION_AREA),
    row_dct=(np.int16, L.REGION, L.REGION),
    column_dct=(np.int16, L.REGION, L.REGION),
    # The same with two vectors in each word: k and k + 1 for rows, k and k + 2 for columns.
    row_pairs=(np.int32, L.REGION // 2, L.REGION),
    column_pairs=(np.int32, L.REGION // 2, L.REGION // 2),
)

ODDS = RecordType(
    points=(np.int64, L.POINTS),
    endings=(np.int16, ENDING_ROWS),
    # Where symbols 1 to 4 start, in one word: most levels need no more, and this stays in cache.
    first_starts=(np.uint64, MAGNITUDE_ROWS),
    starts=(np.uint16, MAGNITUDE_ROWS * L.SYMBOLS + 1),
)


class Tables(NamedTuple):
    """What kernels need of a model, in read-only arrays."""

    groups: Array  # GROUP records
    odds: Array  # ODDS records: the probabilities of levels
    words: Array  # int16
    compact: Array  # int8
