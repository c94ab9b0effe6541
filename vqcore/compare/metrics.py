"""Scores a decoded picture. Higher is better, and NaN means too small a picture for the metric."""

import io
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PIL import Image

from ..coding import targets

Score = Callable[[Image.Image, Image.Image], float]
# Five scales of an 11-pixel window.
_MS_SSIM_SIDE = 176
_SSIMULACRA2_SIDE = 8


class Metric(NamedTuple):
    """A score of an original and a decoded picture, and the libraries that compute it."""

    title: str
    score: Score
    libraries: tuple[str, ...] = ()


def _psnr(original: Image.Image, decoded: Image.Image) -> float:
    return targets.psnr(np.asarray(original), np.asarray(decoded))


def _ms_ssim(original: Image.Image, decoded: Image.Image) -> float:
    """Return the MS-SSIM of luma in dB, since the plain values of good codecs all lie near 1."""
    from sewar.full_ref import msssim

    if min(original.size) < _MS_SSIM_SIDE:
        return math.nan
    loss = 1 - float(msssim(*(np.asarray(image.convert("L")) for image in (original, decoded))))
    return -10 * math.log10(loss) if loss > 1e-12 else math.inf


def _ssimulacra2(original: Image.Image, decoded: Image.Image) -> float:
    from ssimulacra2 import compute_ssimulacra2

    if min(original.size) < _SSIMULACRA2_SIDE:
        return math.nan
    files = io.BytesIO(), io.BytesIO()
    original.save(files[0], "BMP")
    decoded.save(files[1], "BMP")
    return float(compute_ssimulacra2(*files))


METRICS = {
    "psnr": Metric("PSNR, dB", _psnr),
    "ms-ssim": Metric("MS-SSIM, dB", _ms_ssim, ("sewar",)),
    "ssimulacra2": Metric("SSIMULACRA 2", _ssimulacra2, ("ssimulacra2",)),
}
