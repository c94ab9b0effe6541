"""The codec `lossless`: cuts a picture into tiles, and codes them on threads.

`docs/bitstreams/lossless.md` gives the payload.
"""

from pathlib import Path

import numpy as np

import vqcore
from vqcore import Array, Context, Model, option, toolkit

from . import tables

_SIDE = 1024


class LosslessTrainOptions(vqcore.TrainOptions):
    codebook_size: int = option(64, "The number of contexts.", low=1, high=tables.MAX_CELLS)


class Lossless(vqcore.Codec):
    """Exact: prediction, with contexts found by vector-quantizing the neighbourhood."""

    name = "lossless"
    modes = ("1", "L", "LA", "P", "PA", "RGB", "RGBA", "CMYK", "I;16")
    exact = True
    trainer = "lbg"
    models = Path(__file__).parent / "models"
    Options = vqcore.Options
    TrainOptions = LosslessTrainOptions

    def encode(self, pixels: Array, options: vqcore.Options, context: Context) -> bytes:
        from . import tile

        prepared = context.model.prepared(tables.read)
        samples = np.atleast_3d(pixels.view(np.uint8) if context.mode == "1" else pixels)
        parts = toolkit.map_threads(
            lambda place: tile.encode(samples[place.area], prepared, options.effort),
            toolkit.tiles(context.height, context.width, _SIDE),
            context.max_threads,
        )
        writer = toolkit.PayloadWriter()
        writer.parts(parts)
        return writer.finish()

    def decode(self, payload: bytes, context: Context) -> Array:
        return self.decode_box(payload, context, (0, 0, context.width, context.height))

    def decode_box(self, payload: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
        from . import tile

        prepared, (left, top, right, bottom) = context.model.prepared(tables.read), box
        places = toolkit.tiles(context.height, context.width, _SIDE)
        parts = toolkit.PayloadReader(payload).parts(len(places))
        needed = {
            place: part
            for place, part in zip(places, parts, strict=True)
            if left - place.width < place.left < right and top - place.height < place.top < bottom
        }
        # These tiles make a rectangle, from the first one's corner to the last one's.
        first, last = min(needed), max(needed)
        size = last.top + last.height - first.top, last.left + last.width - first.left
        bands, is_deep = context.shape[2:], context.dtype == np.uint16
        samples = np.empty((*size, *bands), np.uint16 if is_deep else np.uint8)

        def fill(place: toolkit.Tile) -> None:
            inside = place._replace(top=place.top - first.top, left=place.left - first.left)
            tile.decode(needed[place], np.atleast_3d(samples)[inside.area], prepared)

        toolkit.map_threads(fill, needed, context.max_threads)
        part = samples[top - first.top : bottom - first.top, left - first.left : right - first.left]
        return part.astype(context.dtype, copy=False)

    def train(
        self, pictures: vqcore.PictureSet, options: LosslessTrainOptions, training: vqcore.Training
    ) -> Model:
        from .training import train

        return train(self.name, pictures, options.codebook_size, options.seed, training)
