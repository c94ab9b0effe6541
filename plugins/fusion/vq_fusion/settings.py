"""What a payload says before its tiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import PayloadReader, PayloadWriter

from . import layout as L


class Settings(NamedTuple):
    """The settings of one picture."""

    step: int  # in 1/128 of a grey level
    tune: int
    varied: bool  # whether regions have steps of their own
    softness: int  # 0 to 31: how much coarser fine detail is
    cosine: int = 64  # with `sine`, in 1/64: turns and scales the two chroma planes
    sine: int = 0

    def payload(self, planes: int, streams: Sequence[bytes]) -> bytes:
        """This settings, and then each tile's bytes."""
        writer = PayloadWriter()
        writer.number(self.step)
        writer.number(self.tune | (self.varied << 1) | (self.softness << 2))
        if planes > 1:
            writer.raw(np.array([self.cosine, self.sine], np.int8).tobytes())
        writer.parts(streams)
        return writer.finish()

    @classmethod
    def read(cls, reader: PayloadReader, planes: int) -> "Settings":
        """The settings at the start of a payload."""
        step = reader.number("the step", L.MIN_STEP, L.MAX_STEP)
        flags = reader.number("the flags", 0, 127)
        turn = np.frombuffer(reader.take(2), np.int8).tolist() if planes > 1 else ()
        return cls(step, flags & 1, bool(flags & 2), flags >> 2, *turn)

    def to_rgb(self, colours: Array) -> Array:
        """The int32 matrix from planes to RGB, given the model's for each tune."""
        turn = np.array([[64, 0, 0], [0, self.cosine, -self.sine], [0, self.sine, self.cosine]])
        return ((colours[self.tune] @ turn + 32) >> 6).astype(np.int32)
