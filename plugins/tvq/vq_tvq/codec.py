"""The codec `tvq`. Its kernels are imported on first use, so that listing codecs is quick."""

from functools import partial

import vqcore
from vqcore import Array, Context, toolkit

from .options import TVQOptions

# Tiles are large because each one sends its own mixtures and trains its own codebooks.
_TILE_SIDE = 2048


class TVQ(vqcore.Codec):
    """VQ of DCT coefficients, with codebooks that encoder and decoder train on synthetic data.

    Comaniciu and Grisel, "Image Coding using Transform Vector Quantization with Training Set
    Synthesis".
    """

    name = "tvq"
    block = 8
    Options = TVQOptions

    def encode(self, pixels: Array, options: TVQOptions, context: Context) -> bytes:
        from .encoder import encode_tile

        return toolkit.encode_tiles(partial(encode_tile, options), pixels, context, side=_TILE_SIDE)

    def decode(self, payload: bytes, context: Context) -> Array:
        from .decoder import decode_tile

        return toolkit.decode_tiles(decode_tile, payload, context, side=_TILE_SIDE)

    def decode_box(self, payload: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
        from .decoder import decode_tile

        return toolkit.decode_tiles(decode_tile, payload, context, side=_TILE_SIDE, box=box)

    def draw_payload(self, payload: bytes, context: Context) -> Array:
        """Draw each block in a hue that shows its class."""
        from .decoder import draw_tile

        return toolkit.decode_tiles(draw_tile, payload, context, side=_TILE_SIDE, rgb=True)
