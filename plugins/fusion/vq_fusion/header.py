"""The header of a payload, which comes before the tiles. `decode.payload` reads it."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from vqcore import toolkit

ROTATION_BITS = 6
_ROTATION = struct.Struct("bb")
FIRST_SWITCH = 7
"""The bit of the flags from which the last five fields of the header follow."""


class PayloadHeader(NamedTuple):
    """The coding parameters of one image."""

    step: int  # the quantizer step, in 1/128 of a grey level
    tune: int
    adaptive_step: bool  # whether each region has its own step
    emphasis_strength: int  # 0 to 31: how much coarser high frequencies are quantized
    cosine: int = 1 << ROTATION_BITS  # with `sine`, it rotates and scales the two chroma planes
    sine: int = 0
    screen: bool = False  # whether blocks may use block copy and palettes
    unfiltered: bool = False  # whether the post-filter is turned off
    textured: bool = False  # whether tiles may have synthetic texture
    predicted: bool = False  # whether the tiles hold a residual, after a motion field
    overlapped: bool = False  # whether the blocks of that field are blended

    def payload(self, planes: int, streams: Sequence[bytes]) -> bytes:
        """Return the payload that consists of this header, any motion field, and each tile."""
        writer = toolkit.PayloadWriter()
        writer.number(self.step)
        flags = self.tune | (self.adaptive_step << 1) | (self.emphasis_strength << 2)
        switches = self.screen, self.unfiltered, self.textured, self.predicted, self.overlapped
        writer.number(flags | sum(on << bit for bit, on in enumerate(switches, FIRST_SWITCH)))
        if planes > 1:
            writer.raw(_ROTATION.pack(self.cosine, self.sine))
        writer.parts(streams)
        return writer.finish()
