"""The codec class, which checks the options and turns chunks into files and back."""

import asyncio
import copy
import dataclasses
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..coding.decoder import Decoder
from ..coding.encoder import Encoder
from ..errors import OptionError
from ..fields import Field, suggest
from ..format.limits import MAX_PIXELS_IN_ALL_FRAMES
from ..format.modes import BANDS, STORED_TYPES
from ..optional import optional_imports
from ..plugin.options import MAX_ERROR, Options, checked_bound
from .layout import ChunkLayout, length_of_axis
from .rounding import rounded

with optional_imports("the Zarr codec"):
    from zarr.abc.codec import ArrayBytesCodec

_NAME = "vqi"
_FIELDS = {
    "max_error": MAX_ERROR._replace(default=0),
    "band_axis": Field("band_axis", int, None),
    "effort": Options.fields()["effort"]._replace(default=None),
}
_LEAST_AXES = 3
_SAMPLES_FOR_A_THREAD = 1 << 13


@dataclasses.dataclass(frozen=True, kw_only=True)
class VqiCodec(ArrayBytesCodec):
    """Stores each chunk as a `.vqi` file of plain bands.

    No sample is off by more than `max_error`, however often its chunk is rewritten. `band_axis` is
    the array's axis that holds the bands. If it is None, the shortest of a chunk's last three axes
    is used.
    """

    max_error: float = 0
    band_axis: int | None = None
    effort: int | None = None
    _bands: int | None = dataclasses.field(default=None, init=False, repr=False)
    """The length of a chunk's `band_axis` before any transpose, which a codec cannot see."""
    _has_seen_grid: bool = dataclasses.field(default=False, init=False, repr=False, compare=False)
    """Whether `_bands` comes from the grid of chunks, which is never transposed."""

    is_fixed_size = False

    def __post_init__(self) -> None:
        for name, field in _FIELDS.items():
            object.__setattr__(self, name, field.check(getattr(self, name)))
        object.__setattr__(self, "max_error", checked_bound(self.max_error))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        given = data.get("configuration") or {}
        if unknown := given.keys() - _FIELDS.keys():
            name = min(unknown)
            raise OptionError(f"codec vqi has no option {name!r}{suggest(name, list(_FIELDS))}")
        return cls(**given)

    def to_dict(self) -> dict[str, Any]:
        given = {name: value for name in _FIELDS if (value := getattr(self, name)) is not None}
        return {"name": _NAME, "configuration": given}

    def evolve_from_array_spec(self, array_spec: Any) -> Self:
        # Unlike `validate`, this is called for a codec within shards too.
        dtype = array_spec.dtype.to_native_dtype().name
        if dtype not in STORED_TYPES:
            raise OptionError(f"codec vqi takes {', '.join(STORED_TYPES)}, not {dtype}")
        if dtype == "bool" and self.max_error >= 1:
            raise OptionError("max_error does not apply to bool, whose values are not shades")
        evolved = copy.copy(self)
        # Newer versions of Zarr transpose this shape, so it is used only for lack of the grid.
        if not self._has_seen_grid:
            evolved._note_shape(array_spec.shape)
        return evolved

    def validate(self, *, shape: tuple[int, ...], dtype: Any, chunk_grid: Any) -> None:
        if (chunk := getattr(chunk_grid, "chunk_shape", None)) is not None:
            if math.prod(chunk) > MAX_PIXELS_IN_ALL_FRAMES:
                raise OptionError(
                    f"chunks of {chunk} are past the limit of {MAX_PIXELS_IN_ALL_FRAMES} samples"
                )
            self._note_shape(chunk)
            object.__setattr__(self, "_has_seen_grid", True)

    def _note_shape(self, shape: tuple[int, ...]) -> None:
        axis, count = self.band_axis, max(len(shape), _LEAST_AXES)
        if axis is not None and not -count <= axis < count:
            raise OptionError(f"band_axis={axis} is no axis of an array of {len(shape)} dimensions")
        object.__setattr__(self, "_bands", length_of_axis(shape, axis))

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError("a chunk's size depends on its content")

    async def _encode_single(self, chunk_array: Any, chunk_spec: Any) -> Any:
        chunk = chunk_array.as_numpy_array()
        data = await _run(chunk.size, self._encode, chunk, chunk_spec.fill_value)
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        chunk = np.empty(chunk_spec.shape, chunk_spec.dtype.to_native_dtype())
        await _run(chunk.size, self._decode_into, chunk_bytes.to_bytes(), chunk)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk)

    def _encode(self, chunk: Array, fill_value: Any) -> bytes:
        layout = ChunkLayout.for_writing(chunk.shape, self.band_axis, self._bands)
        samples = np.require(layout.to_image(chunk), chunk.dtype.name, ["C", "A"])
        samples, step = rounded(samples, self.max_error, fill_value)
        # One thread is enough, since Zarr and Dask already code chunks in parallel.
        encoder = Encoder(lossless=True, stack=layout.is_stack, effort=self.effort, max_threads=1)
        return encoder.encode_content(encoder.content_of(samples, BANDS)._replace(step=step))

    def _decode_into(self, data: bytes, chunk: Array) -> None:
        decoder = Decoder.open(data, max_threads=1)
        layout = ChunkLayout.of_file(decoder.header, chunk.shape, chunk.dtype.name, self.band_axis)
        layout.fill(chunk, decoder.pixels())


async def _run(samples: int, work: Callable[..., Any], *arguments: Any) -> Any:
    """Code a chunk on a thread, unless it is so small that threads would only queue for the GIL."""
    if samples < _SAMPLES_FOR_A_THREAD:
        return work(*arguments)
    return await asyncio.to_thread(work, *arguments)
