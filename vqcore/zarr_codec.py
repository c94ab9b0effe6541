"""The array-to-bytes codec `vqi` for Zarr 3, which finds it by its entry point."""

import asyncio
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from .arrays import Array
from .coding.decoder import Decoder
from .coding.encoder import encode
from .coding.rounding import round_within
from .coding.stills import mode_of
from .errors import FormatError, OptionError
from .fields import Field, suggest
from .format.modes import BANDS, SAMPLE_TYPES
from .plugin.options import Options

try:
    from zarr.abc.codec import ArrayBytesCodec
except ImportError as error:
    raise ImportError(
        'the Zarr codec needs Zarr 3: run `pip install ".[zarr]"` in vqcore\'s checkout'
    ) from error

__all__ = ["VqiCodec"]
_NAME = "vqi"
_FIELDS = {
    "max_error": Options.fields()["max_error"]._replace(default=0),
    "band_axis": Field("band_axis", int, None),
    "effort": Options.fields()["effort"]._replace(default=None),
}
_AXES = 3
# Common "no data" values. A codec cannot read xarray's `_FillValue`, which is an attribute.
_NO_DATA_MARKERS = frozenset({-9999, -999, -99, -1, 0, 999, 9999})


@dataclass(frozen=True, kw_only=True)
class VqiCodec(ArrayBytesCodec):
    """Stores each chunk as a `.vqi` file of plain bands.

    No sample is off by more than `max_error`, however often its chunk is rewritten. `band_axis` is
    the array's axis that holds the bands. If it is None, the shortest of a chunk's last three axes
    is used.
    """

    max_error: int = 0
    band_axis: int | None = None
    effort: int | None = None

    is_fixed_size = False

    def __post_init__(self) -> None:
        for name, field in _FIELDS.items():
            object.__setattr__(self, name, field.check(getattr(self, name)))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        given = data.get("configuration") or {}
        if unknown := given.keys() - _FIELDS.keys():
            name = min(unknown)
            raise OptionError(f"codec vqi has no option {name!r}{suggest(name, list(_FIELDS))}")
        return cls(**given)

    def to_dict(self) -> dict[str, Any]:
        given = {name: value for name, value in asdict(self).items() if value is not None}
        return {"name": _NAME, "configuration": given}

    def evolve_from_array_spec(self, array_spec: Any) -> Self:
        # Unlike `validate`, this is called for a codec within shards too.
        dtype = array_spec.dtype.to_native_dtype().name
        if dtype not in SAMPLE_TYPES:
            raise OptionError(f"codec vqi takes {', '.join(SAMPLE_TYPES)}, not {dtype}")
        return self

    def validate(self, *, shape: tuple[int, ...], dtype: Any, chunk_grid: Any) -> None:
        if (chunk := getattr(chunk_grid, "chunk_shape", None)) is not None:
            empty = np.broadcast_to(np.uint8(0), chunk)
            mode_of(self._as_image(empty).shape, "uint8", BANDS)

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError("a chunk's size depends on its content")

    async def _encode_single(self, chunk_array: Any, chunk_spec: Any) -> Any:
        chunk = chunk_array.as_numpy_array()
        data = await asyncio.to_thread(self._encode, chunk, int(chunk_spec.fill_value))
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        chunk = np.empty(chunk_spec.shape, chunk_spec.dtype.to_native_dtype())
        await asyncio.to_thread(self._decode_into, chunk_bytes.to_bytes(), chunk)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk)

    def _encode(self, chunk: Array, fill_value: int) -> bytes:
        picture = _rounded(self._as_image(chunk), self.max_error, fill_value)
        # One thread is enough, since Zarr and Dask already code chunks in parallel.
        return encode(picture, mode=BANDS, lossless=True, effort=self.effort, max_threads=1)

    def _decode_into(self, data: bytes, chunk: Array) -> None:
        decoder, picture = Decoder.open(data, max_threads=1), self._as_image(chunk)
        found, wanted = decoder.header, (picture.dtype.name, picture.shape)
        if (found.dtype, found.shape) != wanted:
            raise FormatError(
                f"the chunk holds {found.dtype} {found.shape}, not {wanted[0]} {wanted[1]}"
            )
        picture[...] = decoder.pixels()

    def _as_image(self, chunk: Array) -> Array:
        """Return a view of a chunk with the shape (height, width) or (height, width, bands)."""
        leading = max(chunk.ndim - _AXES, 0)
        if chunk.ndim < 2 or {*chunk.shape[:leading]} - {1}:
            raise OptionError(
                "codec vqi takes chunks of 2 or 3 dimensions, leading axes of length 1 aside, "
                f"and not of shape {chunk.shape}"
            )
        axis, count = self.band_axis, leading + _AXES
        if axis is not None and not -count <= axis < count:
            raise OptionError(f"band_axis={axis} is no axis of chunks of shape {chunk.shape}")
        if chunk.ndim == 2:
            return chunk
        cube = chunk[(0,) * leading]
        # If `band_axis` names a leading axis of length 1, choose the axis as if it were not set.
        if axis is None or axis % count < leading:
            axis = leading + int(np.argmin(cube.shape))
        picture = np.moveaxis(cube, axis % count - leading, -1)
        return picture[..., 0] if picture.shape[2] == 1 else picture


def _rounded(samples: Array, max_error: int, fill_value: int) -> Array:
    """Quantise within `max_error`, and leave unchanged every value that may mean "no data".

    Zarr rewrites a whole chunk to change part of it, so the errors of a lossy codec would
    accumulate. This rounding is idempotent: a sample either stays exact or moves to a value that
    later roundings leave alone.
    """
    if not max_error:
        return samples
    limits = np.iinfo(samples.dtype)
    # netCDF's default marker is one above the type's minimum.
    special = _NO_DATA_MARKERS | {fill_value, limits.min, limits.min + 1, limits.max}
    rounded = round_within(samples, max_error, fill_value, special)
    # An unknown marker would be the least or greatest value, so both extremes stay exact. Known
    # markers are excluded first, because the fill value that pads a chunk may lie further out.
    ordinary = samples[~np.isin(samples, list(special))]
    if not ordinary.size:
        return samples
    least, greatest = ordinary.min(), ordinary.max()
    is_inside = (np.minimum(samples, rounded) > least) & (np.maximum(samples, rounded) < greatest)
    return np.where(is_inside, rounded, samples)
