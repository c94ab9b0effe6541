"""Draws the frames of an APNG or a GIF, each of which changes only a part of the canvas."""

import enum
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from vqcore import Array

Area = tuple[slice, slice]


class Disposal(enum.Enum):
    """What becomes of a patch before the next is drawn."""

    KEEP = enum.auto()
    CLEAR = enum.auto()
    UNDO = enum.auto()


class Patch(NamedTuple):
    """The part of the canvas that one frame changes."""

    file: bytes
    """The patch's pixels, as a standalone file."""
    box: tuple[int, int, int, int]
    duration: float
    disposal: Disposal
    blends: bool
    clear: Any = 0
    """The value of a transparent pixel, for clearing this patch or the canvas before it."""

    @property
    def area(self) -> Area:
        """Its rows and columns."""
        left, top, right, bottom = self.box
        return slice(top, bottom), slice(left, right)


def draw(
    canvas: Array,
    patches: Iterable[Patch],
    decode: Callable[[Patch], Any],
    over: Callable[[Array, Array], Array],
) -> Iterator[tuple[Array, float]]:
    """Yield each whole frame and its duration. `canvas` has only the shape and type of one.

    `over` blends a patch's pixels, its second argument, over what lies under them.
    """
    for index, patch in enumerate(patches):
        if not index:
            canvas[...] = patch.clear
        under = canvas[patch.area].copy()
        if under.size:
            pixels = decode(patch)
            # Blending over a transparent canvas would change nothing but the invisible colours.
            canvas[patch.area] = over(under, pixels) if patch.blends and index else pixels
        yield canvas.copy(), patch.duration
        if patch.disposal is Disposal.CLEAR:
            canvas[patch.area] = patch.clear
        elif patch.disposal is Disposal.UNDO:
            canvas[patch.area] = under


def alpha_over(under: Array, over: Array) -> Array:
    """Blend two images whose last band is alpha, which is not premultiplied."""
    if over.dtype == np.uint8:
        first, second = (Image.fromarray(each).convert("RGBA") for each in (under, over))
        blended = np.asarray(Image.alpha_composite(first, second))
        return blended if over.shape[2] == 4 else blended[..., [0, 3]]
    top = np.iinfo(over.dtype).max
    over_weight = over[..., -1:] / top
    under_weight = under[..., -1:] / top * (1 - over_weight)
    alpha = over_weight + under_weight
    colour = over[..., :-1] * over_weight + under[..., :-1] * under_weight
    blended = np.dstack([colour / np.where(alpha > 0, alpha, 1), alpha * top])
    return np.where(over_weight > 0, blended.round().astype(over.dtype), under)
