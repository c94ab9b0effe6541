"""Encodes thumbnails, full views and downloads in formats that browsers show."""

import contextlib
import io
import math
import struct
from collections.abc import Mapping, Sequence
from typing import Any

from PIL import Image, PngImagePlugin

import vqcore

from .display import displayed, upright, upright_size
from .pictures import EIGHT_BIT_MODES, PLAIN_BANDS, Picture

# An animation's frames are all in memory at once, so a longer one is shrunk to this many pixels.
_ANIMATION_PIXELS = 1 << 25
# Past this many pixels in all, decoding every frame would take minutes.
_MAX_PIXELS_TO_PLAY = 1 << 30
_DEFAULT_DURATION = 100
_MAX_DURATION = 65535
_COLOUR_KEYS = ("icc_profile", "gamma", "chromaticity", "srgb", "cicp")
_PNG_SCALE = 100_000
_THUMBNAIL_QUALITY = 85


def plays(picture: Picture) -> bool:
    """Tell whether the full view of an image is an animation."""
    pixels = picture.width * picture.height * picture.frame_count
    return pixels <= _MAX_PIXELS_TO_PLAY and picture.is_animation()


def still(
    picture: Picture, frame: int = 0, band: int | None = None, side: int | None = None
) -> Image.Image:
    """Return one frame as it is to be shown, shrunk to fit in `side` by `side` pixels."""
    return displayed(picture, _frame(picture, frame, side), band, side)


def thumbnail(picture: Picture, side: int) -> bytes:
    """Return a small JPEG, or a PNG where a JPEG would lose alpha, colour or single pixels."""
    image = still(picture, side=side)
    is_whole = max(picture.width, picture.height) <= side
    if is_whole or image.has_transparency_data or _colour_chunks(picture.info).chunks:
        return quick_png([image], picture.info)
    profile = image.info.get("icc_profile")
    image.save(stream := io.BytesIO(), "JPEG", quality=_THUMBNAIL_QUALITY, icc_profile=profile)
    return stream.getvalue()


def full_view(picture: Picture, frame: int | None, band: int | None) -> bytes:
    """Return a frame at its full size. Without `frame`, an animation comes whole."""
    picture.check_size()
    if frame is None and plays(picture):
        return _animation(picture, band)
    # A browser shows a JPEG sooner than it could be turned into a PNG.
    if frame is None and picture.mode in ("L", "RGB") and (jpeg := picture.jpeg()):
        return jpeg
    return quick_png([still(picture, frame or 0, band)], picture.info)


def exported_png(picture: Picture, frame: int | None, band: int | None) -> bytes:
    """Return an upright PNG, with exact samples if PNG has the mode, and otherwise as shown."""
    is_whole = frame is None and plays(picture)
    durations = picture.durations() if is_whole else [0]
    frames = picture.frames() if is_whole else iter([vqcore.FileFrame(_frame(picture, frame or 0))])
    info = {key: picture.info[key] for key in (*_COLOUR_KEYS, "loop") if key in picture.info}
    is_exact = picture.mode not in (PLAIN_BANDS, "CMYK", "CMYK;16")

    def load(index: int) -> Any:
        """Return the next frame. The writer asks for each once, in order."""
        pixels = next(frames).pixels
        return _exact(picture, pixels) if is_exact else _shown(picture, pixels, band, is_whole)

    image = vqcore.OutputImage(
        upright_size(picture),
        picture.mode if is_exact else "RGBA",
        durations,
        info if is_exact else {"loop": info.get("loop", 1)},
        load,
        picture.contents.transparency if is_exact else None,
    )
    vqcore.formats()["png"].write(stream := io.BytesIO(), image)
    return stream.getvalue()


def quick_png(frames: Sequence[Image.Image], info: Mapping[str, Any], **options: Any) -> bytes:
    """Return a PNG that is quick to write, with the colour space that `info` states."""
    first, *others = frames
    options |= {"compress_level": 1, "pnginfo": _colour_chunks(info), "append_images": others}
    first.save(stream := io.BytesIO(), "PNG", **options)
    return stream.getvalue()


def _frame(picture: Picture, index: int, side: int | None = None) -> Any:
    found = next(picture.frames(index, side), None) if index < picture.frame_count else None
    if found is None:
        raise vqcore.OptionError(f"there is no frame {index} among {picture.frame_count}")
    return found.pixels


def _exact(picture: Picture, pixels: Any) -> Any:
    """Return a frame upright, and in the form that a file format takes for its mode."""
    if isinstance(pixels, Image.Image):
        return upright(pixels, picture)
    pixels = pixels.astype(picture.contents.dtype, copy=False)  # In this machine's byte order.
    if picture.mode in (*EIGHT_BIT_MODES, "I;16"):
        pixels = Image.fromarray(pixels)
        if picture.contents.transparency is not None:
            pixels.info["transparency"] = picture.contents.transparency
    return upright(pixels, picture)


def _shown(picture: Picture, pixels: Any, band: int | None, is_animated: bool) -> Image.Image:
    image = displayed(picture, pixels, band, None)
    # All frames need one mode, and only some may have missing samples.
    return image.convert("RGBA") if is_animated else image


def _animation(picture: Picture, band: int | None) -> bytes:
    scale = math.sqrt(_ANIMATION_PIXELS / (picture.width * picture.height * picture.frame_count))
    side = math.ceil(max(picture.width, picture.height) * min(scale, 1))
    images, durations = [], []
    for frame in picture.frames():
        images.append(displayed(picture, frame.pixels, band, side))
        durations.append(min(round(frame.duration) or _DEFAULT_DURATION, _MAX_DURATION))
    # Only some frames may have alpha, and the mode with it has the longer name.
    mode = max((image.mode for image in images), key=len)
    images = [image if image.mode == mode else image.convert(mode) for image in images]
    return quick_png(images, picture.info, duration=durations, loop=0)


def _colour_chunks(info: Mapping[str, Any]) -> PngImagePlugin.PngInfo:
    """Return PNG's chunks for the colour spaces that are stated without an ICC profile."""
    chunks = PngImagePlugin.PngInfo()
    if "cicp" in info:
        chunks.add(b"cICP", bytes(info["cicp"]))
    if "icc_profile" in info or "srgb" in info:
        return chunks
    with contextlib.suppress(struct.error):  # A value that PNG cannot hold is left out.
        if "gamma" in info:
            chunks.add(b"gAMA", struct.pack(">I", round(info["gamma"] * _PNG_SCALE)))
        if "chromaticity" in info:
            values = (round(value * _PNG_SCALE) for value in info["chromaticity"])
            chunks.add(b"cHRM", struct.pack(">8I", *values))
    return chunks
