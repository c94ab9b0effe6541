"""A whole payload to pixels."""

import bisect
import functools
import operator
from concurrent.futures import Future

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import PayloadReader, Tile, map_threads, tiles
from vqcore.toolkit import rangecoder as rc

from .. import layout as L
from .. import parts
from ..header import Header
from . import output, postfilter, tables
from .planes import MARGIN, Planes
from .reader import read_tile
from .state import STATE, settings

_STRIP = 64
_NO_COLOUR = np.zeros((3, 3), np.int32)


@functools.lru_cache(maxsize=16)
def tiles_of(height: int, width: int) -> tuple[Tile, ...]:
    """The parts of a picture that are coded apart."""
    return tuple(tiles(height, width, L.TILE, L.REGION))


class Decoding:
    """The two kinds of task that decode a picture of this height, width and number of planes."""

    def __init__(self, payload: bytes, shape: tuple[int, int, int], model: Model) -> None:
        reader = PayloadReader(payload)
        self.header, self.tiles = Header.read(reader, shape[2]), tiles_of(*shape[:2])
        self.streams = [*(reader.blob() for _ in self.tiles[1:]), reader.take(reader.left)]
        self.tables = model.prepared(tables.prepare)
        self.filter = model.prepared(postfilter.prepare, self.header.tune)
        colours = model.prepared(parts.read).colours
        self.to_rgb = self.header.to_rgb(colours) if shape[2] > 1 else _NO_COLOUR
        self.planes, self.out = Planes.empty(*shape), np.empty(shape, np.uint8)

    def read(self, index: int) -> None:
        """Decode a tile into `planes`."""
        tile, coder = self.tiles[index], rc.decoder(self.streams[index])
        given = settings(self.header, tile, self.out.shape[2])
        with STATE.borrowed() as state:
            read_tile(self.tables, state, given, coder, tuple(self.planes))
        rc.finish_decoding(coder)

    def finish(self, top: int, bottom: int) -> None:
        """Filter rows of `planes` into `out`."""
        given = (self.header.step, top, min(bottom, len(self.out)))
        with postfilter.WORK.borrowed() as work:
            output.finish_rows(work, self.filter, tuple(self.planes), given, self.to_rgb, self.out)


def decode(payload: bytes, shape: tuple[int, int, int], model: Model, threads: int | None) -> Array:
    """The pixels of a picture whose height, width and number of planes are `shape`."""
    job = Decoding(payload, shape, model)
    if len(job.tiles) == 1:
        job.read(0)
        job.finish(0, shape[0])
    else:
        _run_tasks(job, threads)
    return job.out if shape[2] > 1 else job.out[..., 0]


def _run_tasks(job: Decoding, threads: int | None) -> None:
    """Tiles, and then strips to filter, which keep threads busy while the last tiles are read."""
    done: list[Future[None]] = [Future() for _ in job.tiles]

    def read(index: int) -> None:
        try:
            job.read(index)
            done[index].set_result(None)
        except Exception as error:
            done[index].set_exception(error)
            raise

    def finish(top: int) -> None:
        # Tasks start in order, so every tile is being read by now.
        first = bisect.bisect_right(job.tiles, top - MARGIN, key=lambda t: t.top + t.height)
        end = bisect.bisect_left(job.tiles, top + _STRIP + MARGIN, key=lambda t: t.top)
        for future in done[first:end]:
            future.result()
        job.finish(top, top + _STRIP)

    reads = [functools.partial(read, index) for index in range(len(done))]
    strips = [functools.partial(finish, top) for top in range(0, len(job.out), _STRIP)]
    try:
        map_threads(operator.call, reads + strips, threads)
    finally:
        # After Ctrl-C, a thread may be waiting for a tile that will never come.
        for future in done:
            future.cancel()


def read_planes(payload: bytes, shape: tuple[int, int, int], model: Model) -> tuple[Header, Planes]:
    """Decode a payload as far as the post-filter."""
    job = Decoding(payload, shape, model)
    for index in range(len(job.tiles)):
        job.read(index)
    return job.header, job.planes
