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
from ..optional import optional_imports
from .metrics import Score

Curve = list[tuple[float, float]]
"""A rate-distortion curve, as points of (bits per pixel, score)."""
RATES = (0.15, 2.0)
"""The default range of a BD-rate, in bits per pixel."""


class Setting(NamedTuple):
    """How one contender codes: its format, the qualities to try, and its encoder's options.

    `kind` is `VQI`, `JPEGXL` or the name of one of Pillow's formats.
    """

    kind: str
    qualities: tuple[int, ...]
    options: dict[str, Any]

    @property
    def is_lossless(self) -> bool:
        """Whether this setting is for a lossless comparison, which has no qualities."""
        return not self.qualities

    @property
    def decoder_keywords(self) -> dict[str, Any]:
        """The options that also apply when a `.vqi` file is decoded."""
        return {name: self.options.get(name) for name in ("model", "max_threads")}

    def encode(self, image: Image.Image, quality: float) -> bytes:
        """Return the whole file for an image at this quality."""
        if self.kind == "VQI":
            return encode(image, quality=quality, **self.options)
        if self.kind == "JPEGXL":
            with optional_imports("JPEG XL"):
                import imagecodecs

            return bytes(imagecodecs.jpegxl_encode(np.asarray(image), quality, **self.options))
        rate_options: dict[str, Any] = {"quality": round(quality)}
        if self.kind == "JPEG2000":
            # JPEG 2000 takes a compression ratio, so map qualities 0 to 100 onto 0.05 to 5 bpp.
            bpp = 0.05 * 100 ** (quality / 100)
            rate_options = {"quality_layers": [8 * len(image.getbands()) / bpp]}
        stream = io.BytesIO()
        image.save(stream, self.kind, **rate_options, **self.options)
        return stream.getvalue()

    def decode(self, data: bytes, mode: str) -> Image.Image:
        """Decode a file and convert it to the original's mode, since WebP has no grey mode."""
        if self.kind == "VQI":
            image = Decoder.open(data, **self.decoder_keywords).image()
        elif self.kind == "JPEGXL":
            with optional_imports("JPEG XL"):
                import imagecodecs

            image = Image.fromarray(imagecodecs.jpegxl_decode(data, numthreads=1))
        else:
            image = Image.open(io.BytesIO(data), formats=[self.kind])
            image.load()
        return image if image.mode == mode else image.convert(mode)


def curve(
    image: Image.Image, setting: Setting, score: Score, rates: tuple[float, float] = RATES
) -> Curve:
    """Measure a rate-distortion curve, from the middle quality outward until it spans `rates`."""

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
    """Return the Bjontegaard delta rate of `ours` against `peer`, in percent.

    This is the mean change of size over the scores that both curves reach within `rates`. It is NaN
    if the curves have no score in common.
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
    # It is slow to import, and `vqi` imports this file.
    with optional_imports("comparing curves"):
        from scipy.interpolate import PchipInterpolator

    return PchipInterpolator(x, y)


def _monotonic_points(points: Curve) -> tuple[Array, Array]:
    """Return the log rates and the scores, keeping only points at which both increase."""
    kept: Curve = []
    last_bpp = last_score = -math.inf
    for bpp, score in sorted((bpp, score) for bpp, score in points if math.isfinite(score)):
        if bpp > last_bpp and score > last_score:
            kept.append((bpp, score))
            last_bpp, last_score = bpp, score
    return np.log([bpp for bpp, _ in kept]), np.array([score for _, score in kept])
