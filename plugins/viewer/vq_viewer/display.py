"""Turns a decoded frame into an upright image of mode L, LA, RGB or RGBA."""

import contextlib
import io
from typing import Any

import numpy as np
from PIL import ExifTags, Image, ImageCms

import vqcore
from vqcore import Array

from .pictures import EIGHT_BIT_MODES, PLAIN_BANDS, Picture
from .stretch import is_valid, stretched

# Each EXIF orientation as a mirroring from left to right, and then quarter turns anticlockwise.
_ORIENTATIONS = {
    2: (True, 0),
    3: (False, 2),
    4: (True, 2),
    5: (True, 1),
    6: (False, 3),
    7: (True, 3),
    8: (False, 1),
}
_COLOUR_KEYS = ("icc_profile", "gamma", "srgb", "cicp")
_DEEP_MODES = ("I;16", "LA;16", "RGB;16", "RGBA;16")
_OVERSAMPLING = 4


def displayed(picture: Picture, pixels: Any, band: int | None, side: int | None) -> Image.Image:
    """Return a frame as it is to be shown, shrunk to fit in `side`, with any ICC profile."""
    profile = picture.info.get("icc_profile")
    if picture.mode not in EIGHT_BIT_MODES or not isinstance(pixels, Image.Image):
        pixels = _from_samples(picture, np.asarray(pixels), band, side)
    is_grey = pixels.mode in ("1", "L", "LA")
    mode = ("L" if is_grey else "RGB") + ("A" if pixels.has_transparency_data else "")
    image: Image.Image = pixels.convert("CMYK" if pixels.mode == "CMYK" else mode)
    if side:
        image.thumbnail((side, side), Image.Resampling.LANCZOS)
    image.info = {"icc_profile": profile} if profile and picture.mode != PLAIN_BANDS else {}
    return upright(in_srgb(image) if image.mode == "CMYK" else image, picture)


def in_srgb(image: Image.Image) -> Image.Image:
    """Apply an image's ICC profile to its pixels. A profile that cannot be used is ignored."""
    profile = image.info.pop("icc_profile", None)
    if profile:
        with contextlib.suppress(ImageCms.PyCMSError):
            colour = image.convert(image.mode.removesuffix("A"))
            srgb = ImageCms.createProfile("sRGB")
            result = ImageCms.profileToProfile(colour, io.BytesIO(profile), srgb, outputMode="RGB")
            assert result is not None
            if image.has_transparency_data:
                result.putalpha(image.getchannel("A"))
            result.info = {}
            return result
    return image.convert("RGB") if image.mode == "CMYK" else image


def exif_of(picture: Picture) -> dict[int, Any]:
    """Return the main EXIF tags and the camera's. Damaged EXIF does not stop an image showing."""
    tags: dict[int, Any] = {}
    with contextlib.suppress(Exception):
        exif = Image.Exif()
        exif.load(picture.info.get("exif", b""))
        tags.update(exif)
        tags = exif.get_ifd(ExifTags.IFD.Exif) | tags
    return tags


def upright_size(picture: Picture) -> tuple[int, int]:
    """Return the width and height of the image once it is upright."""
    size = picture.width, picture.height
    return size[::-1] if _orientation(picture)[1] % 2 else size


def upright(pixels: Any, picture: Picture) -> Any:
    """Turn a PIL image or an array as the picture's EXIF says."""
    mirrors, turns = _orientation(picture)
    if not isinstance(pixels, Image.Image):
        return np.ascontiguousarray(np.rot90(pixels[:, ::-1] if mirrors else pixels, turns))
    if mirrors:
        pixels = pixels.transpose(Image.Transpose.FLIP_LEFT_RIGHT)
    return pixels.rotate(90 * turns, expand=True) if turns else pixels


def is_stretched(picture: Picture) -> bool:
    """Tell whether the samples have no set brightness. Sensors often fill only some of 16 bits."""
    states_colour = any(key in picture.info for key in _COLOUR_KEYS)
    return picture.mode == PLAIN_BANDS or (picture.mode in _DEEP_MODES and not states_colour)


def _orientation(picture: Picture) -> tuple[bool, int]:
    value = exif_of(picture).get(ExifTags.Base.Orientation)
    return _ORIENTATIONS.get(value if isinstance(value, int) else 1, (False, 0))


def _from_samples(
    picture: Picture, samples: Array, band: int | None, side: int | None
) -> Image.Image:
    samples = np.atleast_3d(samples)
    if side:
        step = max(max(samples.shape[:2]) // (_OVERSAMPLING * side), 1)
        samples = samples[::step, ::step]
    if is_stretched(picture) and picture.mode in (PLAIN_BANDS, "I;16"):
        image = _from_data(samples, band, picture.no_data)
    else:
        image = _from_colour(picture, samples)
    if (key := picture.contents.transparency) is not None and not image.has_transparency_data:
        image.putalpha(Image.fromarray((samples != key).any(axis=2)))
    return image


def _from_data(samples: Array, band: int | None, no_data: float | None) -> Image.Image:
    """Show one band in grey, or the first three as colour. Missing samples are transparent."""
    count = samples.shape[2]
    if band is not None and band >= count:
        raise vqcore.OptionError(f"there is no band {band} among {count}")
    chosen = samples[..., :3] if band is None and count >= 3 else samples[..., [band or 0]]
    planes = [Image.fromarray(stretched(plane, no_data)) for plane in np.moveaxis(chosen, 2, 0)]
    image = Image.merge("L" if len(planes) == 1 else "RGB", planes)
    if not (valid := is_valid(chosen, no_data).any(axis=2)).all():
        image.putalpha(Image.fromarray(valid))
    return image


def _from_colour(picture: Picture, samples: Array) -> Image.Image:
    mode = picture.mode.removesuffix(";16").replace("I", "L")
    if mode == "1":
        return Image.fromarray(samples[..., 0])
    shown = samples
    if samples.dtype.itemsize == 2:
        shown = (samples >> 8).astype(np.uint8)
    if is_stretched(picture):
        # The colours share one range, which keeps their balance, and alpha stays as it is.
        colour = np.s_[..., : len(mode.removesuffix("A"))]
        shown[colour] = stretched(samples[colour], picture.no_data)
    return Image.frombytes(mode, (shown.shape[1], shown.shape[0]), shown.tobytes())
