"""Encodes every frame with one codec setup, and assembles the layers and chunks into a file."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ..format import container, metadata
from ..format.container import Container
from ..format.header import STACK_CHUNK, bound_chunk
from ..format.layers import CodedFrame, Layer
from ..format.metadata import Chunk
from ..format.modes import WITHOUT_ALPHA
from . import transparent_fill
from .frame_store import mapped
from .layers import CodecSetup
from .previews import PreviewMaker
from .stills import Still
from .updates import LayerPixels, encode_layers


class Content(NamedTuple):
    """Everything that goes into a file: its frames, their durations, metadata and a preview."""

    stills: Sequence[Still]
    durations: list[int]
    key_interval: int
    chunks: list[Chunk]
    preview: PreviewMaker
    is_stack: bool
    no_data: float | None = None
    """The value that marks a missing sample. Under `max_error`, no sample may gain or lose it."""
    step: float | None = None
    """For a wide type, the step of a grid that the caller has rounded most samples to."""
    own_layers: Callable[[CodecSetup], Iterator[tuple[Layer, ...]]] | None = None
    """Encodes the layers of each frame, if those are not its colour and alpha."""

    @property
    def area(self) -> int:
        """The number of pixels in all frames."""
        return len(self.stills) * math.prod(self.stills[0].size)

    def with_each_frame(self, change: Callable[[Still], Still]) -> "Content":
        """Return the same content with a change that is made to each frame when that is read."""
        return self._replace(stills=mapped(change, self.stills))

    def layers(
        self, pixels_of: Callable[[Still], LayerPixels], mode: str, setup: CodecSetup
    ) -> Iterator[Layer]:
        """Encode a part of each frame, such as its alpha, as a layer of this mode."""
        return encode_layers(mapped(pixels_of, self.stills), mode, setup, self.key_interval)


class OverBudgetError(Exception):
    """The file would be larger than the caller has use for."""


def assemble(
    content: Content,
    setup: CodecSetup,
    alpha_layers: Callable[[], Sequence[Layer]],
    model: list[Chunk],
    budget: float = math.inf,
) -> bytes:
    """Return the bytes of a complete file.

    `alpha_layers` encodes each frame's alpha as a layer of its own. `model` is the chunk of an
    embedded model, or is empty. Payloads of more than `budget` bytes raise an `OverBudgetError`.
    """
    first, frames, payload_bytes = content.stills[0], [], 0
    each_frame = _layers_of_frames(content, setup, alpha_layers)
    for layers, duration in zip(each_frame, content.durations, strict=True):
        frames.append(CodedFrame(layers, duration))
        payload_bytes += sum(len(layer.payload) for layer in layers)
        if payload_bytes > budget:
            raise OverBudgetError
    chunks = content.chunks + metadata.colour_chunks(first.palette, first.transparency) + model
    if content.is_stack:
        chunks.append(Chunk(STACK_CHUNK, b""))
    if setup.max_error and not setup.is_exact:
        chunks.append(bound_chunk(setup.max_error, first.layout.dtype))
    chunks += content.preview.chunks(first, payload_bytes + sum(len(data) for _, data in chunks))
    return container.write(Container(*first.size, first.mode, (*frames,), (*chunks,), first.layout))


def _layers_of_frames(
    content: Content, setup: CodecSetup, alpha_layers: Callable[[], Sequence[Layer]]
) -> Iterator[tuple[Layer, ...]]:
    if content.own_layers is not None:
        return content.own_layers(setup)
    mode = content.stills[0].mode
    if mode not in WITHOUT_ALPHA or (setup.is_exact and mode in setup.codec.modes):
        return zip(content.layers(lambda still: LayerPixels(still.pixels), mode, setup))
    colours = content.layers(lambda still: _colour_of(still, setup), WITHOUT_ALPHA[mode], setup)
    return zip(colours, alpha_layers(), strict=True)


def _colour_of(still: Still, setup: CodecSetup) -> LayerPixels:
    colour = still.pixels[..., :3] if still.mode == "RGBA" else still.pixels[..., 0]
    if setup.keeps_hidden_colour:
        return LayerPixels(colour)
    alpha = still.pixels[..., -1]
    return LayerPixels(transparent_fill.inpaint_transparent(colour, alpha), alpha)
