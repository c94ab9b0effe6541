"""Takes an APNG apart into one small PNG for each frame, and draws them as its standard says."""

import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from PIL import Image

from vqcore import Array, FileFrame

from ..canvas import Disposal, Patch, alpha_over, draw
from .chunks import MAGIC, each_chunk, pack_chunk
from .samples import INDEXED, PixelFormat

_CONTROL = struct.Struct(">4x4I2H2B")
_DISPOSALS = {1: Disposal.CLEAR, 2: Disposal.UNDO}
_DEFAULT_DENOMINATOR = 100


def patches(data: bytes, form: PixelFormat) -> Iterator[Patch]:
    """Yield each frame of the animation as it is stored. A poster image is not a frame."""
    frames: list[tuple[memoryview, list[memoryview]]] = []
    for name, body, _ in each_chunk(data):
        if name == b"fcTL":
            frames.append((body, []))
        elif name in (b"IDAT", b"fdAT") and frames:
            frames[-1][1].append(body if name == b"IDAT" else body[4:])
    for control, pixels in frames:
        width, height, left, top, delay, per_second, disposal, blend = _CONTROL.unpack_from(control)
        if left + width > form.width or top + height > form.height:
            raise ValueError("a frame lies outside its canvas")
        chunks = {**form.chunks(width, height), b"IDAT": b"".join(pixels), b"IEND": b""}
        yield Patch(
            MAGIC + b"".join(map(pack_chunk, chunks, chunks.values())),
            (left, top, left + width, top + height),
            1000 * delay / (per_second or _DEFAULT_DENOMINATOR),
            _DISPOSALS.get(disposal, Disposal.KEEP),
            blends=bool(blend),
        )


def frames(form: PixelFormat, parts: Sequence[Patch]) -> Iterator[FileFrame]:
    """Yield the frames in the file's own colour type, or with alpha if they need that."""
    drawn = _with_alpha(form, parts) if _needs_alpha(form, parts) else _as_stored(form, parts)
    return (FileFrame(pixels, duration) for pixels, duration in drawn)


def _needs_alpha(form: PixelFormat, parts: Sequence[Patch]) -> bool:
    if form.has_alpha_band:
        return True
    has_partial_alpha = form.colour_type == INDEXED and not {*form.palette_alphas} <= {0, 255}
    if has_partial_alpha and any(each.blends for each in parts):
        return True
    if form.clear_value is not None:
        return False
    # If no sample value means transparent, an undrawn part of the canvas needs an alpha band.
    is_drawn = np.empty((form.height, form.width), bool)
    coverage = draw(is_drawn, parts, lambda _: True, lambda _, over: over)
    return not all(frame.all() for frame, _ in coverage)


def _with_alpha(form: PixelFormat, parts: Sequence[Patch]) -> Iterator[tuple[Any, float]]:
    canvas = np.empty((form.height, form.width, 2 if form.is_grey else 4), form.dtype)

    def decode(patch: Patch) -> Array:
        return form.with_alpha(form.decode(patch.file))

    # Often the alpha only serves to blend the frames, and none is left in the result.
    may_be_opaque = form.depth <= 8 and not form.is_grey and any(each.blends for each in parts)
    for pixels, duration in draw(canvas, parts, decode, alpha_over):
        if may_be_opaque and (pixels[..., 3] == 255).all():
            pixels = pixels[..., :3]
        yield (pixels if form.depth == 16 else Image.fromarray(pixels)), duration


def _as_stored(form: PixelFormat, parts: Sequence[Patch]) -> Iterator[tuple[Any, float]]:
    def over(under: Array, pixels: Array) -> Array:
        is_clear = form.alphas(pixels) == 0
        return np.where(is_clear if pixels.ndim == 2 else is_clear[..., None], under, pixels)

    canvas = np.empty(form.shape, form.dtype)
    parts = [each._replace(clear=form.clear_value or 0) for each in parts]
    drawn = draw(canvas, parts, lambda each: form.decode(each.file), over)
    return ((form.as_frame(pixels), duration) for pixels, duration in drawn)
