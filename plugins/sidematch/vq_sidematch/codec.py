"""The codec `sidematch`. Modules that need numba are imported on first use."""

from functools import partial
from pathlib import Path

import vqcore
from vqcore import Array, Context, Model, toolkit
from vqcore.toolkit import drawing

from .layout import SIDES
from .options import SideMatchOptions, SideMatchTrainOptions


class SideMatch(vqcore.Codec):
    """Smooth side-match classified VQ with variable block size.

    Yang and Tseng, "Image Coding by Using Smooth Side-Match Classified Vector Quantizer with
    Variable Block Size".
    """

    name = "sidematch"
    block = 16
    entropy = "range"
    trainer = "lbg"
    models = Path(__file__).parent / "models"
    Options = SideMatchOptions
    TrainOptions = SideMatchTrainOptions

    def encode(self, pixels: Array, options: SideMatchOptions, context: Context) -> bytes:
        from .encoder import encode_tile

        return toolkit.encode_tiles(partial(encode_tile, options), pixels, context)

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
        from .model import read_codebooks

        words = [book.words for book in model.prepared(read_codebooks).levels]
        books = {toolkit.Shape(n, len(w)): w for n, w in zip(SIDES, words, strict=True)}
        # With a predictor, codewords are signed residuals, so zero is drawn as mid-grey.
        return drawing.codebook_sheets(books, offset=128 * ("predictor/4" in model.arrays))

    def train(
        self, pictures: vqcore.Pictures, options: SideMatchTrainOptions, training: vqcore.Training
    ) -> Model:
        from .training import train

        return train(pictures, options, training).model()
