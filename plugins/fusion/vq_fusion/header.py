"""The header of a payload, which comes before the tiles."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from vqcore.toolkit import PayloadReader, PayloadWriter

from . import layout as L

ROTATION_BITS = 6
_ROTATION = struct.Struct("bb")
_SWITCHES = range(7, 12)  # the bits of the flags that hold the last five fields
_MAX_FLAGS = {1: 127, 2: 511, 3: 4095}  # by version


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
        writer = PayloadWriter()
        writer.number(self.step)
        flags = self.tune | (self.adaptive_step << 1) | (self.emphasis_strength << 2)
        switches = self.screen, self.unfiltered, self.textured, self.predicted, self.overlapped
        writer.number(flags | sum(on << bit for on, bit in zip(switches, _SWITCHES, strict=True)))
        if planes > 1:
            writer.raw(_ROTATION.pack(self.cosine, self.sine))
        writer.parts(streams)
        return writer.finish()

    @classmethod
    def read(cls, reader: PayloadReader, planes: int, version: int) -> "PayloadHeader":
        """Read the header from the start of a payload."""
        step = reader.number("the step", L.MIN_STEP, L.MAX_STEP)
        flags = reader.number("the flags", 0, _MAX_FLAGS[version])
        cosine, sine = (
            _ROTATION.unpack(reader.take(_ROTATION.size)) if planes > 1 else (1 << ROTATION_BITS, 0)
        )
        tune, adaptive_step, emphasis_strength = flags & 1, bool(flags & 2), (flags >> 2) & 31
        switches = [bool(flags >> bit & 1) for bit in _SWITCHES]
        return cls(step, tune, adaptive_step, emphasis_strength, cosine, sine, *switches)

    def to_rgb(self, colours: Sequence[Sequence[int]]) -> tuple[int, ...]:
        """Return the 3x3 matrix from planes to RGB, row by row.

        `colours` is the model's matrix for this tune, to which the chroma rotation is applied.
        """
        cosine, sine, half = self.cosine, self.sine, 1 << (ROTATION_BITS - 1)
        matrix: tuple[int, ...] = ()
        for luma, first, second in colours:
            matrix += (
                luma,
                (first * cosine + second * sine + half) >> ROTATION_BITS,
                (second * cosine - first * sine + half) >> ROTATION_BITS,
            )
        return matrix
