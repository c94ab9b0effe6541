"""Decodes the whole of an image or a box of it, and shares its tiles among threads."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Context
from vqcore.toolkit import PayloadReader, Rect, map_threads, tiles

from . import decoding, model_tables, samples
from .common import errors
from .common.memory import as_python
from .common.tile_view import TileShape
from .decoding import StillScratch, TileMethod
from .model_tables import ModelTables
from .raster.coding import RasterMethod

# Scratch for small tiles is kept, because allocating it would take as long as decoding them.
_SMALL = TileShape(height=256, width=256, bands=4, depth=16)
_METHODS_WITHOUT_SCRATCH = bytes([RasterMethod.CONSTANT]), bytes([RasterMethod.STORED])
_MAX_SPARES = 4
_spares: list[StillScratch] = []


class Source(NamedTuple):
    """What all the tiles of a payload are decoded with."""

    tables: ModelTables
    version: int
    sample_bytes: int
    previous: Array | None = None
    """The frame that the payload is predicted from, as `TileView.data`."""


def decode(payload: bytes, context: Context, version: int, box: Rect | None) -> Array:
    """Return the pixels of a box, or with None those of the whole image."""
    shape, source = context.shape, _source_of(context, version)
    whole, bands = Rect(0, 0, shape[0], shape[1]), shape[2] if len(shape) > 2 else 1
    wanted = box or whole
    if box is None and max(shape[:2]) <= samples.tile_side(bands):
        out = np.empty((*whole.shape, bands * source.sample_bytes), np.uint8)
        decode_tile(payload, source, whole, out, whole)
    else:
        out = _decode_tiles(payload, context, source, wanted, bands)
    pixels = samples.from_bytes(out, context)
    return pixels if len(shape) > 2 else pixels.reshape(wanted.shape)


def _source_of(context: Context, version: int) -> Source:
    read = model_tables.read_for_version_1 if version == 1 else model_tables.read
    previous = context.previous if version == 3 else None
    data = None if previous is None else samples.to_bytes(previous, context)
    return Source(context.model.prepared(read), version, context.dtype.itemsize, data)


def _is_small(area: Rect, bands: int) -> bool:
    return area.height <= _SMALL.height and area.width <= _SMALL.width and bands <= _SMALL.bands


def _decode_tiles(payload: bytes, context: Context, source: Source, box: Rect, bands: int) -> Array:
    grid = tiles(context.height, context.width, samples.tile_side(bands))
    # The parts are found first, so that a few bytes cannot claim the memory of a huge image.
    parts = dict(zip(grid, PayloadReader(payload).parts(len(grid)), strict=True))
    out = np.empty((*box.shape, bands * source.sample_bytes), np.uint8)

    def decode_into_box(area: Rect) -> None:
        shared = area.intersection(box)
        if shared == area:
            place = Rect(area.top - box.top, area.left - box.left, *area.shape)
            decode_tile(parts[area], source, area, out, place)
            return
        tile = np.empty((*area.shape, out.shape[2]), np.uint8)
        decode_tile(parts[area], source, area, tile, Rect(0, 0, *area.shape))
        out[shared.area_in(box)] = tile[shared.area_in(area)]

    needed = [area for area in grid if not area.intersection(box).is_empty]
    map_threads(decode_into_box, needed, context.max_threads)
    return out


def decode_tile(data: bytes, source: Source, area: Rect, out: Array, place: Rect) -> None:
    """Decode the tile at `area` of the image to `place` in `out`, which is as `TileView.data`."""
    part, size = np.frombuffer(bytes(data), np.uint8), source.sample_bytes
    if source.version == 1 and data and data[0] >= TileMethod.WAVEFRONT:
        errors.check(errors.BAD_METHOD)
    bands = out.shape[2] // size
    is_small = _is_small(area, bands) or data[:1] in _METHODS_WITHOUT_SCRATCH
    scratch = _borrow() if is_small else decoding.new_scratch(_shape_of(area, bands, size))
    if source.previous is not None and _is_predicted(part):
        error = _decode_predicted(part, source, area, out, place, scratch)
    else:
        error = decoding.decode(part, out, place, size, source.tables, scratch)
    if is_small and len(_spares) < _MAX_SPARES:
        _spares.append(scratch)
    errors.check(error)


def _shape_of(area: Rect, bands: int, sample_bytes: int) -> TileShape:
    return TileShape(area.height, area.width, bands, 8 * sample_bytes)


def _borrow() -> StillScratch:
    try:
        return _spares.pop()
    except IndexError:
        return decoding.new_scratch(_SMALL)


def _is_predicted(part: Array) -> bool:
    from .temporal.decoding import is_predicted

    return as_python(is_predicted)(part)


def _decode_predicted(
    part: Array, source: Source, area: Rect, out: Array, place: Rect, still: StillScratch
) -> int:
    from .temporal import coding
    from .temporal import decoding as temporal

    assert source.previous is not None
    size = source.sample_bytes
    scratch = coding.new_scratch(_shape_of(area, out.shape[2] // size, size))
    target, before = (out, place, size), (source.previous, area)
    return temporal.decode(part, target, before, source.tables.raster, still.levels, scratch)
