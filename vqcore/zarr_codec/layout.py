"""Lays out a chunk of any shape as an image. `docs/formats.md` defines the layouts.

One axis may become the bands. The samples of the others stay in their order.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import FormatError
from ..format.header import Header
from ..format.limits import MAX_BANDS, MAX_PIXELS, MAX_SIDE

_AXES = 3
# Each band takes a codec some time and some bytes to set up, which a tiny one does not recover.
_SMALL_BAND_SAMPLES, _MANY_BANDS = 1024, 8
_FOLDED_WIDTH, _FOLDED_HEIGHT = 1024, 1 << 14


class ChunkLayout(NamedTuple):
    """The shape of a chunk, and which of its axes holds the bands, if any does."""

    shape: tuple[int, ...]
    axis: int | None

    @classmethod
    def for_writing(
        cls, shape: tuple[int, ...], band_axis: int | None, bands: int | None
    ) -> "ChunkLayout":
        """`bands` is the length of the array's `band_axis`, which a transpose may have moved."""
        if band_axis is not None and bands not in shape:
            bands = length_of_axis(shape, band_axis)
        long_axes = [length for length in shape if length > 1]
        if not bands or (bands == 1 and len(long_axes) >= _AXES):
            bands = min(long_axes[-_AXES:]) if len(long_axes) >= _AXES else 1
        is_tiny = bands >= _MANY_BANDS and math.prod(shape) < bands * _SMALL_BAND_SAMPLES
        layout = cls(shape, _axis_of_length(shape, bands, band_axis))
        is_possible = bands <= MAX_BANDS and _is_within_limits(layout.plain_shape)
        return layout if is_possible and not is_tiny else cls(shape, None)

    @classmethod
    def of_file(
        cls, header: Header, shape: tuple[int, ...], dtype: str, band_axis: int | None
    ) -> "ChunkLayout":
        """Return the layout that a chunk's file has. Refuse a file that is no such chunk."""
        layout = cls(shape, _axis_of_length(shape, header.bands, band_axis))
        found = (header.frame_count,) * header.is_stack + header.shape
        shapes = map(_squeezed, (layout.plain_shape, layout.file_shape))
        if header.dtype != dtype or _squeezed(found) not in shapes:
            raise FormatError(
                f"the chunk holds {header.dtype} {found}, not {dtype} {layout.file_shape}"
            )
        return layout

    @property
    def plain_shape(self) -> tuple[int, ...]:
        """The height, width and any bands, where the last other axis is the width."""
        others = [length for axis, length in enumerate(self.shape) if axis != self.axis]
        width = (1, *_squeezed(tuple(others)))[-1]
        bands = () if self.axis is None else (self.shape[self.axis],)
        return math.prod(others) // width, width, *bands

    @property
    def file_shape(self) -> tuple[int, ...]:
        """The shape of the file's array. One long row, or too large an image, is folded."""
        plain = self.plain_shape
        is_long_row = plain[0] == 1 and plain[1] > _FOLDED_WIDTH
        if self.axis is not None or (_is_within_limits(plain) and not is_long_row):
            return plain
        rows = math.ceil(math.prod(plain) / _FOLDED_WIDTH)
        frames = math.ceil(rows / _FOLDED_HEIGHT)
        return (frames,) * (frames > 1) + (math.ceil(rows / frames), _FOLDED_WIDTH)

    @property
    def is_stack(self) -> bool:
        """Whether the first axis of `file_shape` holds frames."""
        return self.axis is None and len(self.file_shape) == _AXES

    def to_image(self, chunk: Array) -> Array:
        """Return a chunk's samples in `file_shape`. The last one fills any room that is left."""
        samples, shape = self._bands_last(chunk).reshape(-1), self.file_shape
        spare = math.prod(shape) - samples.size
        return (np.pad(samples, (0, spare), "edge") if spare else samples).reshape(shape)

    def fill(self, chunk: Array, image: Array) -> None:
        """Undo `to_image`."""
        target = self._bands_last(chunk)
        target[...] = image.reshape(-1)[: chunk.size].reshape(target.shape)

    def _bands_last(self, chunk: Array) -> Array:
        return chunk if self.axis is None else np.moveaxis(chunk, self.axis, -1)


def length_of_axis(shape: tuple[int, ...], band_axis: int | None) -> int | None:
    """Return the length of the axis that the user named. A 2-D chunk has no axis of bands."""
    return None if band_axis is None or len(shape) < _AXES else shape[band_axis]


def _axis_of_length(shape: tuple[int, ...], bands: int, band_axis: int | None) -> int | None:
    """Find the axis by its length, since that is all that a file says of it."""
    if bands == 1:
        return None
    if band_axis is not None and length_of_axis(shape, band_axis) == bands:
        return band_axis % len(shape)
    long_axes = [axis for axis, length in enumerate(shape) if length > 1]
    return next((axis for axis in long_axes[-_AXES:] + long_axes if shape[axis] == bands), None)


def _is_within_limits(shape: tuple[int, ...]) -> bool:
    return max(shape) <= MAX_SIDE and math.prod(shape) <= MAX_PIXELS


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length > 1)
