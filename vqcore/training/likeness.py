"""Compares a frame with its decoded copy, though coding may have changed its mode."""

from typing import NamedTuple

import numpy as np
from PIL import Image

from ..arrays import Array
from ..coding.stills import Still, are_alike, in_direct_colour
from ..coding.targets import psnr_where
from ..format.modes import BANDS, WITHOUT_ALPHA


class Pair(NamedTuple):
    """The same bands of an original and of its copy."""

    original: Array
    copy: Array
    alpha: Array | None = None
    """The original's. Where it is 0, these bands are not seen."""

    def psnr(self) -> float:
        """Return the PSNR of what is seen."""
        return psnr_where(*self)

    def samples(self) -> int:
        """Return the number of samples that are seen."""
        if self.alpha is None:
            return self.copy.size
        return int(np.count_nonzero(self.alpha)) * self.copy.shape[2]


def paired_bands(
    original: Image.Image | Still, copy: Image.Image | Still
) -> tuple[Pair, Pair | None]:
    """Return the colours of two frames of one size, and their alphas if either has any.

    Modes that cannot be compared, such as CMYK and RGB, raise an `OptionError`.
    """
    stills = [Still.of(frame, None, exact=False) for frame in (original, copy)]
    # Plain bands stand for any picture that has the same samples.
    is_plain = any(still.mode == BANDS for still in stills)
    if is_plain and len({(still.layout.dtype, still.layout.bands) for still in stills}) == 1:
        return Pair(np.atleast_3d(stills[0].pixels), np.atleast_3d(stills[1].pixels)), None
    if not are_alike(stills) or stills[0].is_indexed:
        stills = in_direct_colour(stills)
    before, after = (still.pixels for still in stills)
    if stills[0].mode not in WITHOUT_ALPHA:
        return Pair(before, after), None
    alphas = before[..., -1], after[..., -1]
    return Pair(before[..., :-1], after[..., :-1], alphas[0]), Pair(*alphas)
