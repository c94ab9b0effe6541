"""Prepares the frames of a wide type for an exact codec, and encodes their planes as layers."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..format.header import bound_chunk
from ..format.layers import Layer
from ..format.modes import BANDS
from .assembly import Content
from .frame_store import LazyFrames, mapped
from .layers import CodecSetup
from .updates import LayerPixels, encode_layers
from .wide.choosing import candidate_maps
from .wide.chunk import chunk_of
from .wide.rounding import Rounding
from .wide.sample_map import SampleMap
from .wide.scales import Grid, bits_of

_TRIAL_FRAMES, _TRIAL_STRIPS, _TRIAL_SAMPLES = 3, 4, 1 << 15
_LEAST_STRIP_ROWS = 8
_LAYER_HEAD_BYTES = 16


def prepared(content: Content, bound: float, setup: CodecSetup) -> Content:
    """Round the frames within any bound, and choose one map for all of them."""
    dtype, chunks = content.stills[0].layout.dtype, [*content.chunks]
    frames: Sequence[Array] = mapped(lambda still: still.pixels, content.stills)
    changes = (np.count_nonzero(bits_of(a) != bits_of(b)) for a, b in itertools.pairwise(frames))
    new_samples = frames[0].size + int(sum(changes))
    grid = Grid(dtype, content.step) if content.step else None
    if bound:
        chunks.append(bound_chunk(bound, dtype))
        if rounding := Rounding.for_frames(frames, bound, content.no_data):
            frames, grid = mapped(rounding.apply, frames), rounding.grid
    samples, *others = candidate_maps(frames, grid, new_samples)
    if others:
        cost = functools.partial(_trial_bytes, frames, content.key_interval, setup)
        samples = min(samples, *others, key=cost)
    layers = functools.partial(_layers_of_frames, frames, samples, content.key_interval)
    return content._replace(chunks=[*chunks, chunk_of(samples)], own_layers=layers)


def _trial_bytes(
    frames: Sequence[Array], key_interval: int, setup: CodecSetup, samples: SampleMap
) -> float:
    """Estimate the bytes from one key frame to the next, by coding some rows of a few frames.

    A plane of holes pays where their edges would spoil good predictions. Large or unmoving holes
    are cheaper as one more code.
    """
    span = min(key_interval, len(frames))
    start = (len(frames) - (count := min(span, _TRIAL_FRAMES))) // 2
    rows = _trial_rows(len(frames[0]), frames[0][0].size)
    each_frame = (samples.to_planes(frames[start + index]) for index in range(count))
    parts = [[LayerPixels(plane[rows]) for plane in planes] for planes in each_frame]
    weights, total = [1.0] + [(span - 1) / max(count - 1, 1)] * (count - 1), 0.0
    for plane in zip(*parts, strict=True):
        layers = encode_layers(plane, BANDS, setup, key_interval)
        total += sum(w * len(layer.payload) for w, layer in zip(weights, layers, strict=True))
    return total + _LAYER_HEAD_BYTES * len(samples.plane_types)


def _trial_rows(height: int, row_samples: int) -> Array:
    """Return the rows of a few strips that are spread over a frame."""
    length = max(_TRIAL_SAMPLES // (_TRIAL_STRIPS * row_samples), _LEAST_STRIP_ROWS)
    period = math.ceil(height / _TRIAL_STRIPS)
    margin, places = (period - length) // 2, np.arange(height) % period
    return np.flatnonzero((places >= margin) & (places < margin + length))


def _layers_of_frames(
    frames: Sequence[Array], samples: SampleMap, key_interval: int, setup: CodecSetup
) -> Iterator[tuple[Layer, ...]]:
    """Yield each frame's layers, one for each plane."""
    # The planes are encoded in step, so each frame is mapped once.
    planes_of = functools.lru_cache(maxsize=1)(lambda index: samples.to_planes(frames[index]))

    def layers_of(plane: int) -> Iterator[Layer]:
        each_frame = LazyFrames(len(frames), lambda index: LayerPixels(planes_of(index)[plane]))
        return encode_layers(each_frame, BANDS, setup, key_interval)

    return zip(*map(layers_of, range(len(samples.plane_types))), strict=True)
