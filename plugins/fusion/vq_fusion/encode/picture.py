"""Pixels to a whole payload."""

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import Tile, kernel, map_threads
from vqcore.toolkit import rangecoder as rc

from .. import layout as L
from .. import parts
from ..decode import tables as decoder_tables
from ..decode.picture import tiles_of
from ..decode.state import STATE, settings
from ..header import Header
from . import tables
from .quadtree import extend, write_tile
from .tuning import Plan

# Above what the rarest symbol and the longest escape take together.
_MAX_BYTES_PER_SAMPLE = 10


def encode(pixels: Array, plan: Plan, model: Model, threads: int | None) -> bytes:
    """The payload of grey or RGB pixels."""
    pixels = np.atleast_3d(pixels)
    # Prepared here, so that the threads do not each do it.
    model.prepared(decoder_tables.prepare)
    model.prepared(tables.prepare)

    def write(tile: Tile) -> bytes:
        with STATE.borrowed() as state, tables.SEARCH.borrowed() as search:
            return encode_tile(pixels, tile, plan, model, state, search)

    order = places = tiles_of(*pixels.shape[:2])
    if len(places) > 2:
        # The slowest first, so that the threads end together.
        order = tuple(sorted(places, key=lambda tile: -_detail(pixels[tile.area])))
    streams = dict(zip(order, map_threads(write, order, threads), strict=True))
    return plan.header.payload(pixels.shape[2], [streams[tile] for tile in places])


def _detail(pixels: Array) -> float:
    """A number that grows with the time that coding these pixels takes."""
    rows = pixels[:: L.REGION, :, pixels.shape[2] // 2].astype(np.float32)
    return float(np.log1p(np.abs(np.diff(rows))).sum())


def encode_tile(
    pixels: Array, tile: Tile, plan: Plan, model: Model, state: Array, search: Array
) -> bytes:
    """One tile's bytes. Its source planes are left in `search`, and their decoding in `state`."""
    planes = pixels.shape[2]
    for name, value in plan.effort._asdict().items():
        search[name] = value
    _to_planes(
        np.array(pixels[tile.area], order="C"),
        _from_rgb(plan.header, model, planes),
        search["source"][0],
    )
    offsets = plan.offsets[tile.top // L.REGION :, tile.left // L.REGION :]
    offsets = offsets[: L.TILE // L.REGION, : L.TILE // L.REGION]
    state["offsets"][0, : len(offsets), : offsets.shape[1]] = offsets
    coder = rc.encoder((tile.height + 32) * (tile.width + 32) * planes * _MAX_BYTES_PER_SAMPLE)
    prepared = model.prepared(decoder_tables.prepare), model.prepared(tables.prepare)
    write_tile(*prepared, state, search, settings(plan.header, tile, planes), coder)
    return rc.finish_encoding(coder)


def _from_rgb(header: Header, model: Model, planes: int) -> Array:
    """The matrix from bands to planes in fixed point."""
    to_rgb = header.to_rgb(model.prepared(parts.read).colours) / (1 << L.COLOUR_BITS)
    matrix = np.linalg.pinv(to_rgb) if planes > 1 else np.eye(3)
    return np.ascontiguousarray(matrix * (1 << L.PIXEL_BITS), np.float32)


@kernel(fastmath=True)
def _to_planes(pixels: Array, matrix: Array, out: Array) -> None:
    height, width, bands = pixels.shape
    for plane in range(bands):
        for y in range(height):
            for x in range(width):
                value = np.float32(0)
                for band in range(bands):
                    value += matrix[plane, band] * (
                        np.float32(pixels[y, x, band]) - np.float32(128)
                    )
                out[plane, y, x] = min(max(np.rint(value), -L.PIXEL_LIMIT), L.PIXEL_LIMIT)
        extend(out[plane], height, width)
