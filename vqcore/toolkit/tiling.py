"""Codes an image as independent tiles, each with a complete payload of its own.

A codec's memory then does not grow with the image, threads share all of its work, a box needs only
the tiles that it touches, and a payload that claims too large an image fails at its first tile.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..geometry import Rect
from ..plugin.codec import Context
from ..threads import map_threads, thread_count
from .payload import PayloadReader, PayloadWriter

Tile = Rect
"""A tile is a rectangle of an image."""


def tiles(height: int, width: int, side: int, multiple: int = 1) -> list[Tile]:
    """Cut an image into tiles of nearly equal size, in raster order.

    Tiles have at most `side` pixels a side, and start on multiples of `multiple`. They depend only
    on the arguments, so a file's bytes do not depend on the number of threads.
    """
    return [
        Tile(top, left, bottom - top, right - left)
        for top, bottom in _spans(height, side, multiple)
        for left, right in _spans(width, side, multiple)
    ]


def _spans(length: int, side: int, multiple: int) -> list[tuple[int, int]]:
    units = -(-length // multiple)
    count = -(-units // (side // multiple))
    edges = [min(units * index // count * multiple, length) for index in range(count + 1)]
    return list(itertools.pairwise(edges))


def encode_tiles(
    encode: Callable[[Array, Context], bytes],
    pixels: Array,
    context: Context,
    *,
    side: int = 1024,
    multiple: int = 16,
) -> bytes:
    """Join the results of `encode(pixels, context)` for each tile. One tile has no overhead.

    Tiles have at most `side` pixels a side, and start on multiples of `multiple`.
    """
    grid = tiles(context.height, context.width, side, multiple)

    def encode_tile(tile: Tile) -> bytes:
        tile_context = _context_for(tile, context, len(grid))
        return encode(np.ascontiguousarray(pixels[tile.area]), tile_context)

    writer = PayloadWriter()
    writer.parts(map_threads(encode_tile, grid, context.max_threads))
    return writer.finish()


def decode_tiles(
    decode: Callable[[bytes, Context], Array],
    payload: bytes,
    context: Context,
    *,
    side: int = 1024,
    multiple: int = 16,
    box: tuple[int, int, int, int] | None = None,
    rgb: bool = False,
) -> Array:
    """Join the results of `decode(payload, context)` for each tile.

    With the `box` of `Codec.decode_box`, only the tiles that it touches are decoded. The results
    have the context's type and bands, or with `rgb` they are the uint8 RGB of a drawing.
    """
    grid = tiles(context.height, context.width, side, multiple)
    if len(grid) == 1 and box is None:
        return decode(payload, context)
    wanted = Rect(0, 0, context.height, context.width) if box is None else Rect.from_box(box)
    parts = dict(zip(grid, PayloadReader(payload).parts(len(grid)), strict=True))
    needed = [tile for tile in grid if not tile.intersection(wanted).is_empty]
    bands, dtype = ((3,), np.dtype(np.uint8)) if rgb else (context.shape[2:], context.dtype)
    pixels = np.empty((*wanted.shape, *bands), dtype)

    def decode_tile(tile: Tile) -> None:
        decoded = decode(parts[tile], _context_for(tile, context, len(needed)))
        shared = tile.intersection(wanted)
        pixels[shared.area_in(wanted)] = decoded[shared.area_in(tile)]

    map_threads(decode_tile, needed, context.max_threads)
    return pixels


def _context_for(tile: Tile, context: Context, tile_count: int) -> Context:
    """Return a tile's context. It gets several threads only if threads outnumber the tiles."""
    threads = max(thread_count(context.max_threads) // tile_count, 1)
    context = replace(
        context, height=tile.height, width=tile.width, max_threads=threads, rgbx=False
    )
    return replace(
        context,
        previous=_part_of(context.previous, tile),
        previous_source=_part_of(context.previous_source, tile),
    )


def _part_of(frame: Array | None, tile: Tile) -> Array | None:
    if frame is None:
        return None
    part = np.ascontiguousarray(frame[tile.area])
    part.flags.writeable = False
    return part
