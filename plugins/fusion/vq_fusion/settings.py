"""What a payload says before its tiles."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from vqcore.toolkit import PayloadReader, PayloadWriter

from . import layout as L

TURN_BITS = 6
_TURN = struct.Struct("bb")
_MAX_FLAGS = {1: 127, 2: 511}  # by version


class Settings(NamedTuple):
    """The settings of one picture."""

    step: int  # in 1/128 of a grey level
    tune: int
    varied: bool  # whether regions have steps of their own
    softness: int  # 0 to 31: how much coarser fine detail is
    cosine: int = 1 << TURN_BITS  # with `sine`, it rotates and scales the two chroma planes
    sine: int = 0
    screen: bool = False  # whether blocks may be copied, or painted from a palette
    unfiltered: bool = False  # whether the post-filter is left out

    def payload(self, planes: int, streams: Sequence[bytes]) -> bytes:
        """Return the payload of these settings and each tile's bytes."""
        writer = PayloadWriter()
        writer.number(self.step)
        flags = self.tune | (self.varied << 1) | (self.softness << 2)
        writer.number(flags | (self.screen << 7) | (self.unfiltered << 8))
        if planes > 1:
            writer.raw(_TURN.pack(self.cosine, self.sine))
        writer.parts(streams)
        return writer.finish()

    @classmethod
    def read(cls, reader: PayloadReader, planes: int, version: int) -> "Settings":
        """Read the settings at the start of a payload."""
        step = reader.number("the step", L.MIN_STEP, L.MAX_STEP)
        flags = reader.number("the flags", 0, _MAX_FLAGS[version])
        cosine, sine = _TURN.unpack(reader.take(_TURN.size)) if planes > 1 else (1 << TURN_BITS, 0)
        tune, varied, softness = flags & 1, bool(flags & 2), (flags >> 2) & 31
        return cls(step, tune, varied, softness, cosine, sine, bool(flags & 128), bool(flags & 256))

    def to_rgb(self, colours: Sequence[Sequence[int]]) -> tuple[int, ...]:
        """Return the 3x3 matrix from planes to RGB, row by row, given the model's for this tune."""
        cosine, sine, half = self.cosine, self.sine, 1 << (TURN_BITS - 1)
        matrix: tuple[int, ...] = ()
        for luma, first, second in colours:
            matrix += (
                luma,
                (first * cosine + second * sine + half) >> TURN_BITS,
                (second * cosine - first * sine + half) >> TURN_BITS,
            )
        return matrix
