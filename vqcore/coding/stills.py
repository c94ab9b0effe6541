"""Turns a user's array or PIL image into pixels in a mode that a file holds."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from ..arrays import Array
from ..errors import OptionError
from ..format.limits import MAX_BANDS, check_size
from ..format.metadata import Transparency, checked_transparency
from ..format.modes import (
    ARRAY_MODES,
    BANDS,
    LAYOUTS,
    PILLOW_LAYOUTS,
    STORED_TYPES,
    WIDE_TYPES,
    WITHOUT_ALPHA,
    PixelLayout,
    counted_bands,
    layout,
)
from .images import to_image

# The modes that are converted with rounding, which is invisible but not exact.
_ROUNDED_CONVERSIONS = {"YCbCr": "RGB", "HSV": "RGB", "LAB": "RGB", "RGBa": "RGBA", "La": "LA"}
_STRIP_PIXELS = 1 << 17
_WIDER_THAN_16_BITS = ("int32", "uint32")


def as_pixels(picture: Any, mode: str | None = None) -> tuple[Array, str]:
    """Return a C-contiguous array and its mode, from an array or a PIL image."""
    if isinstance(picture, Image.Image):
        check_size(*picture.size)
        picture.load()
        mode = mode or picture.mode
        picture = _copy_out(picture)
    if isinstance(picture, np.ndarray) and hasattr(picture, "mask"):
        raise OptionError(
            "a masked array would lose its mask: pass array.filled(value), with a value that "
            "means no data, or add the mask as a band"
        )
    try:
        pixels = np.asarray(picture)
    except ValueError as error:
        raise OptionError(f"pixels must be an array or a PIL image: {error}") from error
    if not pixels.ndim:
        raise OptionError(f"pixels must be an array or a PIL image, not {type(picture).__name__}")
    mode = mode_of(pixels.shape, pixels.dtype.name, mode)
    if mode != BANDS and pixels.shape[2:] == (1,):
        pixels = pixels[..., 0]
    if pixels.dtype == bool:
        pixels = pixels.view(np.uint8) != 0  # Pillow's True is 255.
    # Giving the type by name selects the native byte order. Kernels also need aligned memory.
    return np.require(pixels, pixels.dtype.name, ["C", "A"]), mode


def mode_of(shape: tuple[int, ...], dtype: str, mode: str | None = None) -> str:
    """Return `mode`, or else the usual one for such an array. Refuse what no file holds."""
    if dtype not in STORED_TYPES:
        types = ", ".join(STORED_TYPES)
        raise OptionError(f"{dtype} pixels cannot be stored: convert them to one of {types} first")
    if len(shape) not in (2, 3) or shape[2:] == (0,):
        raise OptionError(f"pixels must be (height, width[, bands]), not of shape {shape}")
    found = PixelLayout(dtype, shape[2] if len(shape) == 3 else 1)
    mode = mode or next((name for name, form in LAYOUTS.items() if form == found), BANDS)
    if mode != BANDS and layout(mode) != found:
        raise OptionError(f"{dtype} pixels of shape {shape} do not fit mode {mode}")
    if found.bands > MAX_BANDS:
        raise OptionError(
            f"pixels of shape {shape} have {found.bands} bands, which is past the limit of "
            f"{MAX_BANDS}: the bands must be the last axis"
        )
    check_size(shape[1], shape[0], bands=counted_bands(mode, found))
    return mode


def _copy_out(image: Image.Image) -> Array:
    """Copy the pixels a strip at a time, since `np.asarray` would hold them twice."""
    width, height = image.size
    if width * height <= _STRIP_PIXELS:
        return np.asarray(image)
    corner, rows = np.asarray(image.crop((0, 0, 1, 1))), max(_STRIP_PIXELS // width, 1)
    pixels = np.empty((height, width, *corner.shape[2:]), corner.dtype)
    for top in range(0, height, rows):
        pixels[top : top + rows] = image.crop((0, top, width, min(top + rows, height)))
    return pixels


class Still(NamedTuple):
    """One frame's pixels, in a mode that a file can store, with any palette and transparency."""

    pixels: Array
    mode: str
    palette: bytes | None = None
    transparency: Transparency = None

    @classmethod
    def of(cls, picture: Any, mode: str | None, exact: bool) -> "Still":
        """Take an array or a PIL image. If `exact`, a mode that would be rounded is refused."""
        if isinstance(picture, cls):
            return picture
        if not isinstance(picture, Image.Image):
            return cls(*as_pixels(picture, mode))
        check_size(*picture.size)
        picture.load()
        image = picture if picture.mode in PILLOW_LAYOUTS else _converted(picture, exact)
        pixels, mode = as_pixels(image, mode or (BANDS if image.mode in ("I", "F") else None))
        try:
            transparency = checked_transparency(mode, picture.info.get("transparency"))
        except OptionError:
            transparency = None  # It is left over in `info` from when the image had another mode.
        if mode not in ("P", "PA") or image.palette is None:
            return cls(pixels, mode, None, transparency)
        if mode == "P" and image.palette.mode == "RGBA":
            transparency = _palette_alphas(image)
        return cls(pixels, mode, bytes(image.getpalette("RGB") or ()), transparency)

    @property
    def size(self) -> tuple[int, int]:
        """Its width and height, as a PIL image gives them."""
        return self.pixels.shape[1], self.pixels.shape[0]

    @property
    def layout(self) -> PixelLayout:
        """The type and the bands of its array."""
        return LAYOUTS.get(self.mode) or PixelLayout.of(self.pixels.dtype.name, self.pixels.shape)

    @property
    def format(self) -> tuple[str, PixelLayout, bytes | None, Transparency]:
        """Everything that defines what the samples mean. The frames of a file must agree on it."""
        return self.mode, self.layout, self.palette, self.transparency

    @property
    def has_alpha(self) -> bool:
        """Whether any pixel could be other than opaque."""
        return self.mode in WITHOUT_ALPHA or self.transparency is not None

    @property
    def is_wide(self) -> bool:
        """Whether its samples are of a type that the core maps to a narrower one."""
        return self.mode == BANDS and self.pixels.dtype.name in WIDE_TYPES

    @property
    def is_indexed(self) -> bool:
        """Whether the pixels are indices into a palette."""
        return self.mode in ("P", "PA")

    def image(self) -> Image.Image:
        """Return it as a PIL image. Its mode must be one of Pillow's."""
        image = to_image(self.pixels, self.mode, max_threads=1)
        if self.palette:
            image.putpalette(self.palette)
        if self.transparency is not None:
            image.info["transparency"] = self.transparency
        return image


