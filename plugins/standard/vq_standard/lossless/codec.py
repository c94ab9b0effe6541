"""The codec `lossless`: cuts a picture into tiles, and codes them on threads.

`docs/bitstreams/lossless-2.md` gives the payload, and `lossless.md` that of version 1.
"""

import math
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
        "Adapt the shipped networks, or build ones for any picture from nothing.",
        choices=("shipped", "scratch"),
    )
    codebook_size: int = option(
        64, "The number of contexts for flat and tiny pictures.", low=1, high=tables.MAX_CELLS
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
        is_old = model is not None and _FIRST_NETWORK not in model.arrays
        return 1 if is_old and not options.max_error else 2

    def default_model(self, options: object) -> Model:
        return self.shipped_model("version2.vqm")

    def encode(self, pixels: Array, options: vqcore.Options, context: Context) -> bytes:
        samples = np.atleast_3d(pixels.view(_unsigned(context)))
        if zero := _zero(context):
            samples = samples ^ zero
        parts = toolkit.map_threads(
            lambda place: self._encode_tile(samples[place.area], options, context),
            _tiles(context),
            context.max_threads,
        )
        writer = toolkit.PayloadWriter()
        writer.parts(parts)
        return writer.finish()

    def decode(self, payload: bytes, context: Context) -> Array:
        return self.decode_box(payload, context, (0, 0, context.width, context.height))

    def decode_box(self, payload: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
        places, (left, top, right, bottom) = _tiles(context), box
        parts = toolkit.PayloadReader(payload).parts(len(places))
        needed = {
            place: part
            for place, part in zip(places, parts, strict=True)
            if left - place.width < place.left < right and top - place.height < place.top < bottom
        }
        # These tiles make a rectangle, from the first one's corner to the last one's.
        first, last = min(needed), max(needed)
        size = last.top + last.height - first.top, last.left + last.width - first.left
        samples = np.empty((*size, *context.shape[2:]), _unsigned(context))

        def fill(place: toolkit.Tile) -> None:
            inside = place._replace(top=place.top - first.top, left=place.left - first.left)
            self._decode_tile(needed[place], np.atleast_3d(samples)[inside.area], context)

        toolkit.map_threads(fill, needed, context.max_threads)
        part = samples[top - first.top : bottom - first.top, left - first.left : right - first.left]
        if zero := _zero(context):
            part ^= zero
            return part.view(context.dtype)
        return part.astype(context.dtype, copy=False)

    def _encode_tile(self, samples: Array, options: vqcore.Options, context: Context) -> bytes:
        from . import tile

        is_indexed = context.mode in ("1", "P", "PA")
        request = tile.Request(options.effort, options.max_error or 0, _zero(context), is_indexed)
        return tile.encode(samples, context.model.prepared(tile.prepare), request)

    def _decode_tile(self, data: bytes, samples: Array, context: Context) -> None:
        from . import tile

        tile.decode(data, samples, context.model.prepared(tile.prepare))

    def train(
        self, pictures: vqcore.PictureSet, options: LosslessTrainOptions, training: vqcore.Training
    ) -> Model:
        from .training import train

        start = self.default_model(None) if options.start == "shipped" else None
        return train(self.name, pictures, start, options.codebook_size, options.seed, training)


class _Version1(Lossless):
    """It has only the raster methods, and so takes only Pillow's modes."""

    sample_types = ()
    bounds_error = False

    def _encode_tile(self, samples: Array, options: vqcore.Options, context: Context) -> bytes:
        from .raster import tile

        return tile.encode(samples, context.model.prepared(tables.read), options.effort)

    def _decode_tile(self, data: bytes, samples: Array, context: Context) -> None:
        from .raster import tile

        tile.decode(data, samples, context.model.prepared(tables.read))


def _tiles(context: Context) -> list[toolkit.Tile]:
    """Cut a picture so that no tile has more samples than one of four bands can."""
    side, bands = _SIDE, math.prod(context.shape[2:])
    while side * side * bands > _SIDE * _SIDE * _BANDS_AT_FULL_SIDE:
        side //= 2
    return toolkit.tiles(context.height, context.width, side)


def _unsigned(context: Context) -> type[np.unsignedinteger[Any]]:
    return np.uint8 if context.dtype.itemsize == 1 else np.uint16


def _zero(context: Context) -> int:
    """Return the sign bit of a signed type, or else 0. Flipping it keeps samples in their order."""
    return 1 << (8 * context.dtype.itemsize - 1) if context.dtype.kind == "i" else 0
