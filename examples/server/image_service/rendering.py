"""Turns a `.vqi` file into a JPEG or a PNG that is upright, is in sRGB, and has no metadata."""

import contextlib
import io
from typing import NamedTuple

import numpy as np
from PIL import ExifTags, Image, ImageCms, ImageOps

import pillow_vqi
import vqcore

THUMBNAIL_SIDE = 256
PREVIEW_SIDE = 2 * THUMBNAIL_SIDE
"""A file holds a preview of this size, so that a thumbnail need not decode the whole image."""
_JPEG_QUALITY = 90


class Rendered(NamedTuple):
    """An image file for a browser."""

    data: bytes
    mime_type: str


def thumbnail(data: bytes) -> Rendered:
    """Return a small JPEG, or a PNG if the image has transparency."""
    stored = pillow_vqi.VqiImageFile(io.BytesIO(data))
    stored.draft(None, (PREVIEW_SIDE, PREVIEW_SIDE))
    image = _as_shown(stored)
    image.thumbnail((THUMBNAIL_SIDE, THUMBNAIL_SIDE))
    return _saved(image, "PNG" if image.has_transparency_data else "JPEG")


def full_image(data: bytes) -> Rendered:
    """Return a JPEG if the upload was one, and otherwise a PNG."""
    image = _as_shown(pillow_vqi.VqiImageFile(io.BytesIO(data)))
    return _saved(image, "JPEG" if vqcore.inspect(data).original else "PNG")


def _as_shown(stored: Image.Image) -> Image.Image:
    image = _in_srgb(stored)
    if stored.has_transparency_data:
        image.putalpha(stored.convert("RGBA").getchannel("A"))
        # What was erased from an image often survives under its transparent pixels.
        image = Image.alpha_composite(Image.new("RGBA", image.size), image)
    image.info = {}  # Pillow would copy some of it, such as comments, to the new file.
    image.getexif()[ExifTags.Base.Orientation] = _orientation(stored)
    return ImageOps.exif_transpose(image)


def _in_srgb(stored: Image.Image) -> Image.Image:
    """Return the colours in mode RGB. A profile that cannot be used is ignored."""
    if stored.mode == "I;16":  # `convert` would clip the samples, and not scale them.
        colours = Image.fromarray((np.asarray(stored) >> 8).astype(np.uint8))
    elif stored.mode in ("1", "L", "LA"):
        colours = stored.convert("L")
    else:
        colours = stored.convert("CMYK" if stored.mode == "CMYK" else "RGB")
    if profile := stored.info.get("icc_profile"):
        with contextlib.suppress(ImageCms.PyCMSError):
            srgb = ImageCms.createProfile("sRGB")
            shown = ImageCms.profileToProfile(colours, io.BytesIO(profile), srgb, outputMode="RGB")
            colours = shown or colours
    return colours.convert("RGB")


def _orientation(stored: Image.Image) -> int:
    # Damaged EXIF is common, and is no reason not to show a photograph.
    with contextlib.suppress(Exception):
        return int(stored.getexif()[ExifTags.Base.Orientation])
    return 1


def _saved(image: Image.Image, kind: str) -> Rendered:
    image.save(stream := io.BytesIO(), kind, quality=_JPEG_QUALITY)
    return Rendered(stream.getvalue(), Image.MIME[kind])
