"""The codec `tvq`. Its kernels are imported on first use, to keep listing quick."""

from functools import partial

import vqcore
from vqcore import Array, Context, toolkit

from .options import TVQOptions

# Large, since each tile sends mixtures and trains codebooks of its own.
_TILE = 2048


class TVQ(vqcore.Codec):
    """VQ of DCT coefficients, with codebooks that both ends train on synthesized vectors.

    Comaniciu and Grisel, "Image Coding using Transform Vector Quantization with Training Set
    Synthesis".
    """

    name = "tvq"
    block = 8
    Options = TVQOptions

    def encode(self, pixels: Array, options: TVQOptions, context: Context) -> bytes:
        from .encoder import encode_tile

        return toolkit.encode_tiles(partial(encode_tile, options), pixels, context, side=_TILE)

    def decode(self, payload: bytes, context: Context) -> Array:
        from .decoder import decode_tile

        return toolkit.decode_tiles(decode_tile, payload, context, side=_TILE)

    def decode_box(self, payload: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
        from .decoder import decode_tile

        return toolkit.decode_tiles(decode_tile, payload, context, side=_TILE, box=box)

    def draw_payload(self, payload: bytes, context: Context) -> Array:
        """Each block in the hue of its class."""
        from .decoder import draw_tile

        return toolkit.decode_tiles(draw_tile, payload, context, side=_TILE, rgb=True)
