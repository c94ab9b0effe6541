"""Encodes every frame with one codec setup, and assembles the layers and chunks into a file."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..format import container, metadata, wire
from ..format.container import BOUND_CHUNK, Chunk, CodedFrame, Container, Layer
from ..format.modes import WITHOUT_ALPHA
from . import transparent_fill
from .layers import CodecSetup, encode_layer
from .previews import PreviewMaker
from .stills import Still


class Content(NamedTuple):
    """Everything that goes into a file: its frames, their durations, metadata and a preview."""

    stills: Sequence[Still]
    durations: list[int]
    chunks: list[Chunk]
    preview: PreviewMaker
    no_data: int | None = None
    """The value that marks a missing sample. Under `max_error`, no sample may gain or lose it."""

    @property
    def area(self) -> int:
        """The number of pixels in all frames."""
        return len(self.stills) * math.prod(self.stills[0].size)


def assemble(
    content: Content, setup: CodecSetup, alpha_of: Callable[[int], Layer], model: list[Chunk]
) -> bytes:
    """Return the bytes of a complete file.

    `alpha_of(index)` encodes a frame's alpha as a layer of its own. `model` is the chunk of an
    embedded model, or is empty.
    """
    first, frames = content.stills[0], []
    has_one_layer = first.mode not in WITHOUT_ALPHA or (
        setup.is_exact and first.mode in setup.codec.modes
    )
    for index, still in enumerate(content.stills):
        layers = (
            (encode_layer(still.pixels, still.mode, setup),)
            if has_one_layer
            else (_colour_layer(still, setup), alpha_of(index))
        )
        frames.append(CodedFrame(layers, content.durations[index]))
    chunks = content.chunks + metadata.colour_chunks(first.palette, first.transparency) + model
    if setup.max_error and not setup.is_exact:
        chunks.append(bound_chunk(setup.max_error))
    quality = 100 if setup.codec.exact else setup.options.quality
    chunks += content.preview.chunks(first, len(frames[0].layers[0].payload), quality)
    return container.write(Container(*first.size, first.mode, (*frames,), (*chunks,), first.layout))


def bound_chunk(max_error: int) -> Chunk:
    """Return the chunk that states the bound on a file's error."""
    return Chunk(BOUND_CHUNK, wire.number(max_error))


def _colour_layer(still: Still, setup: CodecSetup) -> Layer:
    pixels = still.pixels[..., :3] if still.mode == "RGBA" else still.pixels[..., 0]
    if not setup.keeps_hidden_colour:
        pixels = transparent_fill.inpaint_transparent(pixels, still.pixels[..., -1])
    return encode_layer(pixels, WITHOUT_ALPHA[still.mode], setup)
