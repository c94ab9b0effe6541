"""A whole payload to pixels."""

import functools
import math

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import PayloadReader, Tile, thread_count, tiles
from vqcore.toolkit import rangecoder as rc

from .. import layout as L
from .. import parts
from ..settings import Settings
from ..steps import Step, run_steps
from . import output, postfilter, tables
from .planes import MARGIN, Planes
from .reader import read_tile
from .state import STATE, TileSetup

_STRIP = 64
# In a band. The planes of a whole large picture would be twice the size of its pixels.
_TILES_PER_THREAD = 8
_NO_COLOUR = np.zeros((3, 3), np.int32)


@functools.lru_cache(maxsize=16)
def tiles_of(height: int, width: int) -> tuple[Tile, ...]:
    """The parts of a picture that are coded apart."""
    return tuple(tiles(height, width, L.TILE, L.REGION))


class Decoding:
    """Decodes a picture of this height, width and number of planes, a band of tiles at a time."""

    planes: Planes
    """The current band's, whose first row is the picture's row `origin`."""

    def __init__(self, payload: bytes, shape: tuple[int, int, int], model: Model) -> None:
        reader = PayloadReader(payload)
        self.settings, self.tiles = Settings.read(reader, shape[2]), tiles_of(*shape[:2])
        self.streams = reader.parts(len(self.tiles))
        self.tables = model.prepared(tables.prepare)
        self.filter = model.prepared(postfilter.prepare, self.settings.tune)
        colours = model.prepared(parts.read).colours
        self.to_rgb = self.settings.to_rgb(colours) if shape[2] > 1 else _NO_COLOUR
        self.out, self.origin = np.empty(shape, np.uint8), 0

    def start_band(self, top: int, bottom: int) -> None:
        """Make room for these rows. The last regions of the band before come along, unfiltered."""
        self.origin = max(top - L.REGION, 0)
        planes = Planes.empty(bottom - self.origin, *self.out.shape[1:])
        if top:
            planes.start_with_end_of(self.planes)
        self.planes = planes

    def read(self, index: int) -> None:
        """Decode a tile into `planes`."""
        (top, *rest), coder = self.tiles[index], rc.decoder(self.streams[index])
        setup = TileSetup.of(Tile(top - self.origin, *rest), self.out.shape[2], self.settings)
        with STATE.borrowed() as state:
            read_tile(self.tables, state, setup, coder, tuple(self.planes))
        rc.finish_decoding(coder)

    def finish(self, top: int, bottom: int) -> None:
        """Filter rows of the picture from `planes` into `out`."""
        given = (self.settings.step, top - self.origin, bottom - self.origin)
        out = self.out[self.origin :]
        with postfilter.WORK.borrowed() as work:
            output.finish_rows(work, self.filter, tuple(self.planes), given, self.to_rgb, out)


def decode(payload: bytes, shape: tuple[int, int, int], model: Model, threads: int | None) -> Array:
    """The pixels of a picture whose height, width and number of planes are `shape`."""
    job = Decoding(payload, shape, model)
    if (count := len(job.tiles)) == 1:
        job.start_band(0, shape[0])
        job.read(0)
        job.finish(0, shape[0])
    else:
        across = sum(tile.top == 0 for tile in job.tiles)
        size = across * math.ceil(_TILES_PER_THREAD * thread_count(threads) / across)
        for first in range(0, count, size):
            _decode_band(job, range(first, min(first + size, count)), threads)
    return job.out if shape[2] > 1 else job.out[..., 0]


def _decode_band(job: Decoding, indices: range, threads: int | None) -> None:
    """Tiles, and then strips to filter, which keep threads busy while the last tiles are read."""
    areas = [job.tiles[index] for index in indices]
    bottom = areas[-1].top + areas[-1].height
    job.start_band(areas[0].top, bottom)
    end = bottom if bottom == len(job.out) else bottom - L.REGION
    steps = [Step(functools.partial(job.read, index)) for index in indices]
    for top in range(job.origin, end, _STRIP):
        needed = range(sum(area.top < top + _STRIP + MARGIN for area in areas))
        steps.append(Step(functools.partial(job.finish, top, min(top + _STRIP, end)), needed))
    run_steps(steps, threads)


def read_planes(
    payload: bytes, shape: tuple[int, int, int], model: Model
) -> tuple[Settings, Planes]:
    """Decode a payload as far as the post-filter."""
    job = Decoding(payload, shape, model)
    job.start_band(0, shape[0])
    for index in range(len(job.tiles)):
        job.read(index)
    return job.settings, job.planes
