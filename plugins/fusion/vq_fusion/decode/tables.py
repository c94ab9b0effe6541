"""A model laid out for the kernels that read and reconstruct blocks."""

import math
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import stored

from .. import layout as L
from .. import parts
from ..records import Record, RecordType, packed, starts_of
from .arithmetic import in_pairs

# A coefficient's place is `row * PLACE_STRIDE + column`, with room past the block's right edge.
PLACE_BITS = 6
PLACE_STRIDE = 1 << PLACE_BITS
HEAD_PLACE = (L.REGION + 2) * PLACE_STRIDE
"""A place below every block, which stands for the whole head in `GROUP.near_places`."""

# The columns of `Tables.contexts`, which has a row for each tune, class and position.
BUCKET, TREND, HAZARD, NEXT_TREND = range(4)
CONTEXT_SIZE = 4
MAGNITUDE_ROWS = math.prod(L.MAGNITUDE_SHAPE[1:-1])
ENDING_ROWS = math.prod(L.ENDING_SHAPE[1:])
# Kernels read a basis 32 elements at a time, and so past the end of the last one.
_OVERREAD = 16

GROUP = RecordType(
    classes=int,
    head=int,
    kept=int,
    head_rows=int,  # how many rows and columns of the DCT the head reaches into
    head_columns=int,
    # Where the group's arrays start in `Tables.matrices`, and then in `Tables.contexts`.
    predictors_at=int,
    bases_at=int,
    logits_at=int,
    contexts_at=int,
    logit_stride=int,
    flag_logits=(np.int16, L.ROWS[L.CHROMA], 2),
    coded=(np.int16, L.MAX_CLASSES),
    emphasis=(np.int16, L.REGION_AREA),
    places=(np.uint16, L.REGION_AREA),
    near_places=(np.uint16, L.REGION_AREA),
    dct=(np.int16, L.REGION, L.REGION),
    # The DCT with two vectors in each word: k and k + 1 for rows, k and k + 2 for columns.
    row_pairs=(np.int32, L.REGION // 2, L.REGION),
    column_pairs=(np.int32, L.REGION // 2, L.REGION // 2),
    endings=(np.int16, ENDING_ROWS),
    # Where symbols 1 to 4 start, in one word: most levels need no more, and this stays in cache.
    first_starts=(np.uint64, MAGNITUDE_ROWS),
    starts=(np.uint16, MAGNITUDE_ROWS * L.SYMBOLS + 1),
)


class Tables(NamedTuple):
    """What kernels need of a model, in read-only arrays."""

    groups: Array  # GROUP records
    matrices: Array  # int16: each group's predictors, bases, and logits of slopes and classes
    contexts: Array  # int8


def prepare(model: Model) -> Tables:
    """Return a model's tables. Call it through `Model.prepared`."""
    return Tables(*(model.prepared(each) for each in (_groups, _matrices, _contexts)))


@stored(dtype=GROUP.dtype)
def _groups(model: Model) -> Array:
    source, records = model.prepared(parts.read), GROUP.new(L.GROUPS)
    sizes = [
        size
        for number, group in enumerate(source.groups)
        for size in (group.predictors.size, group.bases.size, _choice_logits(number, group).size)
    ]
    matrices = iter(starts_of(sizes))
    contexts = iter(starts_of([group.positions.size for group in source.groups]))
    for number, (record, group) in enumerate(zip(records, source.groups, strict=True)):
        record.classes, record.head = group.predictors.shape[:2]
        record.kept = group.positions.shape[2]
        record.predictors_at, record.bases_at = next(matrices), next(matrices)
        record.logits_at, record.contexts_at = next(matrices), next(contexts)
        record.logit_stride = _choice_logits(number, group).shape[1]
        record.flag_logits[: len(group.logits)] = group.logits[:, [L.SPLIT, L.CODED]]
        record.coded[: len(group.coded)] = group.coded
        record.emphasis[: len(group.emphasis)] = group.emphasis
        _fill_transform(record, source.scans[number % L.TIERS], source.dcts[number % L.TIERS])
        counts = source.magnitudes[number]
        ends = counts[..., :4].cumsum(axis=-1).astype(np.uint16)
        record.first_starts[:] = ends.view(np.uint64).reshape(-1)
        record.starts[:-1] = (counts.cumsum(axis=-1) - counts).reshape(-1)
        record.endings[:] = source.endings[number].reshape(-1)
    return records


def _fill_transform(record: Record, scan: Array, dct: Array) -> None:
    side, head = len(dct), record.head
    rows, columns = np.divmod(scan, side)
    record.head_rows, record.head_columns = rows[:head].max() + 1, columns[:head].max() + 1
    record.places[: len(scan)] = record.near_places[: len(scan)] = rows * PLACE_STRIDE + columns
    record.near_places[:head] = HEAD_PLACE
    record.dct[:side, :side] = dct
    record.row_pairs[: side // 2, :side] = _words(dct[0::2], dct[1::2])
    fours = dct[:, : side // 2].T.reshape(side // 2, side // 4, 4)
    words = _words(fours[..., :2], fours[..., 2:])
    record.column_pairs[: side // 2, : side // 2] = words.reshape(side // 2, side // 2)


def _words(low: Array, high: Array) -> Array:
    return np.ascontiguousarray(np.stack([low, high], axis=-1)).view(np.int32)[..., 0]


def _choice_logits(number: int, group: parts.Group) -> Array:
    """Return the logits of the slopes, if any, and of the classes, padded to whole vectors."""
    logits = group.logits[:, L.CLASS if number < L.TIERS else L.SLOPE :]
    return np.pad(logits, ((0, 0), (0, -logits.shape[1] % 16)))


@stored
def _matrices(model: Model) -> Array:
    arrays = []
    for number, group in enumerate(model.prepared(parts.read).groups):
        arrays += [in_pairs(group.predictors), group.bases, _choice_logits(number, group)]
    return packed(arrays, _OVERREAD)


@stored
def _contexts(model: Model) -> Array:
    return packed([_context_rows(group.positions) for group in model.prepared(parts.read).groups])


def _context_rows(positions: Array) -> Array:
    expected, trend, hazard, _ = np.moveaxis(positions.astype(np.int16), -1, 0)
    rows = np.empty(positions.shape, np.int8)
    rows[..., BUCKET] = ((expected + 32) >> 3).clip(0, L.BUCKETS - 1)
    rows[..., TREND] = trend
    rows[..., HAZARD] = ((hazard + 52) >> 2).clip(0, L.HAZARDS - 1)
    rows[..., NEXT_TREND] = np.concatenate([trend[..., 1:], trend[..., -1:]], axis=-1)
    return rows
