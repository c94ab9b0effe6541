"""The memory layout of a model for the block kernels. `loading.load_tables` returns the tables."""

import math
from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import RecordType

from .. import layout as L
from .filter_tables import FilterTables

# A coefficient's place is `row * PLACE_STRIDE + column`. Rows are padded on the right.
PLACE_BITS = 6
PLACE_STRIDE = 1 << PLACE_BITS
HEAD_PLACE = (L.REGION + 2) * PLACE_STRIDE
"""A place outside every block, which stands for the whole head in `GROUP.neighbour_places`."""

# The columns of a codebook's contexts, which have a row for each tune, class and position.
BUCKET, TREND, EOB_CONTEXT, NEXT_TREND = range(4)
CONTEXT_SIZE = 4
MAGNITUDE_ROWS = math.prod(L.MAGNITUDE_SHAPE[1:-1])
EOB_ROWS = math.prod(L.EOB_SHAPE[1:])
# A tile keeps separate biases for this many ranges of the neighbouring blocks' activity.
ACTIVITY_BINS = 4
RECIPROCAL_BITS = 32

GROUP = RecordType(
    classes=int,  # or 0, if the model lacks this shape
    area=int,
    head=int,
    kept=int,
    head_rows=int,  # how many rows and columns of the DCT the head reaches into
    head_columns=int,
    splits=int,  # a bit mask of the splits whose resulting shapes the model has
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
    is_compact=int,  # whether the next four offsets refer to `compact`, and not to `words`
    predictors_at=int,
    bases_at=int,
    flags_at=int,
    logits_at=int,
    contexts_at=int,  # always in `DecoderTables.compact`
    logit_stride=int,
    biases_at=int,  # in `TILE_STATE.biases`
    bias_stride=int,
    feature_rows=(np.int64, L.FEATURES[L.CHROMA]),
    coded=(np.int16, L.MAX_CLASSES),
    gains=(np.int32, L.MAX_HEAD),  # scales each row of the predictors to `PREDICTOR_BITS`
    emphasis=(np.int16, L.REGION_AREA),
    places=(np.uint16, L.REGION_AREA),
    neighbour_places=(np.uint16, L.REGION_AREA),
    row_dct=(np.int16, L.REGION, L.REGION),
    column_dct=(np.int16, L.REGION, L.REGION),
    # The same matrices with two basis vectors interleaved in each int32: vectors k and k + 1 for
    # the rows, and k and k + 2 for the columns.
    row_pairs=(np.int32, L.REGION // 2, L.REGION),
    column_pairs=(np.int32, L.REGION // 2, L.REGION // 2),
)

LEVEL_CDFS = RecordType(
    points=(np.int64, L.POINTS),
    endings=(np.int16, EOB_ROWS),
    # The cumulative starts of symbols 1 to 4, packed into one word. Most levels need only these,
    # and this table is small enough to stay in the cache.
    first_starts=(np.uint64, MAGNITUDE_ROWS),
    starts=(np.uint16, MAGNITUDE_ROWS * L.SYMBOLS + 1),
)


class DecoderTables(NamedTuple):
    """The tables that the block kernels derive from a model, in read-only arrays."""

    groups: Array  # GROUP records
    cdfs: Array  # LEVEL_CDFS records: the probabilities of levels
    words: Array  # int16
    compact: Array  # int8


class ModelTables(NamedTuple):
    """All that the decoder derives from a model."""

    blocks: DecoderTables
    filters: tuple[FilterTables, FilterTables]  # by tune
