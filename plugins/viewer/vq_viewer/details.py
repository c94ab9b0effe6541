"""Describes a file for the panel beside the full view."""

import contextlib
import io
import itertools
from collections.abc import Iterator
from typing import Any

from PIL import ImageCms
from PIL.ExifTags import Base

import vqcore

from .display import exif_of, is_stretched, upright_size
from .pictures import PLAIN_BANDS, OtherPicture, Picture, VqiPicture, open_picture
from .rendering import plays
from .sources import Item

Facts = Iterator[tuple[str, object]]
_MAX_CHARACTERS = 500
_MAX_TEXTS = 30
_EXIF_TEXTS = {
    "Taken": Base.DateTimeOriginal,
    "Make": Base.Make,
    "Camera": Base.Model,
    "Lens": Base.LensModel,
    "ISO": Base.ISOSpeedRatings,
    "Description": Base.ImageDescription,
    "Artist": Base.Artist,
    "Copyright": Base.Copyright,
}


def describe(item: Item, max_pixels: int) -> dict[str, Any]:
    """Return a file's `facts` as pairs of texts, and its `image` or the `error` in opening it."""
    result: dict[str, Any] = {"image": None, "error": None, "original": None}
    facts: list[tuple[str, object]] = []
    try:
        with item.open() as file:
            facts.append(("File", f"{file.seek(0, io.SEEK_END):,} bytes"))
        result["original"] = vqcore.printable(item.original_name())
        if item.is_image:
            picture = open_picture(item, max_pixels)
            result["image"] = _outline(picture)
            facts = [*_layout(picture), *facts, *_coding(picture), *_metadata(picture)]
    except vqcore.VQError as error:
        result["error"] = vqcore.printable(str(error))
    return result | {"facts": [[_text(name), _text(value)] for name, value in facts]}


def _text(value: object) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = text if len(text) <= _MAX_CHARACTERS else f"{text[:_MAX_CHARACTERS]}…"
    return "\n".join(map(vqcore.printable, text.strip("\0 ").splitlines()))


def _outline(picture: Picture) -> dict[str, Any]:
    width, height = upright_size(picture)
    return {
        "width": width,
        "height": height,
        "frames": picture.frame_count,
        "plays": plays(picture),
        "bands": picture.bands if picture.mode == PLAIN_BANDS else 1,
    }


def _layout(picture: Picture) -> Facts:
    yield "Size", "{:,} × {:,}".format(*upright_size(picture))
    bands = f"{picture.bands} band{'s' * (picture.bands > 1)} of {picture.contents.dtype}"
    yield "Mode", bands if picture.mode == PLAIN_BANDS else picture.mode
    if picture.frame_count > 1:
        yield "Frames", f"{picture.frame_count:,}"
    if is_stretched(picture):
        yield "Shown", "Stretched to the range of its values"


def _coding(picture: Picture) -> Facts:
    pixels = picture.width * picture.height * picture.frame_count
    yield "Rate", f"{8 * len(picture.data) / pixels:.3f} bpp"
    if isinstance(picture, OtherPicture):
        yield "Format", picture.format_name
    if isinstance(picture, VqiPicture):
        header = picture.header
        yield "Codec", header.codec
        if header.model_id:
            yield "Model", header.model_id
        if header.max_error is not None:
            yield "Largest error", header.max_error
        if original := header.original:
            saving = 1 - header.file_size / max(original.size, 1)
            yield "Original", f"{original.size:,} bytes, {saving:.1%} saved"


def _metadata(picture: Picture) -> Facts:
    info, tags = picture.info, exif_of(picture)
    if profile := info.get("icc_profile"):
        yield "Colour profile", _profile_name(profile)
    yield from ((name, tags[tag]) for name, tag in _EXIF_TEXTS.items() if tags.get(tag))
    with contextlib.suppress(KeyError, TypeError, ValueError, ArithmeticError):
        seconds = float(tags[Base.ExposureTime])
        yield "Exposure", f"1/{1 / seconds:.0f} s" if seconds < 0.3 else f"{seconds:g} s"
        yield "Aperture", f"f/{float(tags[Base.FNumber]):g}"
        yield "Focal length", f"{float(tags[Base.FocalLength]):g} mm"
    if comment := info.get("comment"):
        yield "Comment", comment
    yield from itertools.islice(dict(info.get("text", {})).items(), _MAX_TEXTS)


def _profile_name(profile: bytes) -> str:
    try:
        return ImageCms.getProfileDescription(io.BytesIO(profile)).strip() or "unnamed"
    except ImageCms.PyCMSError:
        return "unreadable"
