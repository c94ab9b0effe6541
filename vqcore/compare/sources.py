"""Reads the images of a comparison, and refuses any that could be measured only in part."""

import contextlib
import os
from typing import Any, NamedTuple

from PIL import Image

from ..coding.stills import Still, in_direct_colour
from ..convert import read_source
from ..errors import OptionError, VQError
from ..files import StrPath, read_file
from ..format.modes import BANDS

_JPEG_START = b"\xff\xd8\xff"
_OPAQUE = 255
_USE_LOSSLESS = "a lossless comparison measures it whole"


class PartialImageError(Exception):
    """A comparison would measure only a part of an image. The message gives the cause."""


class SourceImage(NamedTuple):
    """An image with all its bands and bits, and the bytes of its file if that is a JPEG."""

    still: Still
    jpeg: bytes | None = None
    missing: str | None = None
    """Why `still` is not the whole image, if it is not: further frames, or a reader's loss."""


def read_for_lossless(source: Any, name: str) -> SourceImage:
    """Read a path, an array or a PIL image for a lossless comparison.

    A JPEG file is accepted even if it holds more than its main image, because some contenders
    code the file's bytes.
    """
    image = _read(source, name)
    if image.missing and image.jpeg is None:
        raise PartialImageError(image.missing)
    return image


def read_for_lossy(source: Any, name: str) -> Image.Image:
    """Read a path, an array or a PIL image as 8-bit grey or RGB, which every peer and metric takes.

    The result is built from an array, so that no contender's file carries metadata.
    """
    still, _, missing = _read(source, name)
    if missing:
        raise PartialImageError(missing)
    pixels, layout = still.pixels, still.layout
    if still.mode == BANDS and layout.dtype == "uint8" and layout.bands in (1, 3):
        return Image.fromarray(pixels[..., 0] if layout.keeps_axis else pixels)
    if still.mode in (BANDS, "CMYK") or pixels.itemsize > 1:
        raise PartialImageError(
            f"it has {layout}, but a lossy comparison takes only 8-bit grey or RGB; {_USE_LOSSLESS}"
        )
    [still] = in_direct_colour([still])
    if not still.has_alpha:
        return Image.fromarray(still.pixels)
    if (still.pixels[..., -1] != _OPAQUE).any():
        raise PartialImageError(
            f"it has transparent pixels, but a lossy comparison takes no alpha; {_USE_LOSSLESS}"
        )
    return Image.fromarray(still.pixels).convert(still.mode.removesuffix("A"))


def name_of(source: Any, index: int) -> str:
    """Return an image's name for the results. JSON needs valid text, which a path may not be."""
    if not isinstance(source, str | os.PathLike):
        return f"picture {index + 1}"
    path, here = os.path.abspath(source), os.path.join(os.getcwd(), "")
    short = path.removeprefix(here) if path.startswith(here) else os.path.basename(path)
    return os.fsencode(short).decode(errors="replace")


def _read(source: Any, name: str) -> SourceImage:
    try:
        if isinstance(source, str | os.PathLike):
            return _read_file(source)
        still = Still.of(source, None, exact=True)
    except OptionError as error:
        raise OptionError(f"cannot compare {name}: {error}") from error
    missing = _missing_from_opened(source, still) if isinstance(source, Image.Image) else None
    return SourceImage(still, missing=missing)


def _read_file(path: StrPath) -> SourceImage:
    data = read_file(path)
    source = read_source(data, os.fspath(path), folder=path)
    missing = None
    if len(source.frames) > 1:
        missing = _too_many_frames(len(source.frames))
    elif lost := [loss.what for loss in source.losses if loss.of_pixels]:
        missing = f"reading it would lose {'; and '.join(lost)}"
    still = Still.of(source.frames[0], None, exact=True)
    return SourceImage(still, data if data.startswith(_JPEG_START) else None, missing)


def _missing_from_opened(image: Image.Image, still: Still) -> str | None:
    """Say what a PIL image lacks of its file. Pillow cuts 16-bit colour to 8 bits, for example."""
    if (frame_count := getattr(image, "n_frames", 1)) > 1:
        return _too_many_frames(frame_count)
    path = getattr(image, "filename", None)
    if not path or not os.path.isfile(path):
        return None
    with contextlib.suppress(VQError):
        stored, _, missing = _read_file(os.fsdecode(path))
        has_more_bands = stored.mode == BANDS and stored.layout.bands > still.layout.bands
        if has_more_bands or stored.pixels.itemsize > still.pixels.itemsize:
            return f"its file has {stored.layout}, but Pillow read {still.layout}: pass the path"
        return missing
    return None


def _too_many_frames(count: int) -> str:
    return f"it has {count} frames, but a comparison takes still images: pass each frame by itself"
