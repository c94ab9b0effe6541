"""Draws an animation's frames as browsers do, for the few files that Pillow gets wrong."""

import enum
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from PIL import Image

from ..reading import opened


class Disposal(enum.Enum):
    """What becomes of a patch before the next is drawn."""

    KEEP = enum.auto()
    CLEAR = enum.auto()
    UNDO = enum.auto()


class Patch(NamedTuple):
    """The part of the canvas that one frame changes."""

    file: bytes
    """Its pixels, as a file of their own for Pillow to decode."""
    box: tuple[int, int, int, int]
    duration: float
    disposal: Disposal
    blends: bool = True


def draw(size: tuple[int, int], patches: Iterable[Patch]) -> Iterator[Image.Image]:
    """Yield each frame as RGBA, or as RGB if it is opaque, with its `duration`."""
    canvas = Image.new("RGBA", size)
    for file, box, duration, disposal, blends in patches:
        if box[2] > canvas.width or box[3] > canvas.height:
            raise ValueError("a frame lies outside its canvas")
        with opened(file) as image:
            patch = image.convert("RGBA")
        drawn = canvas.copy()
        drawn.paste(Image.alpha_composite(canvas.crop(box), patch) if blends else patch, box)
        is_opaque = drawn.getchannel("A").getextrema() == (255, 255)
        frame = drawn.convert("RGB" if is_opaque else "RGBA")
        frame.info["duration"] = duration
        yield frame
        if disposal is Disposal.CLEAR:
            drawn.paste(0, box)
        if disposal is not Disposal.UNDO:
            canvas = drawn
