"""From a payload to the pixels of the whole picture, or of a box of it."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from vqcore import Array, Context, FormatError, Model
from vqcore.toolkit import PayloadReader, Rect, thread_count, tiles
from vqcore.toolkit import rangecoder as rc

from .. import layout as L
from ..settings import Settings
from ..steps import Step, run_steps
from . import loading, output
from .arithmetic import round_up
from .filter_tables import Filter
from .planes import Planes
from .reader import BAD_COPY, STOPPED_EARLY, read_tile
from .state import TileSetup
from .window import MARGIN
from .workspace import WORKSPACES, Workspace

_ROWS_PER_STEP = 2 * L.REGION
# A large picture is decoded in bands, since all its planes would be twice the size of its pixels.
_TILES_PER_THREAD_IN_BAND = 8


class PictureSize(NamedTuple):
    """The size of a picture."""

    height: int
    width: int
    planes: int

    @classmethod
    def of(cls, height: int, width: int, mode: str) -> "PictureSize":
        return cls(height, width, L.MAX_PLANES if mode == "RGB" else 1)


@functools.lru_cache(maxsize=16)
def tiles_of(height: int, width: int) -> tuple[Rect, ...]:
    """Return the parts of a picture that are coded apart."""
    return tuple(tiles(height, width, L.TILE, L.REGION))


@functools.lru_cache(maxsize=16)
def box_of(bounds: Rect) -> Rect:
    """Return the box of the pixels that are coded for a tile."""
    top, left, height, width = bounds
    return Rect(top, left, round_up(height, L.CELL), round_up(width, L.CELL))


def _reach_of(box: Rect, shape: PictureSize) -> Rect:
    """Return the box of planes that filtering `box` needs, from a region's corner to a cell's."""
    left, top = max(box.left - MARGIN, 0) & -L.REGION, max(box.top - MARGIN, 0) & -L.REGION
    right = round_up(min(box.right + MARGIN, shape.width), L.CELL)
    bottom = round_up(min(box.bottom + MARGIN, shape.height), L.CELL)
    return Rect.from_box((left, top, right, bottom))


@functools.lru_cache(maxsize=16)
def _geometry(
    height: int, width: int, mode: str, corners: tuple[int, int, int, int]
) -> tuple[PictureSize, Rect, Rect]:
    """Return a picture's shape, a box and its reach. Small pictures tend to come in one size."""
    shape, box = PictureSize.of(height, width, mode), Rect.from_box(corners)
    return shape, box, _reach_of(box, shape)


class Payload:
    """A payload, split into its settings and the streams of its tiles."""

    def __init__(self, data: bytes, shape: PictureSize, model: Model, version: int) -> None:
        self._tables = model.prepared(loading.load_tables)
        if version != model.prepared(loading.version_of):
            raise model.unfit(f"it is not for version {version} of the bitstream")
        reader = PayloadReader(data)
        self.shape, self.settings = shape, Settings.read(reader, shape.planes, version)
        self.tiles = tiles_of(shape.height, shape.width)
        self._streams = reader.parts(len(self.tiles))

    def read(self, index: int, space: Workspace, needed: Rect) -> Planes:
        """Decode a tile into `space`, at least where it lies in `needed`, and return a view."""
        bounds, coder = self.tiles[index], rc.decoder(self._streams[index])
        setup = TileSetup.of(bounds, self.shape.planes, self.settings)
        bottom = min(needed.bottom - bounds.top, bounds.height)
        right = needed.right - bounds.left
        outcome = read_tile(self._tables, space.state, setup, coder, bottom, right)
        if outcome == BAD_COPY:
            raise FormatError("the payload is damaged: it copies pixels that are not yet decoded")
        if outcome != STOPPED_EARLY:
            rc.finish_decoding(coder)
        return space.planes(box_of(bounds))

    def read_into(self, index: int, planes: Planes) -> None:
        """Decode what `planes` holds of a tile."""
        with WORKSPACES.borrowed() as space:
            planes.copy_from(self.read(index, space, planes.box))

    def read_planes(self) -> Planes:
        """Decode the whole picture as far as the post-filter."""
        height, width, count = self.shape
        planes = Planes.empty(box_of(Rect(0, 0, height, width)), count)
        for index in range(len(self.tiles)):
            self.read_into(index, planes)
        return planes


def decode(data: bytes, context: Context, corners: tuple[int, int, int, int]) -> Array:
    """Return the pixels in a box of a picture, given as (left, top, right, bottom)."""
    shape, box, needed = _geometry(context.height, context.width, context.mode, corners)
    model = context.model
    payload = Payload(data, shape, model, context.version)
    settings, bands = payload.settings, output.RGBX if context.rgbx else shape.planes
    pixels = np.empty((box.height, box.width, bands), np.uint8)
    to_rgb = settings.to_rgb(model.prepared(loading.colour_matrix, settings.tune))
    target = output.Output(
        pixels, box.top, box.left, settings.step, int(settings.unfiltered), to_rgb
    )
    filter = model.prepared(loading.load_filter, settings.tune)
    if len(payload.tiles) == 1:
        with WORKSPACES.borrowed() as space:
            output.finish(space.work, filter, payload.read(0, space, needed), box, target)
    else:
        _decode_bands(payload, filter, box, target, context.max_threads)
    return pixels if bands > 1 else pixels[..., 0]


def _finish(filter: Filter, planes: Planes, box: Rect, target: output.Output) -> None:
    with WORKSPACES.borrowed() as space:
        output.finish(space.work, filter, planes, box, target)


def _bands(boxes: dict[int, Rect], threads: int | None) -> list[list[int]]:
    """Group the indices of tiles into bands of whole rows."""
    indices = list(boxes)
    across = len({box.left for box in boxes.values()})
    size = round_up(_TILES_PER_THREAD_IN_BAND * thread_count(threads), across)
    return [indices[first : first + size] for first in range(0, len(indices), size)]


def _decode_bands(
    payload: Payload,
    filter: Filter,
    box: Rect,
    target: output.Output,
    threads: int | None,
) -> None:
    """Decode each band's tiles and then filter its rows, which keeps threads busy to the end."""
    needed = _reach_of(box, payload.shape)
    overlaps = (box_of(bounds).intersection(needed) for bounds in payload.tiles)
    boxes = {index: each for index, each in enumerate(overlaps) if not each.is_empty}
    done, before = box.top, None
    for band in _bands(boxes, threads):
        # The band before left its last regions unfiltered, and they need the regions above them.
        top, bottom = max(boxes[band[0]].top - 2 * L.REGION, needed.top), boxes[band[-1]].bottom
        planes = Planes.empty(needed._replace(top=top, height=bottom - top), payload.shape.planes)
        if before is not None:
            planes.copy_from(before)
        before = planes
        end = box.bottom if bottom == needed.bottom else max(bottom - L.REGION, done)
        steps = [Step(functools.partial(payload.read_into, index, planes)) for index in band]
        for first, last in itertools.pairwise(_cuts(done, end)):
            rows = box._replace(top=first, height=last - first)
            tiles_above = range(sum(1 for index in band if boxes[index].top < last + MARGIN))
            steps.append(
                Step(functools.partial(_finish, filter, planes, rows, target), tiles_above)
            )
        run_steps(steps, threads)
        done = end


def _cuts(top: int, bottom: int) -> list[int]:
    """Return the rows at which to cut the work of filtering, so that no region is done twice."""
    return sorted({top, *range(round_up(top, _ROWS_PER_STEP), bottom, _ROWS_PER_STEP), bottom})
