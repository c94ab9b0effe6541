"""The interface of a decoder that runs without Python, in WebAssembly and in C."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import FormatError
from ..format.modes import MODES
from ..models.model import Model


class PortableLayer(NamedTuple):
    """What a portable decoder knows about a payload. It is the `Context`, in integers."""

    height: int
    width: int
    mode: int
    """The mode's number in the file format: 0 for L, 1 for RGB, and so on."""
    bands: int
    sample_bytes: int
    version: int
    """The bitstream version of the payload."""

    @classmethod
    def of(cls, context: Any) -> PortableLayer:
        """Describe the payload of a `Context`."""
        bands, mode = (*context.shape, 1)[2], MODES.index(context.mode)
        return cls(
            context.height, context.width, mode, bands, context.dtype.itemsize, context.version
        )


class PortableDecoder(NamedTuple):
    """A whole decoder as a kernel that allocates nothing, which `vqi build-decoder` can link."""

    decode: Callable[..., int]
    """The kernel `decode(layer, payload, previous, tables, scratch, out)`.

    `payload` is a read-only uint8 array, and is untrusted. `out` is a uint8 array of shape (height,
    width, bytes in a pixel) to fill. `previous` is read-only and of the same shape, or is empty if
    the payload is not predicted. The result is 0, or n for the n-th of `errors`, counted from 1.
    """
    errors: Sequence[str] = ()
    """What can be wrong with a payload, each completing the words "the payload is damaged:"."""
    first_version: int = 1
    """The oldest bitstream version that it reads."""
    tables: Callable[[Model], tuple[Any, ...] | None] | None = None
    """Prepares a tuple of C-contiguous arrays, or of such tuples, from a model.

    All models must give the same types. None stands for a model that only older versions use.
    """
    scratch_types: Sequence[Any] = ()
    """The type of each array of working memory. It starts zeroed, and later holds old values."""
    scratch_shapes: Callable[[PortableLayer], tuple[tuple[int, ...], ...]] | None = None
    """A kernel that returns the shape of each of those arrays for a layer."""

    def run(self, payload: bytes, context: Any) -> Array:
        """Decode in Python, with the arguments and the result of `Codec.decode`."""
        layer = PortableLayer.of(context)
        out = np.empty((layer.height, layer.width, layer.bands * layer.sample_bytes), np.uint8)
        before = b"" if context.previous is None else context.previous.tobytes()
        previous = np.frombuffer(before, np.uint8).reshape(-1, *out.shape[1:])
        shapes = self.scratch_shapes(layer) if self.scratch_shapes else ()
        scratch = tuple(map(np.zeros, shapes, self.scratch_types))
        data = np.frombuffer(bytes(payload), np.uint8)
        if error := self.decode(layer, data, previous, self._tables_for(context), scratch, out):
            raise FormatError(f"the payload is damaged: {self.errors[error - 1]}")
        return out.view(context.dtype).reshape(context.shape)

    def _tables_for(self, context: Any) -> tuple[Any, ...]:
        if self.tables is None:
            return ()
        if (tables := context.model.prepared(self.tables)) is None:
            raise context.model.unfit("it is for an older version of the bitstream")
        return tables
