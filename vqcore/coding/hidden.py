"""Replaces the colour under fully clear pixels, which no one sees, by what is cheap to code."""

import numpy as np

from ..arrays import Array
from .colour import doubled_rows, strips


def smoothed(colour: Array, alpha: Array) -> Array:
    """Return uint8 colour in which what is seen runs on smoothly under the clear pixels."""
    if alpha.all():
        return colour
    filled = colour.copy()
    _fill(np.atleast_3d(filled), alpha != 0)
    return filled


def flattened(pixels: Array) -> Array:
    """Return LA or RGBA pixels with one colour under all the clear ones, for an exact codec."""
    if pixels[..., -1].all():
        return pixels
    # As one integer each, the pixels are quick to compare.
    whole = pixels.view(f"u{pixels.shape[2]}")[..., 0]
    is_clear = pixels[..., -1] == 0
    first = whole.flat[is_clear.argmax()]
    if not (is_clear & (whole != first)).any():
        return pixels
    return pixels * ~is_clear[..., None]


def _fill(colour: Array, seen: Array) -> None:
    """Fill what is not seen from a copy of half the size, which is filled in the same way."""
    if seen.size == 1:
        colour *= seen[..., None]
        return
    small, small_seen = _halved(colour, seen)
    if not small_seen.all():
        _fill(small, small_seen)
    for top, bottom in strips(*seen.shape):
        hidden = ~seen[top:bottom]
        for band in range(colour.shape[2] if hidden.any() else 0):
            smooth = doubled_rows(small[..., band], top, bottom)[:, : seen.shape[1]]
            np.copyto(colour[top:bottom, :, band], smooth, where=hidden)


def _halved(colour: Array, seen: Array) -> tuple[Array, Array]:
    """Return the mean of what is seen in each square of 2x2, and whether anything is."""
    size = [(side + 1) // 2 for side in seen.shape]
    small, small_seen = np.empty((*size, colour.shape[2]), np.uint8), np.empty(size, bool)
    for top, bottom in strips(*seen.shape):
        rows, place = seen[top:bottom], slice(top // 2, (bottom + 1) // 2)
        counts = _sums(rows)
        small_seen[place] = counts != 0
        shares = 1 / np.maximum(counts, 1, dtype=np.float32)
        for band in range(colour.shape[2]):
            small[place, :, band] = np.rint(_sums(colour[top:bottom, :, band] * rows) * shares)
    return small, small_seen


def _sums(plane: Array) -> Array:
    """Return the sum of each square of 2x2. Those at the edges may be cut."""
    height, width = plane.shape
    tall = plane[::2].astype(np.uint16)
    tall[: height // 2] += plane[1::2]
    sums = tall[:, ::2].copy()
    sums[:, : width // 2] += tall[:, 1::2]
    return sums
