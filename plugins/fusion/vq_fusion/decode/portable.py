"""The decoder for WebAssembly and C, which runs the kernels of `steps` on one thread."""

from typing import Any

import numpy as np

from vqcore import Array, Model, PortableDecoder, PortableLayer
from vqcore.toolkit import Rect, kernel
from vqcore.toolkit.parsing import tile_at, tiles_along

from .. import layout as L
from . import loading, motion
from .build_noise import NOISE_STATE, build_patches
from .compensation import COMPENSATION_STATE
from .entry import NO_TILE, Frame
from .payload import ERRORS, VALID, read_header
from .planes import CARRIED_ROWS, DecodedPlanes, copy_planes
from .state import FILTER_STATE, TILE_STATE
from .steps import predict, run_step
from .tables import ModelTables

_BAND_REGIONS = (L.TILE + CARRIED_ROWS) // L.REGION


def _tables(model: Model) -> ModelTables | None:
    """Return a model's tables. Noise is left out, since it is quicker to build than to download."""
    return model.prepared(loading.load_all) if model.prepared(loading.version_of) > 1 else None


_SCRATCH_TYPES = (
    *(each.dtype for each in (TILE_STATE, FILTER_STATE, NOISE_STATE, COMPENSATION_STATE)),
    *(np.int16, np.int32, np.uint8, np.uint8),  # the arrays of a band's `DecodedPlanes`
    *(np.uint8, np.uint8, np.int32, motion.MOTION_STATE.dtype),  # those of a `MotionField`
)


@kernel
def _scratch_shapes(layer: PortableLayer) -> tuple[Any, ...]:
    rows, columns = (
        (layer.height + L.REGION - 1) // L.REGION,
        (layer.width + L.REGION - 1) // L.REGION,
    )
    # An image of one tile needs no band.
    planes = layer.bands if max(layer.height, layer.width) > L.TILE else 0
    down, blocks = min(rows, _BAND_REGIONS), (L.BLOCKS_ACROSS * rows, L.BLOCKS_ACROSS * columns)
    band = (
        (planes, L.REGION * down, L.REGION * columns),
        (planes, L.CELLS_ACROSS * down, L.CELLS_ACROSS * columns),
        (down, columns),
        (2 * down, 2 * columns),
    )
    return ((1,), (1,), (1,), (1,)) + band + ((rows, columns), blocks, blocks, (1,))  # noqa: RUF005


@kernel(inner=True)
def _decode_bands(frame: Frame, state: Array, work: Array, arrays: tuple[Any, ...]) -> int:
    """Decode one row of tiles at a time. Its last regions are finished with the next row."""
    across, done = tiles_along(frame.width, L.TILE, L.REGION), 0
    band = DecodedPlanes(Rect(0, 0, 0, 0), *arrays)
    for first in range(0, tiles_along(frame.height, L.TILE, L.REGION) * across, across):
        row, before = tile_at(frame.height, frame.width, L.TILE, L.REGION, first), band
        top, bottom = max(row.top - CARRIED_ROWS, 0), row.top + row.height
        height, width = (bottom - top + L.CELL - 1) & -L.CELL, (frame.width + L.CELL - 1) & -L.CELL
        band = DecodedPlanes(Rect(top, 0, height, width), *arrays)
        copy_planes(before, band)
        end = bottom if bottom == frame.height else bottom - L.REGION
        rows, done = Rect(done, 0, end - done, frame.width), end
        for index in range(first, first + across):
            error = run_step(frame, state, work, band, index, rows)
            if error:
                return error
        if len(band.pixels):
            run_step(frame, state, work, band, NO_TILE, rows)
    return VALID


@kernel
def _decode(
    layer: PortableLayer,
    payload: Array,
    previous: Array,
    tables: ModelTables,
    scratch: tuple[Any, ...],
    out: Array,
) -> int:
    (state, work, noise, compensation), field = scratch[:4], motion.MotionField(*scratch[8:])
    if read_header(payload, layer.bands, layer.version)[1].textured and not noise[0].is_built:
        build_patches(noise)
    kinds = field.kinds[: len(field.kinds) * (len(previous) > 0)]
    height, width, planes, patches = layer.height, layer.width, layer.bands, noise[0].patches[:]
    frame = Frame(
        height,
        width,
        planes,
        layer.version,
        payload,
        tables,
        patches,
        field.regions,
        kinds,
        out,
        0,
        0,
        1,
    )
    error = predict(frame, field, compensation, previous) if len(previous) else VALID
    return error if error else _decode_bands(frame, state, work, scratch[4:8])


DECODER = PortableDecoder(_decode, ERRORS, 2, _tables, _SCRATCH_TYPES, _scratch_shapes)
