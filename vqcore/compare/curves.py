"""Rate-distortion curves from real files, and the BD-rate between two of them."""

import io
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from ..arrays import Array
from ..coding.decoder import Decoder
from ..coding.encoder import encode
from .metrics import Score

Curve = list[tuple[float, float]]
"""Points of bits per pixel and score."""
RATES = (0.15, 2.0)
"""The bits per pixel that a BD-rate covers, unless told otherwise."""


class Setting(NamedTuple):
    """`VQI` or a format of Pillow's, the qualities that span its useful rates, and its options."""

    kind: str
    qualities: tuple[int, ...]
    options: dict[str, Any]

    def encode(self, image: Image.Image, quality: float) -> bytes:
        """The whole file."""
        if self.kind == "VQI":
            return encode(image, quality=quality, **self.options)
        aim: dict[str, Any] = {"quality": round(quality)}
        if self.kind == "JPEG2000":
            # It has no quality, only a ratio. This scale runs from 0.05 to 5 bits a pixel.
            bpp = 0.05 * 100 ** (quality / 100)
            aim = {"quality_layers": [8 * len(image.getbands()) / bpp]}
        stream = io.BytesIO()
        image.save(stream, self.kind, **aim, **self.options)
        return stream.getvalue()

    def decode(self, data: bytes, mode: str) -> Image.Image:
        """The picture in a file, in the mode of its original: WebP has no grey."""
        if self.kind == "VQI":
            means = {name: self.options.get(name) for name in ("model", "max_threads")}
            image = Decoder.open(data, **means).image()
        else:
            image = Image.open(io.BytesIO(data), formats=[self.kind])
            image.load()
        return image if image.mode == mode else image.convert(mode)


def curve(
    image: Image.Image, setting: Setting, score: Score, rates: tuple[float, float] = RATES
) -> Curve:
    """Bits per pixel and score, outward from the middle quality until `rates` is spanned."""

    def walk(qualities: Iterable[int], inside: Callable[[float], bool]) -> Curve:
        points = []
        for quality in qualities:
            data = setting.encode(image, quality)
            bpp = len(data) * 8 / (image.width * image.height)
            points.append((bpp, score(image, setting.decode(data, image.mode))))
            if not inside(bpp):
                break
        return points

    middle = len(setting.qualities) // 2
    lower = walk(setting.qualities[:middle][::-1], lambda bpp: bpp > rates[0])
    return lower[::-1] + walk(setting.qualities[middle:], lambda bpp: bpp < rates[1])


def bd_rate(peer: Curve, ours: Curve, rates: tuple[float, float] = RATES) -> float:
    """Bjontegaard's mean change of size in percent, over the scores both reach within `rates`.

    It is NaN where they share none.
    """
    curves = [_rising(points) for points in (peer, ours)]
    if any(len(logs) < 2 for logs, _ in curves):
        return math.nan
    ends = [
        _through(logs, scores)(np.clip(np.log(rates), logs[0], logs[-1])) for logs, scores in curves
    ]
    low, high = max(end[0] for end in ends), min(end[1] for end in ends)
    if high <= low:
        return math.nan
    before, after = (_through(scores, logs).integrate(low, high) for logs, scores in curves)
    return 100 * math.expm1((after - before) / (high - low))


def rate_at(points: Curve, score: float) -> float:
    """The bits per pixel at which a curve has this score, or NaN if it ends before that."""
    logs, scores = _rising(points)
    if not len(logs) or not scores[0] <= score <= scores[-1]:
        return math.nan
    return math.exp(_through(scores, logs)(score) if len(logs) > 1 else logs[0])


def _through(x: Array, y: Array) -> Any:
    from scipy.interpolate import PchipInterpolator  # Slow to import, and `vqi` imports this file.

    return PchipInterpolator(x, y)


def _rising(points: Curve) -> tuple[Array, Array]:
    kept: Curve = []
    for bpp, score in sorted(point for point in points if math.isfinite(point[1])):
        if not kept or (bpp > kept[-1][0] and score > kept[-1][1]):
            kept.append((bpp, score))
    return np.log([bpp for bpp, _ in kept]), np.array([score for _, score in kept])
