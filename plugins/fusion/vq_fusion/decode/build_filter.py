"""Builds the `filter_tables` from a model's arrays, when `loading` finds no stored copy."""

import numpy as np

from vqcore import Array, Model

from .. import layout as L
from .. import model_arrays
from ..packing import pack, packed_offsets
from .filter_classes import EDGE_CASES, lane_places
from .filter_tables import ALL_FILTER_CLASSES, FILTER_INDEX
from .state import STRIP

_WEIGHT_SHIFT = 16 - L.FILTER_BITS


def used_taps(model: Model, tune: int) -> Array:
    """Return a mask (ALL_FILTER_CLASSES, taps) of the taps that each role and class uses."""
    filters = model.prepared(model_arrays.read_shared).filters[tune]
    fours = filters.any(axis=(2, 3)).reshape(ALL_FILTER_CLASSES, -1, 4).any(axis=2)
    if not model_arrays.is_version_2(model):
        fours = np.logical_or.accumulate(fours[:, ::-1], axis=1)[:, ::-1]
    return fours.repeat(4, axis=1)


def index_of(model: Model, tune: int) -> Array:
    """Return a tune's `FilterTables.contents`."""
    source, records = model.prepared(model_arrays.read_shared), FILTER_INDEX.new()
    index, used = records[0], model.prepared(used_taps, tune)
    rows, columns, clips = source.taps.astype(np.int64).T
    index.taps, index.colours[:] = len(clips), source.colours[tune]
    index.clips[: len(clips)], index.lengths[:] = clips, used.sum(axis=1)
    index.shares_clips = (clips == clips[::4].repeat(4)).all()
    index.reach = (used * np.maximum(abs(rows), abs(columns))).max()
    index.skips_flat_chroma = model_arrays.is_version_2(model)
    for class_index, taps in enumerate([*map(np.flatnonzero, used), np.arange(len(clips))]):
        index.offsets[class_index, : len(taps)] = columns[taps] * STRIP + L.CELL * rows[taps]
        index.limits_at[class_index, : len(taps)] = L.CELL_AREA * taps
    index.starts[:] = packed_offsets((used.sum(axis=1) * EDGE_CASES * L.CELL_AREA).tolist())[:-1]
    return records


def weights_of(model: Model, tune: int) -> Array:
    """Return a tune's `FilterTables.weights`."""
    filters, (down, across) = model.prepared(model_arrays.read_shared).filters[tune], lane_places()
    classes = filters.reshape(ALL_FILTER_CLASSES, *filters.shape[2:]) << _WEIGHT_SHIFT
    pairs = zip(classes, model.prepared(used_taps, tune), strict=True)
    # Pad by one element, because an empty file cannot be memory-mapped.
    return pack([weights[..., used][down, across].swapaxes(1, 2) for weights, used in pairs], 1)
