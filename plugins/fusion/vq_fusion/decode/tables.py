"""A model laid out for the decoder's kernels."""

import numpy as np

from vqcore import Array, Model

from .. import layout as L
from .. import parts
from ..records import Record, RecordType

# Where a coefficient's nearest earlier neighbours lie in the DCT, as (rows up, columns left).
_NEIGHBOURS = ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2))
NEIGHBOURS = len(_NEIGHBOURS)
NO_NEIGHBOUR = 1024

TABLES = RecordType(
    classes=(np.int64, L.GROUPS),
    head=(np.int64, L.GROUPS),
    kept=(np.int64, L.GROUPS),
    # The rows of the next three are packed: those of a small block lie close together.
    predictors=(np.int16, L.GROUPS, L.MAX_CLASSES * L.MAX_HEAD * L.MAX_BORDER),
    bases=(np.int16, L.GROUPS, L.MAX_CLASSES * L.MAX_HEAD * L.MAX_HEAD),
    # For each position: its bucket, its trend, its hazard and the trend of the next.
    contexts=(np.int8, L.GROUPS, 2 * L.MAX_CLASSES * 1024 * 4),
    logits=(np.int16, L.GROUPS, L.ROWS[1], L.COLUMNS),
    coded=(np.int16, L.GROUPS, L.MAX_CLASSES),
    emphasis=(np.int16, L.GROUPS, 1024),
    scan=(np.uint16, L.TIERS, 1024),
    neighbours=(np.uint16, L.TIERS, 1024, NEIGHBOURS),
    dct=(np.int32, L.TIERS, 32, 32),
    starts=(np.uint16, int(np.prod(L.MAGNITUDE_SHAPE)) + 1),
    endings=(np.int16, int(np.prod(L.ENDING_SHAPE))),
)


def prepare(model: Model) -> Array:
    """An array of one `TABLES` record. Call it through `Model.prepared`."""
    source, record = model.prepared(parts.read), TABLES.new()
    tables = record[0]
    for number, group in enumerate(source.groups):
        _fill_group(tables, number, group)
    for tier, (scan, dct) in enumerate(zip(source.scans, source.dcts, strict=True)):
        tables.scan[tier, : len(scan)] = scan
        tables.neighbours[tier, : len(scan)] = _neighbours(scan, len(dct))
        tables.dct[tier, : len(dct), : len(dct)] = dct
    tables.starts[:-1] = (source.magnitudes.cumsum(axis=-1) - source.magnitudes).reshape(-1)
    tables.endings[:] = source.endings.reshape(-1)
    return record


def in_pairs(matrices: Array) -> Array:
    """Matrices (count, rows, columns), flat, in the order that `reconstruct.multiply` reads."""
    count, rows, columns = matrices.shape
    pairs = (
        np.ascontiguousarray(matrices).view(np.int32).reshape(count, rows // 16, 16, columns // 2)
    )
    return pairs.swapaxes(2, 3).copy().view(np.int16).reshape(-1)


def _fill_group(tables: Record, number: int, group: parts.Group) -> None:
    tables.classes[number], tables.head[number] = group.predictors.shape[:2]
    tables.kept[number] = group.positions.shape[2]
    tables.predictors[number, : group.predictors.size] = in_pairs(group.predictors)
    tables.bases[number, : group.bases.size] = group.bases.reshape(-1)
    tables.contexts[number, : group.positions.size] = _contexts(group.positions).reshape(-1)
    tables.logits[number, : len(group.logits), : group.logits.shape[1]] = group.logits
    tables.coded[number, : len(group.coded)] = group.coded
    tables.emphasis[number, : len(group.emphasis)] = group.emphasis


def _contexts(positions: Array) -> Array:
    expected, trend, hazard, _ = np.moveaxis(positions.astype(np.int16), -1, 0)
    bucket = ((expected + 32) >> 3).clip(0, L.BUCKETS - 1)
    following = np.concatenate([trend[..., 1:], trend[..., -1:]], axis=-1)
    return np.stack(
        [bucket, trend, ((hazard + 52) >> 2).clip(0, L.HAZARDS - 1), following], axis=-1
    )


def _neighbours(scan: Array, side: int) -> Array:
    """For each place in the scan, the places of its neighbours that come before it."""
    order = np.full((side + 2, side + 2), NO_NEIGHBOUR)
    rows, columns = np.divmod(scan, side)
    order[rows + 2, columns + 2] = np.arange(len(scan))
    found = np.stack([order[rows + 2 - up, columns + 2 - left] for up, left in _NEIGHBOURS], axis=1)
    return np.where(found < np.arange(len(scan))[:, None], found, NO_NEIGHBOUR)
