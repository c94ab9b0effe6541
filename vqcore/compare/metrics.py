"""The quality metrics. A higher score is better, and NaN means that the image is too small."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PIL import Image

from ..arrays import Array
from ..coding import targets
from ..errors import OptionError
from . import similarity

Score = Callable[[Image.Image, Image.Image], float]


class Metric(NamedTuple):
    """A function that scores a decoded image, and the shortest side for which it is defined."""

    title: str
    score: Score
    min_side: int = 1


def _psnr(original: Image.Image, decoded: Image.Image) -> float:
    return targets.psnr(np.asarray(original), np.asarray(decoded))


def _ms_ssim(original: Image.Image, decoded: Image.Image) -> float:
    """Return the MS-SSIM of luma in dB, which spreads out the values of good codecs near 1."""
    if min(original.size) < similarity.MS_SSIM_MIN_SIDE:
        return math.nan
    loss = 1 - similarity.ms_ssim(*_arrays(original, decoded, "L"))
    return -10 * math.log10(loss) if loss > 1e-12 else math.inf


def _ssimulacra2(original: Image.Image, decoded: Image.Image) -> float:
    if min(original.size) < similarity.SSIMULACRA2_MIN_SIDE:
        return math.nan
    return similarity.ssimulacra2(*_arrays(original, decoded, "RGB"))


def _arrays(original: Image.Image, decoded: Image.Image, mode: str) -> tuple[Array, Array]:
    if original.size != decoded.size:
        raise OptionError(f"the pictures differ in size: {original.size} and {decoded.size}")
    return np.asarray(original.convert(mode)), np.asarray(decoded.convert(mode))


METRICS = {
    "psnr": Metric("PSNR, dB", _psnr),
    "ms-ssim": Metric("MS-SSIM, dB", _ms_ssim, similarity.MS_SSIM_MIN_SIDE),
    "ssimulacra2": Metric("SSIMULACRA 2", _ssimulacra2, similarity.SSIMULACRA2_MIN_SIDE),
}
