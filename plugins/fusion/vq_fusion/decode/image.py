"""Decodes the whole of an image, a box of it, or a reduced copy.

What a still image of one tile does not need is imported on use, to keep a new process quick.
"""

import functools
from typing import NamedTuple

import numpy as np

from vqcore import Array, Context, FormatError, Model, toolkit
from vqcore.toolkit import Rect, map_threads

from .. import layout as L
from ..rounding import ceil_div, round_up
from . import loading
from .entry import NO_TILE, Frame, run_step
from .planes import DecodedPlanes
from .state import MARGIN
from .tables import ModelTables
from .workspace import WORKSPACES

_NO_NOISE = np.frombuffer(b"", np.int16)  # It is read-only, as the stored patches are.
_NO_KINDS = np.zeros((0, 0), np.uint8)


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
    return tuple(toolkit.tiles(height, width, L.TILE, L.REGION))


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


def _no_band(needed: Rect) -> DecodedPlanes:
    """Return a band without planes, which only says how much of a tile to read."""
    return DecodedPlanes.empty(Rect(0, 0, 0, 0), 0)._replace(rect=needed)


@functools.lru_cache(maxsize=16)
def _geometry(
    height: int, width: int, mode: str, box: tuple[int, int, int, int]
) -> tuple[ImageSize, Rect, DecodedPlanes | None]:
    """Return an image's size, the rectangle to output, and the band if there is only one tile.

    The result is cached, because small images tend to come in large numbers of one size.
    """
    size, rect = ImageSize.of(height, width, mode), Rect.from_box(box)
    return size, rect, _no_band(_filter_input_rect(rect, size)) if max(size) <= L.TILE else None


def _damaged(error: int) -> FormatError:
    from .payload import ERRORS

    return FormatError(f"the payload is damaged: {ERRORS[error - 1]}")


def _tables(model: Model, version: int, is_reduced: bool) -> tuple[ModelTables, Array]:
    """Return a model's tables, and the patches of noise if the pixels can have texture."""
    if min(version, 2) != model.prepared(loading.version_of):
        raise model.unfit(f"it is not for version {version} of the bitstream")
    noise = model.prepared(loading.load_noise) if version > 2 and not is_reduced else _NO_NOISE
    return model.prepared(loading.load_all), noise


def _open(data: bytes, context: Context, size: ImageSize, rect: Rect, reduction: int = 1) -> Frame:
    """Make room for the pixels of `rect`, and fill it with any prediction."""
    version, previous = context.version, context.previous
    tables, noise = context.model.prepared(_tables, version, reduction > 1)
    bands = L.RGBX if context.rgbx and previous is None else size.planes
    pixels = np.empty((rect.height, rect.width, bands), np.uint8)
    payload, where = np.frombuffer(data, np.uint8), (pixels, rect.top, rect.left, reduction)
    height, width, planes = size
    frame = Frame(
        height, width, planes, version, payload, tables, noise, _NO_KINDS, _NO_KINDS, *where
    )
    return frame if previous is None else _predicted(frame, previous)


def _predicted(frame: Frame, previous: Array) -> Frame:
    from .compensation import COMPENSATION_STATE, as_frame
    from .motion import MotionField
    from .steps import predict

    previous, field = as_frame(previous), MotionField.empty(frame.height, frame.width)
    assert previous.shape == frame.pixels.shape == frame[:3], "an update is decoded whole"
    frame = frame._replace(regions=field.regions, kinds=field.kinds)
    if error := predict(frame, field, COMPENSATION_STATE.new(), previous):
        raise _damaged(error)
    return frame


def _run(frame: Frame, band: DecodedPlanes, index: int, rect: Rect) -> None:
    with WORKSPACES.borrowed() as space:
        if error := run_step(frame, space.state, space.work, band, index, rect):
            raise _damaged(error)


def _check_parts(data: bytes, context: Context, size: ImageSize) -> None:
    """Run a step that outputs nothing, so that a few bytes cannot claim a huge image's memory."""
    if context.previous is None:
        nothing = Rect(0, 0, 0, 0)
        _run(_open(data, context, size, nothing), _no_band(nothing), NO_TILE, nothing)


def decode(data: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
    """Return the pixels in a box of an image, which is given as (left, top, right, bottom)."""
    size, rect, band = _geometry(context.height, context.width, context.mode, box)
    if band is None:
        _check_parts(data, context, size)
        frame = _open(data, context, size, rect)
        _decode_bands(frame, size, rect, context.max_threads)
    else:
        frame = _open(data, context, size, rect)
        _run(frame, band, 0, rect)
    return frame.pixels if size.planes > 1 else frame.pixels[..., 0]


def decode_reduced(data: bytes, context: Context, factor: int) -> Array:
    """Return the means of squares of `factor` pixels, which is a power of two up to a region."""
    size = ImageSize.of(context.height, context.width, context.mode)
    small = Rect(0, 0, ceil_div(size.height, factor), ceil_div(size.width, factor))
    indices = range(len(tiles_of(*size[:2])))
    if len(indices) > 1:
        _check_parts(data, context, size)
    frame, band = _open(data, context, size, small, factor), _no_band(Rect(0, 0, *size[:2]))
    map_threads(lambda index: _run(frame, band, index, small), indices, context.max_threads)
    return frame.pixels if size.planes > 1 else frame.pixels[..., 0]


def read_planes(data: bytes, context: Context) -> DecodedPlanes:
    """Decode the planes of the whole image, without the post-filter."""
    size, nothing = ImageSize.of(context.height, context.width, context.mode), Rect(0, 0, 0, 0)
    frame = _open(data, context, size, nothing)
    planes = DecodedPlanes.empty(coded_rect(Rect(0, 0, *size[:2])), size.planes)
    for index in range(len(tiles_of(*size[:2]))):
        _run(frame, planes, index, nothing)
    return planes


def _decode_bands(frame: Frame, size: ImageSize, rect: Rect, threads: int | None) -> None:
    from . import bands

    needed = _filter_input_rect(rect, size)
    overlaps = (coded_rect(bounds).intersection(needed) for bounds in tiles_of(*size[:2]))
    boxes = {index: each for index, each in enumerate(overlaps) if not each.is_empty}
    bands.decode(functools.partial(_run, frame), rect, needed, boxes, size.planes, threads)
