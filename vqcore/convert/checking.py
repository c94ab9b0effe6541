"""Reads back a file that was written, and compares it with the intended image."""

import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from ..coding.stills import Still
from ..plugin.file_format import FileContents, FileFormat, OutputImage
from ..plugin.losses import Loss, LossKind
from .comparing import compare_metadata
from .frames import AnyFrame, storable

_MODES_BEYOND_RGBA = ("I;16", "CMYK")
_STRIP_PIXELS = 1 << 18


class DifferenceError(Exception):
    """The output's pixels or frames differ from the intended ones."""


class FrameDigest(NamedTuple):
    """Checksums of a frame's appearance, by which it is compared without staying in memory."""

    size: tuple[int, int]
    samples: str
    """An array's layout, "I;16", "CMYK", or "RGBA" for every mode that converts to it exactly."""
    alpha: int
    colour: int

    @classmethod
    def of_samples(cls, frame: AnyFrame) -> "FrameDigest":
        """Take the checksum of a frame's samples, whatever they mean."""
        still = Still.of(frame, None, exact=True)
        return cls(still.size, str(still.layout), 0, zlib.crc32(still.pixels.data))

    @classmethod
    def of_appearance(cls, frame: AnyFrame, with_hidden_colour: bool) -> "FrameDigest":
        """Take the checksums of a frame's colours and of its alpha."""
        if isinstance(frame, Still):
            return cls.of_samples(frame)
        samples = frame.mode if frame.mode in _MODES_BEYOND_RGBA else "RGBA"
        alpha, colour, rows = 0, 0, max(_STRIP_PIXELS // frame.width, 1)
        for top in range(0, frame.height, rows):
            strip = frame.crop((0, top, frame.width, min(top + rows, frame.height)))
            values, alphas = _values_and_alphas(strip, samples)
            if not with_hidden_colour:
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


def digest_for(writer: FileFormat, frame: AnyFrame, as_samples: bool) -> FrameDigest:
    """Return the digest with which this format's frames are checked."""
    if as_samples:
        return FrameDigest.of_samples(frame)
    return FrameDigest.of_appearance(frame, writer.keeps_hidden_colour)


def check_output(
    contents: FileContents,
    writer: FileFormat,
    meant: OutputImage,
    digests: Mapping[int, FrameDigest],
    *,
    as_samples: bool,
    is_lossy: bool,
) -> list[Loss]:
    """Raise a `DifferenceError` if pixels or frames differ. Return the metadata that was lost."""
    durations = []
    for index, (pixels, duration) in enumerate(contents.frames()):
        if index in digests:
            digest = digest_for(writer, storable(pixels, contents), as_samples)
            _check_frame(digests[index], digest, is_lossy)
        durations.append(duration)
    if len(durations) != len(meant.durations):
        raise DifferenceError(
            f"it would have {len(durations)} of the {len(meant.durations)} frames"
        )
    losses = list(compare_metadata(meant, contents, durations))
    is_deep_and_keyed = meant.mode.endswith(";16") and meant.transparency is not None
    if as_samples and is_deep_and_keyed and contents.transparency is None:
        losses.append(LossKind.BANDS.lost(f"its clear colour, which {meant.suffix} cannot hold"))
    return losses


def _check_frame(meant: FrameDigest, found: FrameDigest, is_lossy: bool) -> None:
    if meant.size != found.size:
        raise DifferenceError("its size would become {}x{}".format(*found.size))
    if meant.samples != found.samples:
        raise DifferenceError(f"its mode would change from {meant.samples} to {found.samples}")
    if meant.alpha != found.alpha:
        raise DifferenceError("its transparency (alpha) would be lost or changed")
    if meant.colour != found.colour and not is_lossy:
        raise DifferenceError("its pixels would change")
