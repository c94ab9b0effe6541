"""The codec class, which splits an image into tiles and codes them in parallel.

`docs/bitstreams/lossless-2.md` defines the payload, and `lossless.md` defines that of version 1.
"""

import math
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

import vqcore
from vqcore import Array, Context, Model, option, toolkit

from .raster import tables

_SIDE = 1024
_BANDS_AT_FULL_SIDE = 4
_FIRST_NETWORK = "1/reach"


class LosslessTrainOptions(vqcore.TrainOptions):
    start: str = option(
        "shipped",
        "Fine-tune the shipped networks, or train general-purpose ones from scratch.",
        choices=("shipped", "scratch"),
    )
    codebook_size: int = option(
        64, "The number of contexts for flat and tiny images.", low=1, high=tables.MAX_CELLS
    )


class Lossless(vqcore.Codec):
    """Exact, or within a bound: prediction, with a small network that learns as it codes."""

    name = "lossless"
    version = 2
    modes = ("1", "L", "LA", "P", "PA", "RGB", "RGBA", "CMYK", "I;16")
    sample_types: ClassVar[tuple[str, ...]] = ("uint8", "int8", "uint16", "int16")
    exact = True
    bounds_error = True
    trainer = "lbg"
    models = Path(__file__).parent / "models"
    Options = vqcore.Options
    TrainOptions = LosslessTrainOptions

    def for_version(self, version: int) -> vqcore.Codec:
        return _Version1() if version == 1 else self

    def version_for(self, options: vqcore.Options, model: Model | None) -> int:
        is_version_1 = model is not None and _FIRST_NETWORK not in model.arrays
        return 1 if is_version_1 and not options.max_error else 2

    def default_model(self, options: object) -> Model:
        return self.shipped_model("v2.vqm")

    def encode(self, pixels: Array, options: vqcore.Options, context: Context) -> bytes:
        encode, side = partial(self._encode_tile, options), _tile_side(context)
        return toolkit.encode_tiles(encode, pixels, context, side=side, multiple=1)

    def decode(self, payload: bytes, context: Context) -> Array:
        side = _tile_side(context)
        return toolkit.decode_tiles(self._decode_tile, payload, context, side=side, multiple=1)

    def decode_box(self, payload: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
        return toolkit.decode_tiles(
            self._decode_tile, payload, context, side=_tile_side(context), multiple=1, box=box
        )

    def _encode_tile(self, options: vqcore.Options, pixels: Array, context: Context) -> bytes:
        samples = np.atleast_3d(pixels.view(_unsigned(context)))
        if sign_bit := _sign_bit(context):
            samples = samples ^ sign_bit
        return self._encode_samples(samples, options, context)

    def _decode_tile(self, data: bytes, context: Context) -> Array:
        samples = np.empty(context.shape, _unsigned(context))
        self._decode_samples(data, np.atleast_3d(samples), context)
        if sign_bit := _sign_bit(context):
            samples ^= sign_bit
            return samples.view(context.dtype)
        return samples.astype(context.dtype, copy=False)

    def _encode_samples(self, samples: Array, options: vqcore.Options, context: Context) -> bytes:
        from . import tile

        is_indexed = context.mode in ("1", "P", "PA")
        request = tile.TileOptions(
            options.effort, options.max_error or 0, _sign_bit(context), is_indexed
        )
        return tile.encode(samples, context.model.prepared(tile.prepare), request)

    def _decode_samples(self, data: bytes, samples: Array, context: Context) -> None:
        from . import tile

        tile.decode(data, samples, context.model.prepared(tile.prepare))

    def train(
        self, pictures: vqcore.PictureSet, options: LosslessTrainOptions, training: vqcore.Training
    ) -> Model:
        from .training import train

        start = self.default_model(None) if options.start == "shipped" else None
        return train(self.name, pictures, start, options.codebook_size, options.seed, training)


class _Version1(Lossless):
    """Version 1 of the bitstream, with only the raster methods and only Pillow's modes."""

    sample_types = ()
    bounds_error = False

    def _encode_samples(self, samples: Array, options: vqcore.Options, context: Context) -> bytes:
        from .raster import tile

        return tile.encode(samples, context.model.prepared(tables.read), options.effort)

    def _decode_samples(self, data: bytes, samples: Array, context: Context) -> None:
        from .raster import tile

        tile.decode(data, samples, context.model.prepared(tables.read))


def _tile_side(context: Context) -> int:
    """Return the largest side of a tile. It shrinks for many bands, to bound a tile's samples."""
    side, bands = _SIDE, math.prod(context.shape[2:])
    while side * side * bands > _SIDE * _SIDE * _BANDS_AT_FULL_SIDE:
        side //= 2
    return side


def _unsigned(context: Context) -> type[np.unsignedinteger[Any]]:
    return np.uint8 if context.dtype.itemsize == 1 else np.uint16


def _sign_bit(context: Context) -> int:
    """Return the sign bit of a signed sample type, or 0 for an unsigned one.

    Flipping that bit maps signed samples to unsigned ones in the same order.
    """
    return 1 << (8 * context.dtype.itemsize - 1) if context.dtype.kind == "i" else 0
