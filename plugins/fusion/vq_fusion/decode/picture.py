"""A whole payload to pixels."""

import functools
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import PayloadReader, Tile, map_threads, tiles
from vqcore.toolkit import rangecoder as rc

from .. import layout as L
from .. import parts
from ..header import Header
from . import output, postfilter, tables
from .reader import MARGIN, read_tile
from .state import STATE, settings

_ROWS_PER_TASK = 256
_NO_COLOUR = np.zeros((3, 3), np.int32)


class Planes(NamedTuple):
    """A picture before the post-filter, its sides rounded up to whole cells."""

    pixels: Array  # int16 (planes, height, width), with a margin all round
    cells: Array  # uint16 (planes, rows, columns)
    offsets: Array  # uint8 (rows, columns): of each region's step

    @classmethod
    def empty(cls, height: int, width: int, planes: int) -> "Planes":
        rows, columns = (height + 3) // 4, (width + 3) // 4
        return cls(
            np.empty((planes, 4 * rows + 2 * MARGIN, 4 * columns + 2 * MARGIN), np.int16),
            np.empty((planes, rows, columns), np.uint16),
            np.empty(((rows + 7) // 8, (columns + 7) // 8), np.uint8),
        )

    def fill_margin(self) -> None:
        """Repeat each plane's edges outward."""
        for view in (self.pixels.swapaxes(1, 2), self.pixels):
            view[:, :MARGIN] = view[:, MARGIN, None]
            view[:, -MARGIN:] = view[:, -MARGIN - 1, None]


@functools.lru_cache(maxsize=16)
def tiles_of(height: int, width: int) -> tuple[Tile, ...]:
    """The parts of a picture that are coded apart."""
    return tuple(tiles(height, width, L.TILE, L.REGION))


def decode(payload: bytes, shape: tuple[int, int, int], model: Model, threads: int | None) -> Array:
    """The pixels of a picture whose height, width and number of planes are `shape`."""
    header, planes = read_planes(payload, shape, model, threads)
    filter = model.prepared(postfilter.prepare, header.tune)
    to_rgb = header.to_rgb(model.prepared(parts.read).colours) if shape[2] > 1 else _NO_COLOUR
    out = np.empty(shape, np.uint8)

    def finish(top: int) -> None:
        given = (header.step, top, min(top + _ROWS_PER_TASK, shape[0]))
        with postfilter.WORK.borrowed() as work:
            output.finish_rows(work, filter, tuple(planes), given, to_rgb, out)

    map_threads(finish, range(0, shape[0], _ROWS_PER_TASK), threads)
    return out if shape[2] > 1 else out[..., 0]


def read_planes(
    payload: bytes, shape: tuple[int, int, int], model: Model, threads: int | None
) -> tuple[Header, Planes]:
    """Decode a payload as far as the post-filter."""
    reader = PayloadReader(payload)
    header, places = Header.read(reader, shape[2]), tiles_of(*shape[:2])
    streams = [*(reader.blob() for _ in places[1:]), reader.take(reader.left)]
    prepared, planes = model.prepared(tables.prepare), Planes.empty(*shape)

    def read(index: int) -> None:
        coder, given = rc.decoder(streams[index]), settings(header, places[index], shape[2])
        with STATE.borrowed() as state:
            read_tile(prepared, state, given, coder, tuple(planes))
        rc.finish_decoding(coder)

    map_threads(read, range(len(places)), threads)
    planes.fill_margin()
    return header, planes
