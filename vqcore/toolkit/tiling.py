"""Codes a plane as tiles that each have a whole payload of their own.

A codec's memory then does not grow with the picture, threads share all of its work, and a payload
that claims too large a picture is refused at its first tile.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..parallel import map_threads, thread_count
from ..plugin.interfaces import Context
from .payload import PayloadReader, PayloadWriter

_MULTIPLE = 16


class Tile(NamedTuple):
    """A rectangle of a picture."""

    top: int
    left: int
    height: int
    width: int

    @property
    def area(self) -> tuple[slice, slice]:
        """The index of the tile in the picture's array."""
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)


def tiles(height: int, width: int, side: int, multiple: int = 1) -> list[Tile]:
    """Cut a picture, row by row, into near-equal tiles of at most `side` that start on `multiple`.

    The cut depends on the arguments alone, so the thread count changes no byte of a file.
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
    encode: Callable[[Array, Context], bytes], pixels: Array, context: Context, *, side: int = 1024
) -> bytes:
    """Join the results of `encode(pixels, context)` for each tile. A single tile costs no byte.

    Tiles have at most `side` pixels a side, and start on multiples of 16.
    """

    def code(job: tuple[Tile, Context]) -> bytes:
        tile, inner = job
        return encode(np.ascontiguousarray(pixels[tile.area]), inner)

    writer = PayloadWriter()
    writer.parts(map_threads(code, _cut(context, side), context.max_threads))
    return writer.finish()


def decode_tiles(
    decode: Callable[[bytes, Context], Array],
    payload: bytes,
    context: Context,
    *,
    side: int = 1024,
    rgb: bool = False,
) -> Array:
    """Join the uint8 results of `decode(payload, context)` for each tile. `rgb` is for drawings."""
    cut = _cut(context, side)
    if len(cut) == 1:
        return decode(payload, context)
    parts = PayloadReader(payload).parts(len(cut))
    size = context.height, context.width
    plane = np.empty((*size, 3) if rgb else size, np.uint8)

    def fill(number: int) -> None:
        tile, inner = cut[number]
        plane[tile.area] = decode(parts[number], inner)

    map_threads(fill, range(len(cut)), context.max_threads)
    return plane


def _cut(context: Context, side: int) -> list[tuple[Tile, Context]]:
    """Pair each tile with its context. A tile gets threads of its own only if some are spare."""
    cut = tiles(context.height, context.width, side, _MULTIPLE)
    if len(cut) == 1:
        return [(cut[0], context)]
    threads = max(thread_count(context.max_threads) // len(cut), 1)
    return [(t, replace(context, height=t.height, width=t.width, max_threads=threads)) for t in cut]
