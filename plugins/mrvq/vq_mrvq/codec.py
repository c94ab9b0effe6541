"""The codec `mrvq`. Its kernels are imported on first use, so that listing codecs is quick."""

from functools import partial
from pathlib import Path

import vqcore
from vqcore import Array, Context, Model, toolkit
from vqcore.toolkit import drawing

from .model import LADDER
from .options import MRVQOptions, MRVQTrainOptions
from .training import train

# Tiles are large because the entropy coder restarts, or sends its tables again, in each one.
_TILE_SIDE = 2048


class MRVQ(vqcore.Codec):
    """Mean-removed VQ, with mean-only blocks and predicted means.

    Chuang, Hu, Lo, Chen and Wen, "Improved Mean-Removed Vector Quantization Scheme for Grayscale
    Image Coding".
    """

    name = "mrvq"
    entropy = "huffman"
    trainer = "lbg"
    models = Path(__file__).parent / "models"
    Options = MRVQOptions
    TrainOptions = MRVQTrainOptions

    def encode(self, pixels: Array, options: MRVQOptions, context: Context) -> bytes:
        from .encoder import encode_tile

        return toolkit.encode_tiles(partial(encode_tile, options), pixels, context, side=_TILE_SIDE)

    def decode(self, payload: bytes, context: Context) -> Array:
        from .decoder import decode_tile

        return toolkit.decode_tiles(decode_tile, payload, context, side=_TILE_SIDE)

    def decode_box(self, payload: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
        from .decoder import decode_tile

        return toolkit.decode_tiles(decode_tile, payload, context, side=_TILE_SIDE, box=box)

    def draw_payload(self, payload: bytes, context: Context) -> Array:
        from .decoder import draw_tile

        return toolkit.decode_tiles(draw_tile, payload, context, side=_TILE_SIDE, rgb=True)

    def draw_model(self, model: Model) -> Array:
        return drawing.codebook_sheets(LADDER.codebooks(model), offset=128)

    def train(
        self, pictures: vqcore.Pictures, options: MRVQTrainOptions, training: vqcore.Training
    ) -> Model:
        return Model(self.name, train(pictures, options, training))
