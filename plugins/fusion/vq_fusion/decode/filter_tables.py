"""A model's post-filter, as its kernels read it. Call these through `Model.prepared`."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import stored

from .. import layout as L
from .. import parts
from ..records import RecordType, packed, starts_of
from .grains import SEAMS, lane_places
from .window import STRIP

EVERY_TAP = _KINDS = 2 * L.FILTER_CLASSES
"""The row of the index, after those of the classes, that lists all taps."""
_WEIGHT_SHIFT = 16 - L.FILTER_BITS

_INDEX = RecordType(
    taps=int,
    spares_plain_chroma=int,  # see `grains.is_plain`
    reach=int,  # how far the farthest goes
    shares_clips=int,  # whether each four of taps has one clip, as in a trained model
    clips=(np.int64, L.MAX_TAPS),  # in quarters of a step
    # For each role and class: how many taps it uses, and where their weights start.
    lengths=(np.uint8, _KINDS),
    starts=(np.int32, _KINDS),
    # For each of those taps: its distance from the pixel in `work.strips`, and where its clip is
    # in `work.limits`. The last row has every tap, for training.
    offsets=(np.int16, _KINDS + 1, L.MAX_TAPS),
    limits_at=(np.uint16, _KINDS + 1, L.MAX_TAPS),
    colours=(np.int16, 3, 3),
)


class Filter(NamedTuple):
    """The filter of one tune, in read-only arrays."""

    contents: Array  # one `_INDEX` record
    weights: Array  # int16 in 2**-16: (SEAMS, its taps, 16 lanes) for each role and class


def prepare(model: Model, tune: int) -> Filter:
    """Return a tune's filter."""
    return Filter(*(model.prepared(each, tune) for each in (_index, _weights)))


def colours(model: Model, tune: int) -> list[list[int]]:
    """Return a tune's matrix from planes to RGB."""
    return model.prepared(_index, tune)["colours"][0].tolist()


def used_taps(model: Model, tune: int) -> Array:
    """Tell for each role and class, as one axis, and for each tap whether it is used."""
    filters = model.prepared(parts.read_shared).filters[tune]
    fours = filters.any(axis=(2, 3)).reshape(_KINDS, -1, 4).any(axis=2)
    if not parts.is_version_2(model):
        fours = np.logical_or.accumulate(fours[:, ::-1], axis=1)[:, ::-1]
    return fours.repeat(4, axis=1)


@stored(dtype=_INDEX.dtype)
def _index(model: Model, tune: int) -> Array:
    source, records = model.prepared(parts.read_shared), _INDEX.new()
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


@stored
def _weights(model: Model, tune: int) -> Array:
    filters, (down, across) = model.prepared(parts.read_shared).filters[tune], lane_places()
    classes = filters.reshape(_KINDS, *filters.shape[2:]) << _WEIGHT_SHIFT
    pairs = zip(classes, model.prepared(used_taps, tune), strict=True)
    # One spare element, since a file cannot be mapped if it is empty.
    return packed([weights[..., used][down, across].swapaxes(1, 2) for weights, used in pairs], 1)
