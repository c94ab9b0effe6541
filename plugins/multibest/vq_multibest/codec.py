"""The codec `multibest`. Modules that need numba are imported on first use."""

from functools import partial
from pathlib import Path

import vqcore
from vqcore import Array, Context, Model, toolkit
from vqcore.toolkit import drawing

from .model import read_codebooks
from .options import MultiBestOptions, MultiBestTrainOptions, resolve_options


class MultiBest(vqcore.Codec):
    """VQ that interpolates between two or more codewords, on a quadtree of 16×16 and 8×8 blocks."""

    name = "multibest"
    block = 16
    entropy = "range"
    trainer = "som"
    models = Path(__file__).parent / "models"
    Options = MultiBestOptions
    TrainOptions = MultiBestTrainOptions

    def encode(self, pixels: Array, options: MultiBestOptions, context: Context) -> bytes:
        from .encoder import encode_tile

        return toolkit.encode_tiles(partial(encode_tile, resolve_options(options)), pixels, context)

    def decode(self, payload: bytes, context: Context) -> Array:
        from .decoder import decode_tile

        return toolkit.decode_tiles(decode_tile, payload, context)

    def decode_box(self, payload: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
        from .decoder import decode_tile

        return toolkit.decode_tiles(decode_tile, payload, context, box=box)

    def draw_payload(self, payload: bytes, context: Context) -> Array:
        from .decoder import draw_tile

        return toolkit.decode_tiles(draw_tile, payload, context, rgb=True)

    def draw_model(self, model: Model) -> Array:
        books = zip((16, 8), model.prepared(read_codebooks), strict=True)
        return drawing.codebook_sheets({toolkit.Shape(n, len(b)): b for n, b in books}, offset=128)

    def train(
        self, pictures: vqcore.Pictures, options: MultiBestTrainOptions, training: vqcore.Training
    ) -> Model:
        from .training import train

        return train(pictures, options, training).model()
