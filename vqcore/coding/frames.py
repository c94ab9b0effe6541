"""Collects the image or images that a user saves into frames of one size and mode."""

import numbers
from collections.abc import Iterable, Iterator
from typing import Any

from PIL import Image

from ..errors import OptionError
from ..fields import Field
from ..format.limits import MAX_DURATION, check_size
from ..format.metadata import checked_transparency
from ..format.modes import BANDS, counted_bands
from .stills import Still, are_alike, in_direct_colour

_DURATION = Field("duration", float, 0, low=0, high=MAX_DURATION)


def gather(
    pictures: Iterable[Any],
    *,
    mode: str | None,
    exact: bool,
    every_frame: bool,
    duration: Any,
    transparency: Any,
) -> tuple[list[Still], list[int]]:
    """Return the frames and their durations in milliseconds.

    If `duration` is None, each frame keeps the duration in its `info`.
    """
    stills, own = [], []
    for frame in _frames(pictures, every_frame):
        still = Still.of(frame, mode, exact)
        if transparency is not None and still.mode == BANDS:
            raise OptionError("plain bands take no transparency=: add a band for it")
        if transparency is not None:
            still = still._replace(transparency=checked_transparency(still.mode, transparency))
        stills.append(still)
        own.append(getattr(frame, "info", {}).get("duration"))
        check_size(*still.size, len(stills), counted_bands(still.mode, still.layout))
        if still.size != stills[0].size:
            raise OptionError(
                f"all frames must have one size, but frame {len(stills) - 1} is {_size(still)} "
                f"and the first {_size(stills[0])}"
            )
    if duration is None:
        duration = own if len(stills) > 1 else 0
    if not are_alike(stills):
        stills = in_direct_colour(stills)
    return stills, _durations(duration, len(stills))


def _size(still: Still) -> str:
    return f"{still.pixels.shape[1]}x{still.pixels.shape[0]}"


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
