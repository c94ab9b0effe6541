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
    """A format, the qualities that span its useful rates, and its options.

    The format is `VQI`, `JPEGXL` or one of Pillow's.
    """

    kind: str
    qualities: tuple[int, ...]
    options: dict[str, Any]

    @property
    def is_lossless(self) -> bool:
        """Whether it is for a lossless comparison, which has no qualities."""
        return not self.qualities

    @property
    def decoder_keywords(self) -> dict[str, Any]:
        """Those of its options that decoding a `.vqi` file takes too."""
        return {name: self.options.get(name) for name in ("model", "max_threads")}

    def encode(self, image: Image.Image, quality: float) -> bytes:
        """Return the whole file for a picture at this quality."""
        if self.kind == "VQI":
            return encode(image, quality=quality, **self.options)
        if self.kind == "JPEGXL":
            import imagecodecs

            return bytes(imagecodecs.jpegxl_encode(np.asarray(image), quality, **self.options))
        rate_options: dict[str, Any] = {"quality": round(quality)}
        if self.kind == "JPEG2000":
            # It has no quality, only a ratio. This scale runs from 0.05 to 5 bits a pixel.
            bpp = 0.05 * 100 ** (quality / 100)
            rate_options = {"quality_layers": [8 * len(image.getbands()) / bpp]}
        stream = io.BytesIO()
        image.save(stream, self.kind, **rate_options, **self.options)
        return stream.getvalue()

    def decode(self, data: bytes, mode: str) -> Image.Image:
        """Decode a file to the mode of its original, since WebP has no grey mode."""
        if self.kind == "VQI":
            image = Decoder.open(data, **self.decoder_keywords).image()
        elif self.kind == "JPEGXL":
            import imagecodecs

            image = Image.fromarray(imagecodecs.jpegxl_decode(data, numthreads=1))
        else:
            image = Image.open(io.BytesIO(data), formats=[self.kind])
            image.load()
        return image if image.mode == mode else image.convert(mode)


def curve(
    image: Image.Image, setting: Setting, score: Score, rates: tuple[float, float] = RATES
) -> Curve:
    """Measure (bpp, score) outward from the middle quality, until the points span `rates`."""

    def walk(qualities: Iterable[int], inside: Callable[[float], bool]) -> Curve:
        points = []
        for quality in qualities:
            data = setting.encode(image, quality)
            bpp = len(data) * 8 / (image.width * image.height)
            points.append((bpp, score(image, setting.decode(data, image.mode))))
            if not inside(bpp):
                break
        return points

    lowest, highest = rates
    middle = len(setting.qualities) // 2
    lower = walk(setting.qualities[:middle][::-1], lambda bpp: bpp > lowest)
    return lower[::-1] + walk(setting.qualities[middle:], lambda bpp: bpp < highest)


def bd_rate(peer: Curve, ours: Curve, rates: tuple[float, float] = RATES) -> float:
    """Return Bjontegaard's mean change of size in percent, over the common scores within `rates`.

    It is NaN if the curves have no score in common.
    """
    curves = [_monotonic_points(points) for points in (peer, ours)]
    if any(len(logs) < 2 for logs, _ in curves):
        return math.nan
    ends = [
        _interpolant(logs, scores)(np.clip(np.log(rates), logs[0], logs[-1]))
        for logs, scores in curves
    ]
    low, high = max(first for first, _ in ends), min(last for _, last in ends)
    if high <= low:
        return math.nan
    before, after = (_interpolant(scores, logs).integrate(low, high) for logs, scores in curves)
    return 100 * math.expm1((after - before) / (high - low))


def rate_at(points: Curve, score: float) -> float:
    """Return the bits per pixel at which a curve has this score, or NaN if it never does."""
    logs, scores = _monotonic_points(points)
    if not len(logs) or not scores[0] <= score <= scores[-1]:
        return math.nan
    return math.exp(_interpolant(scores, logs)(score) if len(logs) > 1 else logs[0])


def _interpolant(x: Array, y: Array) -> Any:
    from scipy.interpolate import PchipInterpolator  # Slow to import, and `vqi` imports this file.

    return PchipInterpolator(x, y)


def _monotonic_points(points: Curve) -> tuple[Array, Array]:
    """Return the log rates and the scores of the points at which both rise."""
    kept: Curve = []
    last_bpp = last_score = -math.inf
    for bpp, score in sorted((bpp, score) for bpp, score in points if math.isfinite(score)):
        if bpp > last_bpp and score > last_score:
            kept.append((bpp, score))
            last_bpp, last_score = bpp, score
    return np.log([bpp for bpp, _ in kept]), np.array([score for _, score in kept])
