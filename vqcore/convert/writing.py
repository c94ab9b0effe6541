"""Writes an image through a format plugin, in the most faithful way that passes the check."""

import io
from collections.abc import Iterator
from typing import Any

from PIL import Image

from ..coding.stills import Still, in_direct_colour
from ..errors import FileError, VQError
from ..format.modes import ARRAY_MODES
from ..metadata import exif
from ..plugin.file_format import FileFormat, OutputImage
from ..plugin.losses import Loss
from .checking import DifferenceError, FrameDigest, check_output, digest_for
from .choosing import suitable_suffixes, writer_for
from .frames import AnyFrame, as_frame
from .importing import Converted
from .reading import cause_of, without_warnings

MAX_OUTPUT_BYTES = 2**32 - 1
"""An output is held in memory while it is checked."""
_NEVER_CONVERTED_TO_RGB = ("I;16", "CMYK", *ARRAY_MODES)


class _LimitedOutput(io.BytesIO):
    """A file in memory that refuses to grow past the limit."""

    def write(self, data: Any) -> int:
        if self.tell() + len(data) > MAX_OUTPUT_BYTES:
            raise MemoryError(f"it is past the limit of {MAX_OUTPUT_BYTES:,} bytes")
        return super().write(data)


def write_image(image: OutputImage) -> Converted:
    """Write and check a file of the format that `image.suffix` names. `load` gives any frames."""
    writer = writer_for(image.suffix)
    try:
        with without_warnings:
            if refusal := writer.refusal(image):
                raise DifferenceError(refusal)
            return _first_that_works(writer, image)
    except VQError:
        raise
    except Exception as error:
        # Libraries raise errors of every type.
        others = [each for each in suitable_suffixes(image) if writer_for(each) is not writer]
        advice = f". Write a {others[0]} file" if others else ""
        if image.is_animated:
            advice += f"{', or choose' if others else '. Choose'} one frame with --frame"
        is_bare = isinstance(error, MemoryError) and not error.args
        cause = "there is not enough memory" if is_bare else cause_of(error)
        raise FileError(f"{image.suffix} cannot hold this picture: {cause}{advice}") from error


def _first_that_works(writer: FileFormat, image: OutputImage) -> Converted:
    """Try the image's own mode and then RGB or RGBA, first with all metadata and then with less."""
    failures: list[Exception] = []
    may_convert = image.mode not in _NEVER_CONVERTED_TO_RGB and not writer.takes_arrays
    for info in _metadata_fallbacks(image.info):
        for as_rgb in (False, True) if may_convert else (False,):
            try:
                return _Attempt(writer, image, as_rgb).write(info)
            except (VQError, MemoryError):
                raise
            except Exception as error:
                failures.append(error)
        if isinstance(failures[-1], DifferenceError):
            break  # The metadata is not the cause.
    raise failures[0]


def _metadata_fallbacks(info: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the metadata to try. Some writers parse EXIF, and fail on what they find there."""
    yield info
    if "exif" in info:
        rest = {key: value for key, value in info.items() if key != "exif"}
        yield {**rest, "exif": essentials} if (essentials := exif.essentials(info)) else rest
    if info:
        yield {}


class _Attempt:
    """Hands frames to a writer, and remembers what each of them is meant to look like."""

    def __init__(self, writer: FileFormat, image: OutputImage, as_rgb: bool) -> None:
        self._writer, self._image, self._as_rgb = writer, image, as_rgb
        self._as_samples = writer.takes_arrays or image.mode in ARRAY_MODES
        self._digests: dict[int, FrameDigest] = {}

    def write(self, info: dict[str, Any]) -> Converted:
        writer, meant, out = self._writer, self._image, _LimitedOutput()
        declared = tuple(writer.write(out, meant._replace(info=dict(info), load=self.load)) or ())
        data = out.getvalue()
        if (written := writer.read_back(data, meant)) is None:
            note = f"the output is not checked, since no format here reads {meant.suffix}"
            return Converted(data, (Loss("unchecked output", note), *declared))
        is_lossy = writer.is_lossy(meant) or any(loss.of_pixels for loss in declared)
        found = check_output(
            written, writer, meant, self._digests, as_samples=self._as_samples, is_lossy=is_lossy
        )
        return Converted(data, (*found, *declared))

    def load(self, index: int) -> Any:
        frame = self._image.load(index)
        frame = _as_samples(frame) if self._as_samples else as_frame(frame)
        if isinstance(frame, Image.Image) and frame.mode in ("P", "PA"):
            _complete_palette(frame, self._image.is_animated)
        self._digests[index] = digest_for(self._writer, frame, self._as_samples)
        if isinstance(frame, Still):
            return frame.pixels
        return _to_rgb(frame) if self._as_rgb else frame


def _as_samples(frame: AnyFrame) -> Still:
    still = Still.of(frame, None, exact=True)
    # A palette's indices would mean nothing by themselves.
    if still.palette or (still.transparency is not None and still.pixels.itemsize == 1):
        (still,) = in_direct_colour([still])
    return still


def _complete_palette(frame: Image.Image, is_animated: bool) -> None:
    """Give every index a colour, since a writer takes its depth from the palette's length."""
    palette = bytes(frame.getpalette() or ())
    if is_animated or any(frame.histogram()[len(palette) // 3 : 256]):
        frame.putpalette(palette.ljust(768, b"\0"))


def _to_rgb(frame: Image.Image) -> Image.Image:
    """Return a frame as RGB, or as RGBA if any pixel is not opaque."""
    frame = frame.convert("RGBA")
    return frame.convert("RGB") if frame.getchannel("A").getextrema() == (255, 255) else frame
