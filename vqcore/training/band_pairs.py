"""Pairs the bands of a frame with those of its decoded copy, whose mode may differ."""

from typing import NamedTuple

import numpy as np
from PIL import Image

from ..arrays import Array
from ..coding.stills import Still, are_alike, in_direct_colour
from ..coding.targets import psnr_where
from ..format.modes import BANDS, WITHOUT_ALPHA


class BandPair(NamedTuple):
    """The corresponding bands of an original and of its copy."""

    original: Array
    copy: Array
    alpha: Array | None = None
    """The original's alpha. Pixels where it is 0 are invisible, and do not count."""

    def psnr(self) -> float:
        """Return the PSNR of the visible samples."""
        return psnr_where(*self)

    def samples(self) -> int:
        """Return the number of visible samples."""
        if self.alpha is None:
            return self.copy.size
        return int(np.count_nonzero(self.alpha)) * self.copy.shape[2]


def paired_bands(
    original: Image.Image | Still, copy: Image.Image | Still
) -> tuple[BandPair, BandPair | None]:
    """BandPair the colour bands of two frames of one size, and their alpha bands if either has one.

    Modes that cannot be compared, such as CMYK and RGB, raise an `OptionError`.
    """
    stills = [Still.of(frame, None, exact=False) for frame in (original, copy)]
    # Plain bands can be compared with any mode that has the same sample type and band count.
    is_plain = any(still.mode == BANDS for still in stills)
    if is_plain and len({(still.layout.dtype, still.layout.bands) for still in stills}) == 1:
        return BandPair(np.atleast_3d(stills[0].pixels), np.atleast_3d(stills[1].pixels)), None
    if not are_alike(stills) or stills[0].is_indexed:
        stills = in_direct_colour(stills)
    before, after = (still.pixels for still in stills)
    if stills[0].mode not in WITHOUT_ALPHA:
        return BandPair(before, after), None
    alphas = before[..., -1], after[..., -1]
    return BandPair(before[..., :-1], after[..., :-1], alphas[0]), BandPair(*alphas)
