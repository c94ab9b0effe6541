"""Turns the frames that a format has read into those that one `.vqi` file can hold."""

from collections.abc import Sequence
from typing import Any

from PIL import Image

from ..coding.stills import Still, as_pixels
from ..format.limits import MAX_DURATION
from ..format.metadata import checked_transparency
from ..format.modes import ARRAY_MODES, PILLOW_LAYOUTS
from ..plugin.file_format import Edit, FileContents
from ..plugin.losses import LossKind
from .editing import correct_metadata

AnyFrame = Image.Image | Still
"""A PIL image, or a `Still` for samples that no PIL image can hold."""
# Frames of different modes can be converted to one, unless one of them has one of these modes.
_UNCONVERTIBLE_MODES = ("CMYK", "I;16", *ARRAY_MODES)
_ROUNDING_NOISE = 0.01


def load_frames(contents: FileContents) -> tuple[list[AnyFrame], list[int]]:
    """Return the frames that one file can hold and their durations, and report the rest."""
    frames: list[AnyFrame] = []
    times, count = [], 0
    for pixels, duration in contents.frames():
        frame, count = storable(pixels, contents), count + 1
        if not frames or _can_share_a_file(frames[0], frame):
            frames.append(frame)
            times.append(duration)
    if not frames:
        raise ValueError("none of its frames can be read")
    if len(frames) < (count := max(count, contents.frame_count)):
        missing = f"{count - len(frames)} of its {count} frames"
        contents.lose(LossKind.PAGES, f"{missing}, which are damaged or not like the first")
        size, only = frames[0].size, 0 if len(frames) == 1 else None
        correct_metadata(contents, Edit(size, size, drops_frames=True, frame=only))
    return frames, _durations(times, contents)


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
    converted = Still.of(pixels, None, exact=False).image()
    if not pixels.mode.startswith(("I", "RGBX")):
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
    return first.mode == other.mode or {first.mode, other.mode}.isdisjoint(_UNCONVERTIBLE_MODES)


def _durations(times: Sequence[float], contents: FileContents) -> list[int]:
    if len(times) == 1:
        return [0]
    durations = [min(round(time), MAX_DURATION) for time in times]
    if any(abs(a - b) > _ROUNDING_NOISE for a, b in zip(times, durations, strict=True)):
        contents.lose(LossKind.TIMING, "the exact durations of its frames, now whole milliseconds")
    return durations
