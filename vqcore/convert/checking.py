"""Reopens a file that was written, and compares it with what was meant."""

import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from .comparing import compare_metadata
from .frames import each_frame
from .losses import Loss
from .reading import opened
from .sources import take_inventory
from .writers.picture import OutputPicture, strips

_OWN_SAMPLES = {"I": "I;16", "CMYK": "CMYK"}
_STRIP_PIXELS = 1 << 18


class DifferenceError(Exception):
    """The output's pixels or frames are not those that were meant."""


class FrameDigest(NamedTuple):
    """What a frame looks like in any mode, in so few bytes that the frame need not be held."""

    size: tuple[int, int]
    samples: str
    """I;16, CMYK, or RGBA for all that convert to that exactly."""
    alpha: int
    colour: int

    @classmethod
    def of(cls, frame: Image.Image, only_visible: bool = False) -> "FrameDigest":
        """Take the checksums of a frame, if need be without the colours under clear pixels."""
        samples = _OWN_SAMPLES.get(frame.mode.partition(";")[0], "RGBA")
        alpha, colour = 0, 0
        for strip in strips(frame, max(_STRIP_PIXELS // frame.width, 1)):
            values, alphas = _values_and_alphas(strip, samples)
            if only_visible:
                values = np.where(alphas[..., None] == 0, 0, values)
            alpha, colour = zlib.crc32(alphas.tobytes(), alpha), zlib.crc32(values, colour)
        return cls(frame.size, samples, alpha, colour)


def _values_and_alphas(strip: Image.Image, samples: str) -> tuple[Any, Any]:
    if samples == "RGBA":
        values = np.asarray(strip.convert("RGBA"))
        return values, values[..., 3]
    values = np.atleast_3d(np.asarray(strip)).astype(np.int32)
    is_clear = values[..., 0] == strip.info.get("transparency", -1)
    return values, np.where(is_clear, np.uint8(0), np.uint8(255))


def check_output(
    data: bytes, kind: str, meant: OutputPicture, prints: Mapping[int, FrameDigest], is_lossy: bool
) -> list[Loss]:
    """Raise a `DifferenceError` if pixels or frames differ, and return how the metadata does."""
    reader = {"MPO": "JPEG"}.get(kind, kind)
    found = take_inventory(data, reader)
    found.frames, durations = None, []
    with opened(found.data, reader) as image:
        for index, frame in enumerate(each_frame(image, found)):
            if index in prints:
                _check_frame(prints[index], FrameDigest.of(frame, kind == "GIF"), is_lossy)
            durations.append(frame.info.get("duration", 0))
    if len(durations) != len(meant.durations):
        raise DifferenceError(
            f"it would have {len(durations)} of the {len(meant.durations)} frames"
        )
    return list(compare_metadata(meant, found.info, durations, kind))


def _check_frame(meant: FrameDigest, found: FrameDigest, is_lossy: bool) -> None:
    if meant.size != found.size:
        raise DifferenceError("its size would become {}x{}".format(*found.size))
    if meant.samples != found.samples:
        raise DifferenceError(f"its mode would change from {meant.samples} to {found.samples}")
    if meant.alpha != found.alpha:
        raise DifferenceError("its transparency (alpha) would be lost or changed")
    if meant.colour != found.colour and not is_lossy:
        raise DifferenceError("its pixels would change")
