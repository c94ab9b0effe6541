"""Replaces the invisible colour under fully transparent pixels with one that is cheap to code."""

import numpy as np

from ..arrays import Array
from .colour import doubled_rows, strips


def inpaint_transparent(colour: Array, alpha: Array) -> Array:
    """Return uint8 colour in which the visible colours extend smoothly under transparent pixels."""
    if alpha.all():
        return colour
    filled = colour.copy()
    _fill(np.atleast_3d(filled), alpha != 0)
    return filled


def flatten_transparent(pixels: Array) -> Array:
    """Give all transparent LA or RGBA pixels one colour, which lossless coding stores cheaply."""
    if pixels[..., -1].all():
        return pixels
    # As one integer each, the pixels are quick to compare.
    whole = pixels.view(f"u{pixels.shape[2]}")[..., 0]
    is_transparent = pixels[..., -1] == 0
    first = whole.flat[is_transparent.argmax()]
    if not (is_transparent & (whole != first)).any():
        return pixels
    return pixels * ~is_transparent[..., None]


def _fill(colour: Array, visible: Array) -> None:
    """Fill the invisible pixels by upsampling a half-size copy, which is filled recursively."""
    if visible.size == 1:
        colour *= visible[..., None]
        return
    small, small_visible = _halved(colour, visible)
    if not small_visible.all():
        _fill(small, small_visible)
    for top, bottom in strips(*visible.shape):
        hidden = ~visible[top:bottom]
        for band in range(colour.shape[2] if hidden.any() else 0):
            smooth = doubled_rows(small[..., band], top, bottom)[:, : visible.shape[1]]
            np.copyto(colour[top:bottom, :, band], smooth, where=hidden)


def _halved(colour: Array, visible: Array) -> tuple[Array, Array]:
    """Return the mean of the visible pixels in each 2x2 square, and which squares have any."""
    size = [(side + 1) // 2 for side in visible.shape]
    small, small_visible = np.empty((*size, colour.shape[2]), np.uint8), np.empty(size, bool)
    for top, bottom in strips(*visible.shape):
        rows, place = visible[top:bottom], slice(top // 2, (bottom + 1) // 2)
        counts = _sums(rows)
        small_visible[place] = counts != 0
        shares = 1 / np.maximum(counts, 1, dtype=np.float32)
        for band in range(colour.shape[2]):
            small[place, :, band] = np.rint(_sums(colour[top:bottom, :, band] * rows) * shares)
    return small, small_visible


def _sums(plane: Array) -> Array:
    """Return the sum of each square of 2x2. Those at the edges may be cut."""
    height, width = plane.shape
    tall = plane[::2].astype(np.uint16)
    tall[: height // 2] += plane[1::2]
    sums = tall[:, ::2].copy()
    sums[:, : width // 2] += tall[:, 1::2]
    return sums