def _palette_alphas(image: Image.Image) -> Transparency:
    """Return the alphas of an RGBA palette, combined with any transparency in `info`."""
    entries = image.crop((0, 0, len(image.getpalette("RGBA") or ()) // 4, 1))
    entries.frombytes(bytes(range(entries.width)))
    alphas = entries.convert("RGBA").getchannel("A").tobytes()
    return alphas if alphas.strip(b"\xff") else None


def _converted(image: Image.Image, exact: bool) -> Image.Image:
    if image.mode == "RGBX":
        return image.convert("RGB")
    if image.mode in _ROUNDED_CONVERSIONS and exact:
        raise OptionError(
            f"mode {image.mode} cannot be stored exactly: rounding it to "
            f"{_ROUNDED_CONVERSIONS[image.mode]} would lose some of it, so convert it first"
        )
    if image.mode in _ROUNDED_CONVERSIONS:
        return image.convert(_ROUNDED_CONVERSIONS[image.mode])
    if image.mode == "I" or image.mode.startswith("I;16"):
        values = np.asarray(image)
        fits = values.min() >= 0 and values.max() <= 65535
        return Image.fromarray(values.astype("<u2")) if fits else image
    if image.mode != "F":
        raise OptionError(f"mode {image.mode} cannot be stored: convert it first")
    return image


def are_alike(stills: Sequence[Still]) -> bool:
    """Tell whether frames have one mode, palette and transparency, as those of a file must."""
    return all(still.format == stills[0].format for still in stills)


def in_direct_colour(stills: Sequence[Still]) -> list[Still]:
    """Convert exactly to the smallest of L, LA, RGB and RGBA that holds every frame."""
    mode = direct_colour_mode(stills)
    return [to_direct_colour(still, mode) for still in stills]


def direct_colour_mode(stills: Iterable[Still]) -> str:
    """Return the smallest of L, LA, RGB and RGBA that holds every frame exactly.

    For frames of I;16 and of 32-bit integers, as Pillow's mode I gives them, return the wider type.
    """
    kinds = {(still.mode, still.layout, still.has_alpha) for still in stills}
    for dtype in _WIDER_THAN_16_BITS:
        if kinds == {("I;16", LAYOUTS["I;16"], False), (BANDS, PixelLayout(dtype, 1), False)}:
            return dtype
    modes = {mode for mode, _, _ in kinds}
    if modes & {"CMYK", "I;16", *ARRAY_MODES}:
        names = {f"bands ({form})" if mode == BANDS else mode for mode, form, _ in kinds}
        raise OptionError(
            f"frames of mode {' and '.join(sorted(names))} differ too much for one file: "
            "convert them first"
        )
    colour = "L" if modes <= {"1", "L", "LA"} else "RGB"
    return f"{colour}A" if any(has_alpha for _, _, has_alpha in kinds) else colour


def to_direct_colour(still: Still, mode: str) -> Still:
    """Convert a frame to a mode that `direct_colour_mode` has chosen."""
    if mode in _WIDER_THAN_16_BITS:
        return Still(still.pixels.astype(mode, copy=False), BANDS)
    if still.format == (mode, LAYOUTS[mode], None, None):
        return still
    image = still.image()
    if still.transparency is not None:
        image = image.convert("RGBA")
    return Still(*as_pixels(image.convert(mode)))
