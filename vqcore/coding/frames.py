"""Collects the image or images that a user saves into frames of one size and mode."""

import numbers
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from PIL import Image

from ..errors import OptionError
from ..fields import Field
from ..format.limits import MAX_DURATION, check_size
from ..format.metadata import checked_transparency
from ..format.modes import BANDS, counted_bands
from .frame_store import LazyFrames, mapped, stored
from .stills import Still, are_alike, direct_colour_mode, to_direct_colour

_DURATION = Field("duration", float, 0, low=0, high=MAX_DURATION)


def slices_of(volume: Any, mode: str | None) -> tuple[Iterable[Any], str | None]:
    """Return the frames of a stack, which lie along an array's first axis, and their mode."""
    if isinstance(volume, Image.Image):
        return [volume], mode
    if isinstance(volume, list | tuple) and volume:
        return volume, mode or _mode_that_keeps_shape(volume[0])
    array = np.asanyarray(volume)
    if array.ndim not in (3, 4) or not len(array):
        raise OptionError(f"a stack must be (frames, height, width[, bands]), not {array.shape}")
    return LazyFrames(len(array), array.__getitem__), mode or _mode_that_keeps_shape(array[0])


def _mode_that_keeps_shape(frame: Any) -> str | None:
    """Any mode but that of plain bands would drop a last axis of length 1."""
    return BANDS if getattr(frame, "shape", ())[2:] == (1,) else None


def gather(
    pictures: Iterable[Any],
    *,
    mode: str | None,
    exact: bool,
    every_frame: bool,
    duration: Any,
    transparency: Any,
) -> tuple[Sequence[Still], list[int]]:
    """Return the frames and their durations in milliseconds.

    If `duration` is None, each frame keeps the duration in its `info`.
    """
    own_durations: list[Any] = []

    def as_still(frame: Any) -> Still:
        return _with_transparency(Still.of(frame, mode, exact), transparency)

    def read_once() -> Iterator[Still]:
        for frame in _frames(pictures, every_frame):
            yield as_still(frame)
            own_durations.append(getattr(frame, "info", {}).get("duration"))

    if isinstance(pictures, LazyFrames):
        stills = mapped(as_still, pictures)
        for _ in _checked(stills):
            own_durations.append(None)
    else:
        stills = stored(_checked(read_once()))
    if duration is None:
        duration = own_durations if len(stills) > 1 else 0
    alike = stills if are_alike(stills) else lazily_in_direct_colour(stills)
    return alike, _durations(duration, len(stills))


def lazily_in_direct_colour(stills: Sequence[Still]) -> Sequence[Still]:
    """Do as `in_direct_colour`, but convert each frame only when it is read."""
    mode = direct_colour_mode(stills)
    return mapped(lambda still: to_direct_colour(still, mode), stills)


def _with_transparency(still: Still, transparency: Any) -> Still:
    if transparency is None:
        return still
    if still.mode == BANDS:
        raise OptionError("plain bands take no transparency=: add a band for it")
    return still._replace(transparency=checked_transparency(still.mode, transparency))


def _checked(stills: Iterable[Still]) -> Iterator[Still]:
    """Pass frames on, but stop at the first that has another size or is past a limit."""
    size = None
    for index, still in enumerate(stills):
        check_size(*still.size, index + 1, counted_bands(still.mode, still.layout))
        size = size or still.size
        if still.size != size:
            sizes = "{}x{} and the first {}x{}".format(*still.size, *size)
            raise OptionError(f"all frames must have one size, but frame {index} is {sizes}")
        yield still


def _frames(pictures: Iterable[Any], every_frame: bool) -> Iterator[Any]:
    for picture in pictures:
        count = getattr(picture, "n_frames", 1) if isinstance(picture, Image.Image) else 1
        if not every_frame or count == 1:
            yield picture
            continue
        current = picture.tell()
        try:
            for index in range(count):
                picture.seek(index)
                yield picture
        finally:
            picture.seek(current)


def _durations(given: Any, count: int) -> list[int]:
    single = isinstance(given, numbers.Real | str) or not isinstance(given, Iterable)
    each = [given] * count if single else list(given)
    if len(each) != count:
        raise OptionError(f"duration has {len(each)} values for {count} frames")
    return [round(_DURATION.check(value)) for value in each]
