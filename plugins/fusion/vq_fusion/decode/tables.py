"""A model laid out for the kernels that read and reconstruct blocks."""

import math
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import stored

from .. import layout as L
from .. import parts, shapes
from ..records import Record, RecordType, Shelf
from ..shapes import Shape
from .arithmetic import in_pairs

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
# Kernels read a basis 32 elements at a time, and so past the end of the last one.
_OVERREAD = 32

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


def prepare(model: Model) -> Tables:
    """Return a model's tables. Call it through `Model.prepared`."""
    return Tables(*(model.prepared(each) for each in (_groups, _odds, _words, _compact)))


def version_of(model: Model) -> int:
    """Return the version of the bitstream that a model is for, without unpacking a shipped one."""
    return 2 if model.prepared(_groups)["is_compact"][0] else 1


@stored(dtype=GROUP.dtype)
def _groups(model: Model) -> Array:
    return model.prepared(_lay_out)[0]


@stored
def _words(model: Model) -> Array:
    return model.prepared(_lay_out)[1]


@stored
def _compact(model: Model) -> Array:
    return model.prepared(_lay_out)[2]


@stored(dtype=ODDS.dtype)
def _odds(model: Model) -> Array:
    source, records = model.prepared(parts.read), ODDS.new(L.LEVEL_TABLES)
    for number, record in enumerate(records):
        counts = source.shared.magnitudes[number]
        ends = counts[..., :4].cumsum(axis=-1).astype(np.uint16)
        record.first_starts[:] = ends.view(np.uint64).reshape(-1)
        record.starts[:-1] = (counts.cumsum(axis=-1) - counts).reshape(-1)
        record.endings[:] = source.shared.endings[number].reshape(-1)
        record.points[:] = source.points[number]
    return records


def _lay_out(model: Model) -> tuple[Array, Array, Array]:
    """Return the records of the groups, and the two arrays that they point into."""
    source, records = model.prepared(parts.read), GROUP.new(L.GROUPS)
    words, compact = Shelf(np.int16), Shelf(np.int8)
    matrices = words if source.version == 1 else compact
    starts = {
        shape: (
            matrices.put(in_pairs(codebook.predictors)),
            matrices.put(codebook.bases),
            compact.put(_context_rows(codebook.positions)),
        )
        for shape, codebook in source.codebooks.items()
    }
    biases = 0
    for shape, logits in source.logits.items():
        record = records[shape.number]
        record.predictors_at, record.bases_at, record.contexts_at = starts[shape.lying]
        _fill_sizes(record, shape, source)
        _fill_border(record, shape, source.codebooks[shape.lying])
        _fill_transform(record, shape, source)
        rows = logits.logits if source.version == 1 else parts.in_bytes(logits.logits)
        choices = choice_columns(shape, rows)
        record.flags_at, record.logits_at = matrices.put(rows[:, : L.FLAGS]), matrices.put(choices)
        record.logit_stride, record.coded[: record.classes] = choices.shape[1], logits.coded
        record.biases_at, record.bias_stride = biases, L.CLASS + record.classes
        biases += (1 + shape.role) * MOODS * record.bias_stride
    return records, words.packed(_OVERREAD), compact.packed(_OVERREAD)


def _fill_sizes(record: Record, shape: Shape, source: parts.Parts) -> None:
    codebook, (first_ids, ids) = source.codebooks[shape.lying], source.ids()
    record.classes, record.head = codebook.predictors.shape[:2]
    record.kept, record.level_table = codebook.positions.shape[2], shape.level_table
    record.area = shape.area
    record.first_id, record.luma_ids = first_ids[shape], ids[L.LUMA]
    sizes = shapes.feature_sizes(shape.role, ids)
    record.feature_rows[: len(sizes)] = np.cumsum(sizes) - sizes
    record.is_compact = source.version > 1
    spare_bits = L.PREDICTOR_BITS - L.COMPACT_PREDICTOR_BITS if record.is_compact else 0
    record.gains[: record.head] = 1 << (codebook.shifts.astype(np.int32) + spare_bits)
    record.emphasis[: shape.area] = codebook.emphasis
    role, height, width = shape
    cuts = {
        L.QUARTERS: height == width > L.CELL,
        L.ROWS: Shape(role, height // 2, width) in source.logits,
        L.COLUMNS: Shape(role, height, width // 2) in source.logits,
    }
    record.splits = sum(1 << split for split, possible in cuts.items() if possible)


def _fill_border(record: Record, shape: Shape, codebook: parts.Codebook) -> None:
    right, below = codebook.overhang.tolist()
    record.border_size = shape.lying.border_size(right, below)
    record.reciprocal = -(-(1 << RECIPROCAL_BITS) // record.border_size)
    if shape.is_tall:
        record.row_length, record.column_length = shape.width + below, shape.height + right
        record.rows_at = 2 * record.column_length
    else:
        record.row_length, record.column_length = shape.width + right, shape.height + below
        record.columns_at = 2 * record.row_length


def scan_of(shape: Shape, source: parts.Parts) -> tuple[Array, Array]:
    """Return the row and the column of each coefficient of a block, in order."""
    rows, columns = np.divmod(source.codebooks[shape.lying].scans, shape.lying.width)
    return (columns, rows) if shape.is_tall else (rows, columns)


def _fill_transform(record: Record, shape: Shape, source: parts.Parts) -> None:
    (rows, columns), head, (_, height, width) = scan_of(shape, source), record.head, shape
    record.head_rows, record.head_columns = rows[:head].max() + 1, columns[:head].max() + 1
    record.places[: shape.area] = record.near_places[: shape.area] = rows * PLACE_STRIDE + columns
    record.near_places[:head] = HEAD_PLACE
    down, across = (source.shared.dcts[tier] for tier in shape.tiers)
    record.column_dct[:height, :height], record.row_dct[:width, :width] = down, across
    record.row_pairs[: width // 2, :width] = _pairs(across[0::2], across[1::2])
    half = height // 2
    fours = down[:, :half].T.reshape(half, height // 4, 4)
    record.column_pairs[:half, :half] = _pairs(fours[..., :2], fours[..., 2:]).reshape(half, half)


def _pairs(low: Array, high: Array) -> Array:
    return np.ascontiguousarray(np.stack([low, high], axis=-1)).view(np.int32)[..., 0]


def choice_columns(shape: Shape, logits: Array) -> Array:
    """Return the logits of the slopes, if any, and of the classes."""
    return logits[:, L.CLASS if shape.role == L.LUMA else L.SLOPE :]


def _context_rows(positions: Array) -> Array:
    expected, trend, hazard, _ = np.moveaxis(positions.astype(np.int16), -1, 0)
    rows = np.empty(positions.shape, np.int8)
    rows[..., BUCKET] = ((expected + 32) >> 3).clip(0, L.BUCKETS - 1)
    rows[..., TREND] = trend
    rows[..., HAZARD] = ((hazard + 52) >> 2).clip(0, L.HAZARDS - 1)
    rows[..., NEXT_TREND] = np.concatenate([trend[..., 1:], trend[..., -1:]], axis=-1)
    return rows
