"""Turns the frames that a format has read into those that one `.vqi` file can hold."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from PIL import Image

from ..coding.frame_store import mapped, stored
from ..coding.stills import Still, as_pixels
from ..format.limits import MAX_DURATION
from ..format.metadata import checked_transparency
from ..format.modes import ARRAY_MODES, PILLOW_LAYOUTS, PixelLayout
from ..plugin.file_format import Edit, FileContents
from ..plugin.losses import LossKind
from .editing import correct_metadata

AnyFrame = Image.Image | Still
"""A PIL image, or a `Still` for samples that no PIL image can hold."""
# Frames of different modes can be converted to one, unless one of them has one of these modes.
_UNCONVERTIBLE_MODES = ("CMYK", "I;16", *ARRAY_MODES)
_ROUNDING_NOISE = 0.01


def load_frames(contents: FileContents) -> tuple[Sequence[AnyFrame], list[int]]:
    """Return the frames that one file can hold and their durations, and report the rest."""
    found = ((storable(pixels, contents), duration) for pixels, duration in contents.frames())
    if (start := next(found, None)) is None:
        raise ValueError("none of its frames can be read")
    first, times, count = start[0], [start[1]], 1

    def others() -> Iterator[AnyFrame]:
        nonlocal count
        for frame, duration in found:
            count += 1
            if _can_share_a_file(first, frame):
                times.append(duration)
                yield frame

    frames = kept(itertools.chain([first], others()))
    if len(frames) < (count := max(count, contents.frame_count)):
        missing = f"{count - len(frames)} of its {count} frames"
        contents.lose(LossKind.PAGES, f"{missing}, which are damaged or not like the first")
        size, only = first.size, 0 if len(frames) == 1 else None
        correct_metadata(contents, Edit(size, size, drops_frames=True, frame=only))
    return frames, _durations(times, contents)


def kept(frames: Iterator[AnyFrame]) -> Sequence[AnyFrame]:
    """Keep a single frame as it is, and several in a way that needs little memory."""
    if len(start := list(itertools.islice(frames, 2))) == 1:
        return start
    stills = (Still.of(frame, None, exact=True) for frame in itertools.chain(start, frames))
    return mapped(as_frame, stored(stills))


def storable(pixels: Any, contents: FileContents) -> AnyFrame:
    """Return a frame in a mode that a file holds, with no `info` but its transparency."""
    if not isinstance(pixels, Image.Image):
        samples, mode = as_pixels(pixels, contents.mode)
        return as_frame(
            Still(samples, mode, None, checked_transparency(mode, contents.transparency))
        )
    keep_only_transparency(pixels)
    if pixels.mode in PILLOW_LAYOUTS:
        return pixels
    converted = as_frame(Still.of(pixels, None, exact=False))
    if not pixels.mode.startswith(("I", "F", "RGBX")):
        contents.lose(
            LossKind.VALUES, f"its exact {pixels.mode} values, rounded to {converted.mode}"
        )
    if pixels.mode == "LAB":
        contents.info.pop("icc_profile", None)
    return converted


def as_frame(frame: AnyFrame) -> AnyFrame:
    """Return a PIL image, if one can hold the image."""
    return frame.image() if isinstance(frame, Still) and frame.mode not in ARRAY_MODES else frame


def keep_only_transparency(frame: Image.Image) -> None:
    """Clear the rest of a frame's `info`, from which writers would take metadata unasked."""
    frame.info = {key: value for key, value in frame.info.items() if key == "transparency"}


def _can_share_a_file(first: AnyFrame, other: AnyFrame) -> bool:
    if first.size != other.size:
        return False
    if isinstance(first, Still) and isinstance(other, Still):
        return first.format == other.format
    # Pillow's mode I gives I;16 for some frames, and 32-bit integers for others.
    kinds = {each.layout if isinstance(each, Still) else each.mode for each in (first, other)}
    if kinds == {"I;16", PixelLayout("int32", 1)}:
        return True
    return first.mode == other.mode or {first.mode, other.mode}.isdisjoint(_UNCONVERTIBLE_MODES)


def _durations(times: Sequence[float], contents: FileContents) -> list[int]:
    if len(times) == 1:
        return [0]
    durations = [min(round(time), MAX_DURATION) for time in times]
    if any(abs(a - b) > _ROUNDING_NOISE for a, b in zip(times, durations, strict=True)):
        contents.lose(LossKind.TIMING, "the exact durations of its frames, now whole milliseconds")
    return durations
