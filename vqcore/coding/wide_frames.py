"""Prepares the frames of a wide type for an exact codec, and encodes their planes as layers."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..format.container import bound_chunk
from ..format.layers import REPEAT, Layer
from ..format.limits import MAX_BANDS
from ..format.modes import BANDS
from .assembly import Content
from .frame_store import LazyFrames, mapped
from .layers import CodecSetup
from .updates import LayerPixels, encode_layers
from .wide.choosing import choose_map
from .wide.chunk import chunk_of
from .wide.rounding import Rounding
from .wide.sample_map import SampleMap
from .wide.scales import Grid, bits_of

_SLAB_SAMPLES = 1 << 20
_LEAST_DEPTH = 4
_LEAST_CHANGED_SHARE = 0.25


def prepared(content: Content, bound: float | None, key_interval: int | None) -> Content:
    """Round the frames within any bound, and choose their map. `key_interval` is the user's."""
    dtype, chunks, depth = content.stills[0].layout.dtype, [*content.chunks], 1
    frames: Sequence[Array] = mapped(lambda still: still.pixels, content.stills)
    changes = [np.count_nonzero(bits_of(a) != bits_of(b)) for a, b in itertools.pairwise(frames)]
    grid = Grid(dtype, content.step) if content.step else None
    if bound:
        chunks.append(bound_chunk(bound, dtype))
        if rounding := Rounding.for_frames(frames, bound, content.no_data):
            frames, grid = mapped(rounding.apply, frames), rounding.grid
    samples = choose_map(frames, grid, frames[0].size + int(sum(changes)))
    # Exact samples that fit in one plane are coded as the same ones of a narrow type would be.
    if content.is_stack and (grid or samples.low_bits):
        depth = _slab_depth(frames, int(min(changes, default=0)), key_interval or MAX_BANDS)
    samples = dataclasses.replace(samples, depth=depth)
    layers = functools.partial(_layers_of_frames, frames, samples, content.key_interval)
    return content._replace(chunks=[*chunks, chunk_of(samples)], own_layers=layers)


def _slab_depth(frames: Sequence[Array], fewest_changes: int, most: int) -> int:
    """Return how many slices to code together, as the bands of one image.

    A codec learns too little from one small slice, and a smooth field is predicted much better from
    several slices than from one. Slices that change only in parts are cheaper as updates.
    """
    bands = np.atleast_3d(frames[0]).shape[2]
    most = min(most, len(frames), MAX_BANDS // bands, _SLAB_SAMPLES // frames[0].size)
    if most < _LEAST_DEPTH or fewest_changes < _LEAST_CHANGED_SHARE * frames[0].size:
        return 1
    return math.ceil(len(frames) / math.ceil(len(frames) / most))


def _layers_of_frames(
    frames: Sequence[Array], samples: SampleMap, key_interval: int, setup: CodecSetup
) -> Iterator[tuple[Layer, ...]]:
    """Yield each frame's layers, one for each plane. A slab's later frames repeat its first's."""
    depth, count = samples.depth, math.ceil(len(frames) / samples.depth)
    # The planes are encoded in step, so each slab is made once.
    slab = functools.lru_cache(maxsize=1)(functools.partial(_planes_of_slab, frames, samples))

    def layers_of(plane: int) -> Iterator[Layer]:
        slabs = LazyFrames(count, lambda index: LayerPixels(slab(index)[plane]))
        return encode_layers(slabs, BANDS, setup, key_interval if depth == 1 else 1)

    each_slab = zip(*map(layers_of, range(len(samples.plane_types))), strict=True)
    for start, layers in zip(range(0, len(frames), depth), each_slab, strict=True):
        yield layers
        repeats = tuple(Layer(layer.coding, b"", REPEAT) for layer in layers)
        yield from itertools.repeat(repeats, min(depth, len(frames) - start) - 1)


def _planes_of_slab(frames: Sequence[Array], samples: SampleMap, index: int) -> list[Array]:
    if samples.depth == 1:
        return samples.to_planes(frames[index])
    height, width, bands = np.atleast_3d(frames[0]).shape
    planes = [np.zeros((height, width, samples.depth, bands), t) for t in samples.plane_types]
    for place, number in enumerate(range(len(frames))[index * samples.depth :][: samples.depth]):
        for plane, part in zip(planes, samples.to_planes(frames[number]), strict=True):
            plane[:, :, place] = np.atleast_3d(part)
    return [plane.reshape(height, width, -1) for plane in planes]
