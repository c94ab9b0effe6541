"""Prepares the frames of a wide type for an exact codec, and encodes their planes as layers."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..format.container import bound_chunk
from ..format.layers import Layer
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


def prepared(content: Content, bound: float) -> Content:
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
    samples = choose_map(frames, grid, new_samples)
    layers = functools.partial(_layers_of_frames, frames, samples, content.key_interval)
    return content._replace(chunks=[*chunks, chunk_of(samples)], own_layers=layers)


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
