"""Builds the `tables` from a model's arrays, when `loading` finds no stored copy."""

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import Record

from .. import layout as L
from .. import model_arrays, shapes
from ..packing import ArrayPacker
from ..rounding import ceil_div
from ..shapes import BlockShape
from . import tables as T
from .arithmetic import in_pairs

# Kernels read a basis 32 elements at a time, so they can read past the end of the last basis.
_OVERREAD = 32


def level_cdfs(model: Model) -> Array:
    """Return the `LEVEL_CDFS` records."""
    source, records = model.prepared(model_arrays.read), T.LEVEL_CDFS.new(L.LEVEL_TABLES)
    for number, record in enumerate(records):
        counts = source.shared.magnitudes[number]
        ends = counts[..., :4].cumsum(axis=-1).astype(np.uint16)
        record.first_starts[:] = ends.view(np.uint64).reshape(-1)
        record.starts[:-1] = (counts.cumsum(axis=-1) - counts).reshape(-1)
        record.endings[:] = source.shared.endings[number].reshape(-1)
        record.points[:] = source.points[number]
    return records


def groups(model: Model) -> tuple[Array, Array, Array]:
    """Return the `GROUP` records, and the int16 and int8 arrays that their offsets refer to."""
    source, records = model.prepared(model_arrays.read), T.GROUP.new(L.GROUPS)
    words, compact = ArrayPacker(np.int16), ArrayPacker(np.int8)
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
        record = records[shape.group]
        record.predictors_at, record.bases_at, record.contexts_at = starts[shape.landscape]
        _fill_sizes(record, shape, source)
        _fill_border(record, shape, source.codebooks[shape.landscape])
        _fill_transform(record, shape, source)
        rows = logits.logits if source.version == 1 else model_arrays.in_bytes(logits.logits)
        choices = choice_columns(shape, rows)
        record.flags_at, record.logits_at = matrices.put(rows[:, : L.FLAGS]), matrices.put(choices)
        record.logit_stride, record.coded[: record.classes] = choices.shape[1], logits.coded
        record.biases_at, record.bias_stride = biases, L.CLASS + record.classes
        biases += (1 + shape.role) * T.ACTIVITY_BINS * record.bias_stride
    return records, words.pack(_OVERREAD), compact.pack(_OVERREAD)


def _fill_sizes(record: Record, shape: BlockShape, source: model_arrays.ModelArrays) -> None:
    codebook, (first_ids, ids) = source.codebooks[shape.landscape], source.ids()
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
    splits = {
        L.QUARTERS: height == width > L.CELL,
        L.ROWS: BlockShape(role, height // 2, width) in source.logits,
        L.COLUMNS: BlockShape(role, height, width // 2) in source.logits,
    }
    record.splits = sum(1 << split for split, possible in splits.items() if possible)


def _fill_border(record: Record, shape: BlockShape, codebook: model_arrays.ShapeCodebook) -> None:
    right, below = codebook.overhang.tolist()
    record.border_size = shape.landscape.border_size(right, below)
    record.reciprocal = ceil_div(1 << T.RECIPROCAL_BITS, record.border_size)
    if shape.is_tall:
        record.row_length, record.column_length = shape.width + below, shape.height + right
        record.rows_at = 2 * record.column_length
    else:
        record.row_length, record.column_length = shape.width + right, shape.height + below
        record.columns_at = 2 * record.row_length


def scan_of(shape: BlockShape, source: model_arrays.ModelArrays) -> tuple[Array, Array]:
    """Return the row and the column of each coefficient of a block, in scan order."""
    rows, columns = np.divmod(source.codebooks[shape.landscape].scans, shape.landscape.width)
    return (columns, rows) if shape.is_tall else (rows, columns)


def _fill_transform(record: Record, shape: BlockShape, source: model_arrays.ModelArrays) -> None:
    (rows, columns), head, (_, height, width) = scan_of(shape, source), record.head, shape
    record.head_rows, record.head_columns = rows[:head].max() + 1, columns[:head].max() + 1
    record.places[: shape.area] = record.neighbour_places[: shape.area] = (
        rows * T.PLACE_STRIDE + columns
    )
    record.neighbour_places[:head] = T.HEAD_PLACE
    down, across = (source.shared.dcts[tier] for tier in shape.tiers)
    record.column_dct[:height, :height], record.row_dct[:width, :width] = down, across
    record.row_pairs[: width // 2, :width] = _pairs(across[0::2], across[1::2])
    half = height // 2
    fours = down[:, :half].T.reshape(half, height // 4, 4)
    record.column_pairs[:half, :half] = _pairs(fours[..., :2], fours[..., 2:]).reshape(half, half)


def _pairs(low: Array, high: Array) -> Array:
    return np.ascontiguousarray(np.stack([low, high], axis=-1)).view(np.int32)[..., 0]


def choice_columns(shape: BlockShape, logits: Array) -> Array:
    """Return the columns of the logits for the slopes (in chroma only) and for the classes."""
    return logits[:, L.CLASS if shape.role == L.LUMA else L.SLOPE :]


def _context_rows(positions: Array) -> Array:
    expected, trend, eob_logit, _ = np.moveaxis(positions.astype(np.int16), -1, 0)
    rows = np.empty(positions.shape, np.int8)
    rows[..., T.BUCKET] = ((expected + 32) >> 3).clip(0, L.BUCKETS - 1)
    rows[..., T.TREND] = trend
    rows[..., T.EOB_CONTEXT] = ((eob_logit + 52) >> 2).clip(0, L.EOB_CONTEXTS - 1)
    rows[..., T.NEXT_TREND] = np.concatenate([trend[..., 1:], trend[..., -1:]], axis=-1)
    return rows
