"""Serves a user's paths, folders, arrays and PIL images as training pictures."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from PIL import Image

from ..arrays import Array
from ..coding import colour
from ..coding.stills import Still, as_pixels
from ..convert.reading import open_picture, picture_suffixes
from ..errors import OptionError
from ..files import StrPath, walk
from ..plugin.pictures import PictureSet


def _paths_in(folder: StrPath) -> Iterator[str]:
    """Yield the files under a folder that Pillow should open, judging by their extension."""
    known = picture_suffixes()
    for inner, names in walk(folder):
        pictures = (name for name in names if os.path.splitext(name)[1].lower() in known)
        yield from (os.path.join(folder, inner, name) for name in pictures)


class Pictures(PictureSet):
    """Training pictures as uint8 arrays, grey or RGB. A file is read each time it is asked for."""

    def __init__(self, sources: Any, purpose: str = "train on") -> None:
        single = isinstance(sources, str | os.PathLike | Image.Image) or _is_one_array(sources)
        if not single and not isinstance(sources, Iterable):
            raise OptionError(f"pictures must be paths, arrays or PIL images, not {sources!r}")
        self.sources: list[Any] = []
        for source in [sources] if single else sources:
            folder = isinstance(source, str | os.PathLike) and os.path.isdir(source)
            self.sources += _paths_in(os.path.abspath(source)) if folder else [source]
        if not self.sources:
            raise OptionError(f"there are no pictures to {purpose}")

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: int) -> Array:
        source = self.sources[index]
        if isinstance(source, str | os.PathLike):
            source = open_picture(source)
        still = Still.of(source, None, exact=False)
        if still.mode == "I;16":
            return (still.pixels >> 8).astype(np.uint8)
        if still.mode in ("L", "RGB"):
            return still.pixels
        opaque = still._replace(transparency=None).image()
        return as_pixels(opaque.convert("L" if still.mode in ("1", "LA") else "RGB"))[0]

    def only(self, index: int) -> "Pictures":
        return Pictures([self.sources[index]])

    def planes(self) -> Iterator[Array]:
        for pixels in self:
            how = colour.Colour.WHOLE if pixels.ndim == 2 else colour.Colour.YCBCR_420
            yield from colour.split(pixels, how)


def _is_one_array(sources: Any) -> bool:
    """Tell one picture from a stack of grey ones, whose last axis is longer than four."""
    if not isinstance(sources, np.ndarray):
        return False
    return sources.ndim == 2 or (sources.ndim == 3 and sources.shape[2] <= 4)
