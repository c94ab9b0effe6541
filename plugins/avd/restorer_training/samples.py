"""Training samples: random crops, quantized with the tables of many kinds of JPEG encoder."""

import io
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from PIL import Image

from vqcore import Array
from vqcore.toolkit.dct import BLOCK_BASIS

from . import drawings
from .gradients import QuantizedCrops, plain_decode

SIDE = 64
_CROPS = 10
_DRAWINGS = 64
_DRAWN_SHARE = 0.12
_RADIUS = np.hypot(*np.indices((8, 8))).reshape(-1)


class RestorerSample(NamedTuple):
    """A quantized batch, and the original planes that are its target."""

    batch: QuantizedCrops
    truth: Array
    weights: Array
    """(crops): the inverse of the expected squared error, so that all qualities count equally."""


class CropSampler:
    """Draws samples from the given images and from synthetic drawings."""

    def __init__(self, pictures: Iterable[Array], rng: np.random.Generator) -> None:
        self._rng = rng
        self._pictures = [_ycbcr(pixels) for pixels in pictures]
        self._drawings = [_ycbcr(drawings.draw(rng)) for _ in range(_DRAWINGS)]
        self._standard = _standard_tables()

    def luma(self) -> RestorerSample:
        """Return a sample of luma crops."""
        truth = to_planes(np.stack([self._crop(SIDE, SIDE)[0] for _ in range(_CROPS)]))
        steps = np.stack([self._tables()[0] for _ in range(_CROPS)], axis=1)
        return _sample(quantize(truth, steps), truth, 60)

    def chroma(self) -> RestorerSample:
        """Return a sample of chroma crops, mostly subsampled, with decoded luma as the guide."""
        rng, truths, guides, steps = self._rng, [], [], []
        for _ in range(_CROPS):
            down, across = ((2, 2), (1, 2), (1, 1))[rng.choice(3, p=[0.7, 0.1, 0.2])]
            crop, tables = self._crop(SIDE * down, SIDE * across), self._tables()
            luma = from_planes(plain_decode(quantize(to_planes(crop[:1]), tables[:1].T)))[0]
            guides.append(_reduce(luma.clip(-128, 127), down, across))
            truths.append(np.rint(_reduce(crop[rng.integers(1, 3)], down, across)))
            steps.append(tables[1])
        truth = to_planes(np.stack(truths))
        batch = quantize(truth, np.stack(steps, axis=1))
        return _sample(batch._replace(guide=to_planes(np.stack(guides))), truth, 20)

    def _crop(self, height: int, width: int) -> Array:
        rng = self._rng
        source = self._drawings if rng.random() < _DRAWN_SHARE else self._pictures
        planes = source[rng.integers(len(source))]
        planes = planes.swapaxes(1, 2) if rng.random() < 0.25 else planes
        top, left = rng.integers(np.subtract(planes.shape[1:], (height, width)) + 1)
        down, across = rng.integers(2, size=2) * 2 - 1
        crop = planes[:, top : top + height, left : left + width][:, ::down, ::across]
        return crop.astype(np.float32) - 128

    def _tables(self) -> Array:
        """Return luma and chroma steps (2, 64), from the standard tables or from random ones."""
        rng = self._rng
        quality = rng.uniform(2, 100) if rng.random() < 0.85 else rng.uniform(88, 100)
        tables = self._standard
        if rng.random() < 0.25:
            growth = rng.uniform(0, 2.5) * (_RADIUS / 8) ** rng.uniform(0.7, 2)
            noise = rng.normal(0, rng.uniform(0, 0.25), (2, 64))
            tables = np.exp(rng.uniform(2.2, 3.4, (2, 1)) + growth + noise)
        scale = 50 / quality if quality < 50 else 2 - quality / 50
        return np.rint(tables * scale).clip(1, 255).astype(np.float32)


def to_planes(crops: Array) -> Array:
    """Convert crops (count, height, width) to the layout that `gradients` uses."""
    count, height, width = crops.shape
    blocks = crops.reshape(count, height // 8, 8, width // 8, 8)
    return np.ascontiguousarray(blocks.transpose(2, 4, 1, 3, 0))


def from_planes(planes: Array) -> Array:
    """The inverse of `to_planes`."""
    _, _, rows, columns, count = planes.shape
    return planes.transpose(4, 2, 0, 3, 1).reshape(count, rows * 8, columns * 8)


def quantize(planes: Array, steps: Array) -> QuantizedCrops:
    """Quantize planes as JPEG does, with tables (64, crops)."""
    coefficients = (BLOCK_BASIS @ planes.reshape(64, -1)).reshape(64, *planes.shape[2:])
    return QuantizedCrops(np.rint(coefficients / steps[:, None, None]), steps)


def _sample(batch: QuantizedCrops, truth: Array, contrast: float) -> RestorerSample:
    actual_error = np.square(plain_decode(batch) - truth).mean(axis=(0, 1, 2, 3))
    variances = (contrast / (0.1 + _RADIUS[:, None]) ** 1.6) ** 2
    expected_error = (1 / (12 / np.square(batch.steps) + 1 / variances)).mean(axis=0)
    return RestorerSample(batch, truth, (1 / (actual_error + expected_error)).astype(np.float32))


def _reduce(plane: Array, down: int, across: int) -> Array:
    parts = [plane[y::down, x::across] for y in range(down) for x in range(across)]
    return np.mean(parts, axis=0)


def _ycbcr(pixels: Array) -> Array:
    planes = np.asarray(Image.fromarray(pixels).convert("YCbCr")).transpose(2, 0, 1)
    missing = [(0, max(2 * SIDE - side, 0)) for side in planes.shape[1:]]
    return np.ascontiguousarray(np.pad(planes, [(0, 0), *missing], "symmetric"))


def _standard_tables() -> Array:
    stream = io.BytesIO()
    Image.new("RGB", (8, 8)).save(stream, "JPEG", quality=50)
    return np.array(list(vars(Image.open(stream))["quantization"].values()))
