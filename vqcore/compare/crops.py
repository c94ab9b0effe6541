"""Crops the same region from each contender's decoded image, at equal file size."""

import base64
import contextlib
import functools
import io
import math

import numpy as np
from PIL import Image

from ..coding.targets import fit_bpp
from ..errors import TargetError
from ..geometry import Rect
from .curves import Setting
from .metrics import METRICS
from .results import Crop

_SIDE = 192


def most_detailed_crop(image: Image.Image) -> Rect:
    """Find the square with the most local contrast, which is where codecs differ most."""
    width, height = min(image.width, _SIDE), min(image.height, _SIDE)
    grey = np.asarray(image.convert("L"), np.int16)

    def detail(corner: tuple[int, int]) -> int:
        left, top = corner
        part = grey[top:, left:][:height:2, :width:2]
        return int(np.abs(part[1:, 1:] - part[:-1, :-1]).sum())

    lefts = range(0, image.width - width + 1, _SIDE // 3)
    tops = range(0, image.height - height + 1, _SIDE // 3)
    left, top = max(((left, top) for top in tops for left in lefts), key=detail)
    return Rect(top, left, height, width)


def as_png(image: Image.Image, part: Rect) -> str:
    """Return a region of an image as a base64-encoded PNG."""
    stream = io.BytesIO()
    image.crop(part.box).save(stream, "PNG")
    return base64.b64encode(stream.getvalue()).decode()


def crop_at(image: Image.Image, setting: Setting, bpp: float, part: Rect) -> Crop:
    """Crop the best file that fits in `bpp`, or the smallest file if none fits."""
    area, has_integer_quality = (
        image.width * image.height,
        setting.kind not in ("VQI", "JPEG2000", "JPEGXL"),
    )
    encode = functools.cache(functools.partial(setting.encode, image))
    data = None
    with contextlib.suppress(TargetError):
        data = fit_bpp(
            lambda quality: encode(round(quality) if has_integer_quality else quality), bpp, area
        )
    data = data or encode(0)
    decoded = setting.decode(data, image.mode)
    psnr = METRICS["psnr"].score(image, decoded)
    return Crop(
        bytes=len(data),
        bpp=len(data) * 8 / area,
        psnr=psnr if math.isfinite(psnr) else None,
        png=as_png(decoded, part),
    )
