"""The options of `avd`, and the quantization table that they select."""

import numpy as np

import vqcore
from vqcore import Array, option

# The paper's Table I: twice the AC steps that JPEG suggests for luma.
_WEIGHTS = np.array(
    [
        [16, 22, 20, 32, 48, 80, 102, 122],
        [24, 24, 28, 38, 52, 116, 120, 110],
        [28, 26, 32, 48, 80, 114, 138, 112],
        [28, 34, 44, 58, 102, 174, 160, 124],
        [36, 44, 74, 112, 136, 218, 206, 154],
        [48, 70, 110, 128, 162, 208, 226, 184],
        [98, 128, 156, 174, 206, 242, 240, 202],
        [144, 184, 190, 196, 224, 200, 206, 198],
    ]
).reshape(-1)


class AVDOptions(vqcore.PlaneOptions):
    scale: float | None = option(
        None, "The paper's quantizer scale q, in place of quality.", low=0.01, high=20
    )


class AVDTrainOptions(vqcore.TrainOptions):
    scale: float | None = option(
        None, "Train only for this quantizer scale; for four scales if not set.", low=0.01, high=20
    )
    vector_size: int = option(
        14, "The side of a code vector; 8 does not overlap.", choices=(8, 10, 12, 14, 16)
    )
    cycles: int = option(10, "The most cycles through all codebooks.", low=1, high=100)
    tolerance: float = option(
        0.005, "Stop when a cycle lowers the error by less than this fraction.", low=0, high=1
    )


def steps_at(scale: float) -> Array:
    """Return the 64 steps at the paper's quantizer scale q, clipped to baseline JPEG's 8 bits."""
    steps = _WEIGHTS * scale
    steps[0] = min(16, 32 * scale)
    return np.rint(steps).clip(1, 255).astype(np.int32)


def scale_of(options: AVDOptions) -> float:
    """Return the paper's q. A quality maps to the same AC steps as in libjpeg."""
    if options.scale is None:
        return 25 / max(options.quality, 1) if options.quality < 50 else 1 - options.quality / 100
    if options.bpp is not None or options.psnr is not None:
        raise vqcore.OptionError("scale fixes the size of the file: give it without bpp or psnr")
    return options.scale
