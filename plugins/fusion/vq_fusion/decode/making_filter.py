"""Makes `filter_tables` from a model's arrays, for a process that does not find them stored."""

import numpy as np

from vqcore import Array, Model

from .. import layout as L
from .. import parts
from ..packing import packed, starts_of
from .filter_tables import INDEX, KINDS
from .grains import SEAMS, lane_places
from .window import STRIP

_WEIGHT_SHIFT = 16 - L.FILTER_BITS


def used_taps(model: Model, tune: int) -> Array:
    """Tell for each role and class, as one axis, and for each tap whether it is used."""
    filters = model.prepared(parts.read_shared).filters[tune]
    fours = filters.any(axis=(2, 3)).reshape(KINDS, -1, 4).any(axis=2)
    if not parts.is_version_2(model):
        fours = np.logical_or.accumulate(fours[:, ::-1], axis=1)[:, ::-1]
    return fours.repeat(4, axis=1)


def index_of(model: Model, tune: int) -> Array:
    """Return a tune's `Filter.contents`."""
    source, records = model.prepared(parts.read_shared), INDEX.new()
    index, used = records[0], model.prepared(used_taps, tune)
    rows, columns, clips = source.taps.astype(np.int64).T
    index.taps, index.colours[:] = len(clips), source.colours[tune]
    index.clips[: len(clips)], index.lengths[:] = clips, used.sum(axis=1)
    index.shares_clips = (clips == clips[::4].repeat(4)).all()
    index.reach = (used * np.maximum(abs(rows), abs(columns))).max()
    index.spares_plain_chroma = parts.is_version_2(model)
    for kind, taps in enumerate([*map(np.flatnonzero, used), np.arange(len(clips))]):
        index.offsets[kind, : len(taps)] = columns[taps] * STRIP + L.CELL * rows[taps]
        index.limits_at[kind, : len(taps)] = L.CELL_AREA * taps
    index.starts[:] = starts_of((used.sum(axis=1) * SEAMS * L.CELL_AREA).tolist())[:-1]
    return records


def weights_of(model: Model, tune: int) -> Array:
    """Return a tune's `Filter.weights`."""
    filters, (down, across) = model.prepared(parts.read_shared).filters[tune], lane_places()
    classes = filters.reshape(KINDS, *filters.shape[2:]) << _WEIGHT_SHIFT
    pairs = zip(classes, model.prepared(used_taps, tune), strict=True)
    # One spare element, since a file cannot be mapped if it is empty.
    return packed([weights[..., used][down, across].swapaxes(1, 2) for weights, used in pairs], 1)
