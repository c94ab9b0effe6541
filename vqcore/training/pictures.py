"""Presents a user's paths, folders, arrays and PIL images as a sequence of training images."""

import os
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from PIL import Image

from ..arrays import Array
from ..coding import colour
from ..coding.stills import Still, as_pixels
from ..convert import open_picture, picture_suffixes, why_no_image
from ..errors import OptionError
from ..format.modes import ARRAY_MODES, pillow_mode
from ..plugin.pictures import PictureSet
from ..terminal import printable
from ..walking import EntryKind, suffix_of, walk
from .depth import to_8_bits

_TRAINING = "train on"


class Pictures(PictureSet):
    """Training images as uint8 arrays, grey or RGB. A file is read each time it is indexed.

    16-bit images and plain bands are passed on unchanged if their type is in `sample_types`.
    """

    def __init__(
        self, sources: Any, purpose: str = _TRAINING, *, sample_types: Iterable[str] = ()
    ) -> None:
        self._purpose, self._sample_types = purpose, tuple(sample_types)
        single = isinstance(sources, str | os.PathLike | Image.Image) or _is_one_array(sources)
        if not single and not isinstance(sources, Iterable):
            raise OptionError(f"pictures must be paths, arrays or PIL images, not {sources!r}")
        self.sources: list[Any] = []
        self.left_out: dict[str, str] = {}
        """Why each of these entries of a folder could not be listed."""
        for source in [sources] if single else sources:
            if isinstance(source, str | os.PathLike) and os.path.isdir(source):
                self._add_folder(os.path.abspath(source))
            else:
                self.sources.append(source)
        if not self.sources:
            causes = "".join(f". {path}: {why}" for path, why in self.left_out.items())
            raise OptionError(f"there are no pictures to {purpose}{causes}")

    def _add_folder(self, folder: str) -> None:
        """Add the files under a folder whose extension is that of an image."""
        known = picture_suffixes()
        for name, kind, reason in walk(folder):
            path, is_picture = os.path.join(folder, name), suffix_of(name) in known
            if kind is EntryKind.FILE and (
                refusal := why_no_image(path, self._purpose != _TRAINING)
            ):
                # A data set often keeps arrays of labels or features beside its images.
                self.left_out[path] = refusal
            elif kind is EntryKind.FILE and is_picture:
                self.sources.append(path)
            elif kind not in (EntryKind.FILE, EntryKind.HIDDEN):
                self.left_out[path] = reason

    def warn_of_left_out(self) -> None:
        """Issue a Python warning for each entry of a folder that was left out."""
        for path, reason in self.left_out.items():
            warnings.warn(printable(f"left out {path}: {reason}"), stacklevel=3)

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: int) -> Array:
        source = self.sources[index]
        if isinstance(source, str | os.PathLike):
            source = open_picture(source)
        still = Still.of(source, None, exact=False)
        if still.is_wide:
            raise OptionError(
                f"cannot {self._purpose} {still.layout}: models are for integers of up to 16 bits"
            )
        if still.mode in ("I;16", *ARRAY_MODES):
            pixels = still.pixels[..., 0] if still.layout.keeps_axis else still.pixels
            if pixels.dtype.name in self._sample_types:
                return pixels
            still = self._in_8_bits(pixels, still)
        if still.mode in ("L", "RGB"):
            return still.pixels
        opaque = still._replace(transparency=None).image()
        return as_pixels(opaque.convert("L" if still.mode in ("1", "LA") else "RGB"))[0]

    def _in_8_bits(self, pixels: Array, still: Still) -> Still:
        mode = pillow_mode(still.mode, still.layout)
        if mode in (None, "I"):
            raise OptionError(
                f"cannot {self._purpose} {still.layout}: that takes a codec for plain bands, "
                "such as lossless"
            )
        if pixels.dtype == np.uint8:
            return Still(pixels, "L")
        return Still(to_8_bits(pixels), "L" if mode == "I;16" else still.mode.removesuffix(";16"))

    def only(self, index: int) -> "Pictures":
        return Pictures([self.sources[index]], self._purpose, sample_types=self._sample_types)

    def planes(self) -> Iterator[Array]:
        for pixels in self:
            is_rgb = pixels.shape[2:] == (3,) and pixels.dtype == np.uint8
            how = colour.ColourTransform.YCBCR_420 if is_rgb else colour.ColourTransform.PLANES
            yield from colour.split(np.atleast_3d(pixels), how)


def _is_one_array(sources: Any) -> bool:
    """Tell whether an array is one image. A last axis longer than 4 means a stack of grey ones."""
    if not isinstance(sources, np.ndarray):
        return False
    return sources.ndim == 2 or (sources.ndim == 3 and sources.shape[2] <= 4)
