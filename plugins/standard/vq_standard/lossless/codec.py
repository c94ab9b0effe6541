"""The codec class, which splits an image into tiles and codes them in parallel.

`docs/bitstreams/` defines the payloads: `lossless-2.md` that of a still image, `lossless-3.md` that
of a frame which is predicted from the previous one, and `lossless.md` that of version 1.
"""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

import vqcore
from vqcore import Array, Context, Model, option, toolkit

from .raster import tables

if TYPE_CHECKING:
    from .temporal.tile import PreviousFrame
    from .tile import TileOptions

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
    version = 3
    modes = ("1", "L", "LA", "P", "PA", "RGB", "RGBA", "CMYK", "I;16")
    sample_types: ClassVar[tuple[str, ...]] = ("uint8", "int8", "uint16", "int16")
    exact = True
    bounds_error = True
    trainer = "lbg"
    models = Path(__file__).parent / "models"
    Options = vqcore.Options
    TrainOptions = LosslessTrainOptions

    def for_version(self, version: int) -> vqcore.Codec:
        return {1: _Version1(), 3: _Version3()}.get(version, self)

    def version_for(self, options: vqcore.Options, model: Model | None) -> int:
        is_version_1 = model is not None and _FIRST_NETWORK not in model.arrays
        return 1 if is_version_1 and not options.max_error else 2

    def version_for_prediction(self, options: vqcore.Options, model: Model | None) -> int | None:
        return None if self.version_for(options, model) == 1 else 3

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
        return self._encode_samples(_to_samples(pixels, context), options, context)

    def _decode_tile(self, data: bytes, context: Context) -> Array:
        samples = np.empty(context.shape, _unsigned(context))
        self._decode_samples(data, np.atleast_3d(samples), context)
        return _to_pixels(samples, context)

    def _encode_samples(self, samples: Array, options: vqcore.Options, context: Context) -> bytes:
        from . import tile

        request = _tile_options(options, context)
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


class _Version3(Lossless):
    """Version 3 of the bitstream. Without a previous frame, it is the same as version 2.

    A tile may be predicted from any part of the previous frame, so it needs to know its place.
    """

    def encode(self, pixels: Array, options: vqcore.Options, context: Context) -> bytes:
        if context.previous is None:
            return super().encode(pixels, options, context)
        from . import predicted, tile

        model, request = context.model.prepared(tile.prepare), _tile_options(options, context)
        previous = source = _previous_frame(context.previous, context)
        if request.max_error and context.previous_source is not None:
            source = _previous_frame(context.previous_source, context)

        def encode_tile(area: toolkit.Rect) -> bytes:
            samples = _to_samples(np.ascontiguousarray(pixels[area.area]), context)
            frames = previous._replace(area=area), source._replace(area=area)
            return predicted.encode(samples, *frames, model, request)

        writer = toolkit.PayloadWriter()
        writer.parts(toolkit.map_threads(encode_tile, _tiles(context), context.max_threads))
        return writer.finish()

    def decode(self, payload: bytes, context: Context) -> Array:
        return self.decode_box(payload, context, (0, 0, context.width, context.height))

    def decode_box(self, payload: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
        if context.previous is None:
            return super().decode_box(payload, context, box)
        from . import predicted, tile

        model, previous = (
            context.model.prepared(tile.prepare),
            _previous_frame(context.previous, context),
        )
        grid, wanted = _tiles(context), toolkit.Rect.from_box(box)
        parts = dict(zip(grid, toolkit.PayloadReader(payload).parts(len(grid)), strict=True))
        samples = np.empty((*wanted.shape, *context.shape[2:]), _unsigned(context))

        def decode_tile(area: toolkit.Rect) -> None:
            decoded = np.empty((*area.shape, *context.shape[2:]), samples.dtype)
            predicted.decode(
                parts[area], np.atleast_3d(decoded), previous._replace(area=area), model
            )
            shared = area.intersection(wanted)
            samples[shared.area_in(wanted)] = decoded[shared.area_in(area)]

        needed = [area for area in grid if not area.intersection(wanted).is_empty]
        toolkit.map_threads(decode_tile, needed, context.max_threads)
        return _to_pixels(samples, context)


def _previous_frame(pixels: Array, context: Context) -> "PreviousFrame":
    from .temporal.tile import PreviousFrame

    samples = np.array(_to_samples(pixels, context), np.uint16, order="C")
    return PreviousFrame(
        samples, toolkit.Rect(0, 0, *samples.shape[:2]), 8 * context.dtype.itemsize
    )


def _tile_options(options: vqcore.Options, context: Context) -> "TileOptions":
    from .tile import TileOptions

    is_indexed = context.mode in ("1", "P", "PA")
    return TileOptions(options.effort, options.max_error or 0, _sign_bit(context), is_indexed)


def _to_samples(pixels: Array, context: Context) -> Array:
    """Return pixels as unsigned samples (height, width, bands)."""
    samples = np.atleast_3d(pixels.view(_unsigned(context)))
    return samples ^ sign_bit if (sign_bit := _sign_bit(context)) else samples


def _to_pixels(samples: Array, context: Context) -> Array:
    """Return unsigned samples in the image's own type. This may change them in place."""
    if sign_bit := _sign_bit(context):
        samples ^= sign_bit
        return samples.view(context.dtype)
    return samples.astype(context.dtype, copy=False)


def _tiles(context: Context) -> list[toolkit.Rect]:
    return toolkit.tiles(context.height, context.width, _tile_side(context))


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
