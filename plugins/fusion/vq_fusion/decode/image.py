"""Decodes a payload to the pixels of the whole image, or of a rectangle of it."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from vqcore import Array, Context, FormatError, Model
from vqcore.toolkit import PayloadReader, Rect, thread_count, tiles
from vqcore.toolkit import rangecoder as rc

from .. import layout as L
from ..header import PayloadHeader
from ..tasks import DependentTask, run_tasks
from . import compensation, loading, motion, output
from .arithmetic import round_up
from .filter_tables import FilterTables
from .planes import DecodedPlanes
from .reader import BAD_COPY, STOPPED_EARLY, read_tile
from .state import TileSetup, set_regions
from .window import MARGIN
from .workspace import WORKSPACES, Workspace

NO_NOISE = np.frombuffer(b"", np.int16)  # It is read-only, as the stored patches are.
_NO_KINDS = np.zeros((0, 0), np.uint8)
_ROWS_PER_TASK = 2 * L.REGION
# A large image is decoded in bands, because its int16 planes take twice the memory of its pixels.
_TILES_PER_THREAD_IN_BAND = 8


class ImageSize(NamedTuple):
    """The height and width of an image, and the number of its planes."""

    height: int
    width: int
    planes: int

    @classmethod
    def of(cls, height: int, width: int, mode: str) -> "ImageSize":
        return cls(height, width, L.MAX_PLANES if mode == "RGB" else 1)


@functools.lru_cache(maxsize=16)
def tiles_of(height: int, width: int) -> tuple[Rect, ...]:
    """Return the tiles of an image, which are coded independently."""
    return tuple(tiles(height, width, L.TILE, L.REGION))


@functools.lru_cache(maxsize=16)
def coded_rect(bounds: Rect) -> Rect:
    """Return the rectangle that is coded for a tile: its bounds, rounded up to whole cells."""
    top, left, height, width = bounds
    return Rect(top, left, round_up(height, L.CELL), round_up(width, L.CELL))


def _filter_input_rect(rect: Rect, size: ImageSize) -> Rect:
    """Return the rectangle of the planes that the post-filter reads to produce `rect`.

    It starts at the corner of a region, and ends at the corner of a cell.
    """
    left, top = max(rect.left - MARGIN, 0) & -L.REGION, max(rect.top - MARGIN, 0) & -L.REGION
    right = round_up(min(rect.right + MARGIN, size.width), L.CELL)
    bottom = round_up(min(rect.bottom + MARGIN, size.height), L.CELL)
    return Rect.from_box((left, top, right, bottom))


@functools.lru_cache(maxsize=16)
def _geometry(
    height: int, width: int, mode: str, box: tuple[int, int, int, int]
) -> tuple[ImageSize, Rect, Rect]:
    """Return an image's size, the rectangle to output, and the rectangle to decode for it.

    The result is cached, because small images tend to come in large numbers of one size.
    """
    size, rect = ImageSize.of(height, width, mode), Rect.from_box(box)
    return size, rect, _filter_input_rect(rect, size)


class ParsedPayload:
    """A payload, split into its header and the streams of its tiles."""

    def __init__(self, data: bytes, size: ImageSize, model: Model, version: int) -> None:
        self._model, self._tables = model, model.prepared(loading.load_tables)
        if min(version, 2) != model.prepared(loading.version_of):
            raise model.unfit(f"it is not for version {version} of the bitstream")
        reader = PayloadReader(data)
        self.size, self.header = size, PayloadHeader.read(reader, size.planes, version)
        self.tiles = tiles_of(size.height, size.width)
        self._streams = reader.parts(len(self.tiles) + self.header.predicted)
        self.motion: motion.MotionField | None = None
        if self.header.predicted:
            self.motion = motion.read(self._streams.pop(0), size.height, size.width)

    def filter_tables(self) -> FilterTables:
        """Return the post-filter of the payload's tune."""
        return self._model.prepared(loading.load_filter, self.header.tune)

    def target_for(self, rect: Rect, rgbx: bool) -> output.PixelTarget:
        """Return a new array for the pixels of `rect`, with the parameters that produce them."""
        header, model, bands = self.header, self._model, output.RGBX if rgbx else self.size.planes
        pixels = np.empty((rect.height, rect.width, bands), np.uint8)
        to_rgb = header.to_rgb(model.prepared(loading.colour_matrix, header.tune))
        noise = model.prepared(loading.load_noise) if header.textured else NO_NOISE
        how = header.step, int(header.unfiltered), to_rgb, noise, _NO_KINDS
        return output.PixelTarget(pixels, rect.top, rect.left, *how)

    def predicted_target(self, previous: Array | None, rect: Rect) -> output.PixelTarget:
        """Return the prediction of a whole frame, as the target to add its residual to."""
        if previous is None or self.motion is None:
            raise FormatError("the payload is damaged: it is predicted, but from no frame")
        assert previous.shape[:2] == rect.shape == self.size[:2], "an update is decoded whole"
        pixels = compensation.predict(previous, self.motion, self.header.overlapped)
        return self.target_for(rect, False)._replace(pixels=pixels, kinds=self.motion.kinds)

    def read(self, index: int, space: Workspace, needed: Rect) -> DecodedPlanes:
        """Decode a tile into `space`, at least as far as `needed` requires, and return a view."""
        bounds, coder = self.tiles[index], rc.decoder(self._streams[index])
        setup = TileSetup.of(bounds, self.size.planes, self.header)
        if self.motion is not None:
            set_regions(space.state, "skipped", self.motion.without_residual(), bounds)
        bottom = min(needed.bottom - bounds.top, bounds.height)
        right = needed.right - bounds.left
        outcome = read_tile(self._tables, space.state, setup, coder, bottom, right)
        if outcome == BAD_COPY:
            raise FormatError("the payload is damaged: it copies pixels that are not yet decoded")
        if outcome != STOPPED_EARLY:
            rc.finish_decoding(coder)
        return space.planes(coded_rect(bounds))

    def read_into(self, index: int, planes: DecodedPlanes) -> None:
        """Decode the part of a tile that lies in `planes`, and copy it there."""
        with WORKSPACES.borrowed() as space:
            planes.copy_from(self.read(index, space, planes.rect))

    def read_planes(self) -> DecodedPlanes:
        """Decode the whole image, without the post-filter."""
        height, width, count = self.size
        planes = DecodedPlanes.empty(coded_rect(Rect(0, 0, height, width)), count)
        for index in range(len(self.tiles)):
            self.read_into(index, planes)
        return planes


