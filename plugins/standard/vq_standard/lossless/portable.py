"""The decoder for WebAssembly and C, which runs the kernels of each tile in turn."""

from typing import Any

from vqcore import Array, PortableDecoder, PortableLayer
from vqcore.toolkit import kernel
from vqcore.toolkit.parsing import tile_at, tiles_along

from . import decoding as still
from . import model_tables
from .common import errors
from .common.memory import Shapes
from .common.tile_view import TileShape
from .model_tables import ModelTables
from .samples import MAX_SIDE
from .temporal import coding as temporal_coding
from .temporal import decoding as temporal
from .temporal.coding import TemporalScratch

_MODE_1 = 4
_FIRST_PREDICTING_VERSION = 3
_STILL_ARRAYS = len(still.SCRATCH_TYPES)


@kernel
def _scratch_shapes(layer: PortableLayer) -> Shapes:
    # The tiles of an image differ in size by at most a pixel, so this is the largest.
    down, across = (layer.height - 1) // MAX_SIDE + 1, (layer.width - 1) // MAX_SIDE + 1
    height, width = (layer.height - 1) // down + 1, (layer.width - 1) // across + 1
    shape = TileShape(height, width, layer.bands, 8 * layer.sample_bytes)
    predicted = shape if layer.version >= _FIRST_PREDICTING_VERSION else TileShape(0, 0, 0, 0)
    return still.scratch_shapes(shape) + temporal_coding.scratch_shapes(predicted)


@kernel
def _decode(
    layer: PortableLayer,
    payload: Array,
    previous: Array,
    tables: ModelTables,
    arrays: tuple[Any, ...],
    out: Array,
) -> int:
    scratch, predicted = still.scratch_of(arrays), TemporalScratch(*arrays[_STILL_ARRAYS:])
    can_predict = layer.version >= _FIRST_PREDICTING_VERSION and len(previous) > 0
    count, end = tiles_along(layer.height, MAX_SIDE, 1) * tiles_along(layer.width, MAX_SIDE, 1), 0
    for index in range(count):
        start, end = still.next_part(payload, end, index + 1 == count)
        if end < 0:
            return errors.BAD_LENGTHS
        part, area = payload[start:end], tile_at(layer.height, layer.width, MAX_SIDE, 1, index)
        if can_predict and temporal.is_predicted(part):
            target, source = (out, area, layer.sample_bytes), (previous, area)
            error = temporal.decode(part, target, source, tables.raster, scratch.levels, predicted)
        else:
            error = still.decode(part, out, area, layer.sample_bytes, tables, scratch)
        if error:
            return error
    if layer.mode == _MODE_1:
        _to_bits(out)
    return errors.VALID


@kernel(inner=True)
def _to_bits(out: Array) -> None:
    """Make each sample 0 or 1. The payload codes bytes, so a damaged one can hold any value."""
    flat = out.flat
    for at in range(out.size):
        flat[at] = min(flat[at], 1)


DECODER = PortableDecoder(
    _decode,
    errors.MESSAGES,
    first_version=2,
    tables=model_tables.read,
    scratch_types=(*still.SCRATCH_TYPES, *temporal_coding.SCRATCH_TYPES),
    scratch_shapes=_scratch_shapes,
)
