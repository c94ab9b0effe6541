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
        from . import tile

        prepared = context.model.prepared(tables.read)
        places = toolkit.tiles(context.height, context.width, _SIDE)
        parts = toolkit.PayloadReader(payload).parts(len(places))
        shape, dtype = context.shape, context.dtype
        samples = np.empty((*shape, 1)[:3], np.uint16 if dtype == np.uint16 else np.uint8)
        toolkit.map_threads(
            lambda index: tile.decode(parts[index], samples[places[index].area], prepared),
            range(len(places)),
            context.max_threads,
        )
        return samples.reshape(shape).astype(dtype, copy=False)

    def train(
        self, pictures: vqcore.PictureSet, options: LosslessTrainOptions, training: vqcore.Training
    ) -> Model:
        from .training import train

        return train(self.name, pictures, options.codebook_size, options.seed, training)