def decode(data: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
    """Return the pixels in a box of an image, which is given as (left, top, right, bottom)."""
    size, rect, needed = _geometry(context.height, context.width, context.mode, box)
    payload = ParsedPayload(data, size, context.model, context.version)
    filter = payload.filter_tables()
    if payload.header.predicted:
        target = payload.predicted_target(context.previous, rect)
    else:
        target = payload.target_for(rect, context.rgbx)
    if len(payload.tiles) == 1:
        with WORKSPACES.borrowed() as space:
            output.finish(space.work, filter, payload.read(0, space, needed), rect, target)
    else:
        _decode_bands(payload, filter, rect, target, context.max_threads)
    return target.pixels if size.planes > 1 else target.pixels[..., 0]


def _finish(
    filter: FilterTables, planes: DecodedPlanes, rect: Rect, target: output.PixelTarget
) -> None:
    with WORKSPACES.borrowed() as space:
        output.finish(space.work, filter, planes, rect, target)


def _bands(boxes: dict[int, Rect], threads: int | None) -> list[list[int]]:
    """Group the indices of tiles into bands, each of which is whole rows of tiles."""
    indices = list(boxes)
    across = len({rect.left for rect in boxes.values()})
    size = round_up(_TILES_PER_THREAD_IN_BAND * thread_count(threads), across)
    return [indices[first : first + size] for first in range(0, len(indices), size)]


def _decode_bands(
    payload: ParsedPayload,
    filter: FilterTables,
    rect: Rect,
    target: output.PixelTarget,
    threads: int | None,
) -> None:
    """Decode an image of several tiles, one band at a time.

    A band's tiles and its rows to filter are tasks in one list, so that no thread is left idle.
    """
    needed = _filter_input_rect(rect, payload.size)
    overlaps = (coded_rect(bounds).intersection(needed) for bounds in payload.tiles)
    boxes = {index: each for index, each in enumerate(overlaps) if not each.is_empty}
    done, before = rect.top, None
    for band in _bands(boxes, threads):
        # The previous band left its last row of regions unfiltered. Filtering that row also needs
        # the row above it, so both are carried over.
        top, bottom = max(boxes[band[0]].top - 2 * L.REGION, needed.top), boxes[band[-1]].bottom
        planes = DecodedPlanes.empty(
            needed._replace(top=top, height=bottom - top), payload.size.planes
        )
        if before is not None:
            planes.copy_from(before)
        before = planes
        end = rect.bottom if bottom == needed.bottom else max(bottom - L.REGION, done)
        tasks = [
            DependentTask(functools.partial(payload.read_into, index, planes)) for index in band
        ]
        for first, last in itertools.pairwise(_task_boundaries(done, end)):
            rows = rect._replace(top=first, height=last - first)
            tiles_above = range(sum(1 for index in band if boxes[index].top < last + MARGIN))
            tasks.append(
                DependentTask(functools.partial(_finish, filter, planes, rows, target), tiles_above)
            )
        run_tasks(tasks, threads)
        done = end


def _task_boundaries(top: int, bottom: int) -> list[int]:
    """Return the rows at which to divide the filtering, so that no region is filtered twice."""
    return sorted({top, *range(round_up(top, _ROWS_PER_TASK), bottom, _ROWS_PER_TASK), bottom})
