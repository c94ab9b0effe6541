"""Encodes one layer of every frame: whole in key frames, and otherwise only where it changed."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..format.layers import REPEAT, Layer, Update
from ..format.modes import LAYOUTS, PixelLayout
from ..geometry import Rect
from .layer_forms import LayerSetting
from .layer_reader import LayerReader
from .layers import CodecSetup, Reference, encode_layer

ANIMATION_KEY_INTERVAL = 100
PAGE_KEY_INTERVAL = 16
"""Slices and pages are read out of order more often than the frames of an animation."""


class LayerPixels(NamedTuple):
    """One frame's colour or alpha."""

    pixels: Array
    alpha: Array | None = None
    """If given, a change of colour where this is zero is invisible, and need not be stored."""


def encode_layers(
    frames: Sequence[LayerPixels], mode: str, setup: CodecSetup, key_interval: int
) -> Iterator[Layer]:
    """Yield a layer for each frame. No frame needs more than `key_interval` payloads to decode."""
    if len(frames) == 1 or key_interval == 1:
        return (encode_layer(frame.pixels, mode, setup) for frame in frames)
    return map(_UpdateEncoder(mode, setup, key_interval).encode, frames)


def changed_area(before: Array, frame: LayerPixels) -> Rect | None:
    """Return the smallest rectangle that holds every visible change, or None if there is none."""
    differs = np.atleast_3d(before != frame.pixels)
    if frame.alpha is not None:
        differs &= frame.alpha[..., None] != 0
    rows = np.flatnonzero(differs.reshape(len(differs), -1).any(axis=1))
    if not rows.size:
        return None
    top, bottom = int(rows[0]), int(rows[-1]) + 1
    columns = np.flatnonzero(np.any(np.any(differs[top:bottom], axis=0), axis=-1))
    return Rect.from_box((int(columns[0]), top, int(columns[-1]) + 1, bottom))


class _UpdateEncoder:
    """Encodes successive frames, and keeps track of what a decoder has by then."""

    _source: Array
    """The pixels from which the decoder's current frame was coded."""
    _decoded: Array
    """The decoder's current frame. It is kept only for a lossy codec that predicts from it."""

    def __init__(self, mode: str, setup: CodecSetup, key_interval: int) -> None:
        self._mode, self._setup, self._key_interval = mode, setup, key_interval
        self._predicting = setup.predicting()
        self._keeps_decoded = self._predicting is not None and not setup.is_exact
        self._last: Layer | None = None
        self._payloads_since_key = 0

    def encode(self, frame: LayerPixels) -> Layer:
        """Return the next frame's layer."""
        whole = Rect(0, 0, *frame.pixels.shape[:2])
        area = whole if self._last is None else changed_area(self._source, frame)
        if area is None:
            assert self._last is not None
            return Layer(self._last.coding, b"", REPEAT)
        is_due = self._last is None or self._payloads_since_key >= self._key_interval
        if is_due or (area == whole and self._predicting is None):
            self._last = self._key_layer(frame.pixels)
        else:
            self._last = self._update(frame.pixels[area.area], area)
        return self._last

    def _key_layer(self, pixels: Array) -> Layer:
        reference = None if self._predicting is None else Reference()
        layer = encode_layer(pixels, self._mode, self._setup, reference)
        self._source, self._payloads_since_key = pixels.copy(), 1
        if self._keeps_decoded:
            self._decoded = self._decode(layer, self._setup, pixels, None).copy()
        return layer

    def _update(self, pixels: Array, area: Rect) -> Layer:
        source = self._source[area.area]
        if self._predicting is None:
            layer = encode_layer(pixels, self._mode, self._setup)
        else:
            previous = self._decoded[area.area] if self._keeps_decoded else source
            layer = encode_layer(pixels, self._mode, self._predicting, Reference(previous, source))
            if self._keeps_decoded:
                previous[...] = self._decode(layer, self._predicting, pixels, previous)
        source[...] = pixels
        self._payloads_since_key += 1
        return layer._replace(update=Update(area, is_predicted=self._predicting is not None))

    def _decode(
        self, layer: Layer, setup: CodecSetup, pixels: Array, previous: Array | None
    ) -> Array:
        layout = LAYOUTS.get(self._mode) or PixelLayout.of(pixels.dtype.name, pixels.shape)
        what = layer.coding, (pixels.shape[0], pixels.shape[1]), self._mode, layout
        how = setup.codec, setup.model, setup.entropy, setup.options.max_threads
        return LayerReader(layer.payload, LayerSetting(*what, *how, False), previous).decode(None)
