"""The codec class, which splits an image into tiles and codes them in parallel.

`docs/bitstreams/` defines the payloads: `lossless-2.md` that of a still image, `lossless-3.md` that
of a frame which is predicted from the previous one, and `lossless.md` that of version 1.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np

import vqcore
from vqcore import Array, Context, Model, option, toolkit

from .raster import tables
from .samples import sign_bit, tile_side, to_samples

if TYPE_CHECKING:
    from .temporal.tile import PreviousFrame
    from .tile import TileOptions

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
    models = vqcore.ModelFolder(__file__)
    Options = vqcore.Options
    TrainOptions = LosslessTrainOptions
    _reads = 2
    """The version of the bitstream that this class decodes."""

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
        return self._decode(payload, context, None)

    def decode_box(self, payload: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
        return self._decode(payload, context, toolkit.Rect.from_box(box))

    def portable_decoder(self) -> "vqcore.PortableDecoder":
        from . import portable

        return portable.DECODER

    def _decode(self, payload: bytes, context: Context, box: "toolkit.Rect | None") -> Array:
        return _decoder()(payload, context, self._reads, box)

    def _encode_tile(self, options: vqcore.Options, pixels: Array, context: Context) -> bytes:
        return self._encode_samples(to_samples(pixels, context), options, context)

    def _encode_samples(self, samples: Array, options: vqcore.Options, context: Context) -> bytes:
        from . import model_tables, tile

        request = _tile_options(options, context)
        return tile.encode(samples, context.model.prepared(model_tables.read), request)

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
    _reads = 1

    def _encode_samples(self, samples: Array, options: vqcore.Options, context: Context) -> bytes:
        from .raster import tile

        return tile.encode(samples, context.model.prepared(tables.read), options.effort)


class _Version3(Lossless):
    """Version 3 of the bitstream. Without a previous frame, it is the same as version 2.

    A tile may be predicted from any part of the previous frame, so it needs to know its place.
    """

    _reads = 3

    def encode(self, pixels: Array, options: vqcore.Options, context: Context) -> bytes:
        if context.previous is None:
            return super().encode(pixels, options, context)
        from . import model_tables, predicted

        model, request = context.model.prepared(model_tables.read), _tile_options(options, context)
        previous = source = _previous_frame(context.previous, context)
        if request.max_error and context.previous_source is not None:
            source = _previous_frame(context.previous_source, context)

        def encode_tile(area: toolkit.Rect) -> bytes:
            samples = to_samples(np.ascontiguousarray(pixels[area.area]), context)
            frames = previous._replace(area=area), source._replace(area=area)
            return predicted.encode(samples, *frames, model, request)

        writer = toolkit.PayloadWriter()
        grid = toolkit.tiles(context.height, context.width, _tile_side(context))
        writer.parts(toolkit.map_threads(encode_tile, grid, context.max_threads))
        return writer.finish()


def _tile_side(context: Context) -> int:
    return tile_side((*context.shape, 1)[2])


def _previous_frame(pixels: Array, context: Context) -> "PreviousFrame":
    from .temporal.tile import PreviousFrame

    samples = np.array(to_samples(pixels, context), np.uint16, order="C")
    return PreviousFrame(
        samples, toolkit.Rect(0, 0, *samples.shape[:2]), 8 * context.dtype.itemsize
    )


def _tile_options(options: vqcore.Options, context: Context) -> "TileOptions":
    from .tile import TileOptions

    is_indexed = context.mode in ("1", "P", "PA")
    return TileOptions(options.effort, options.max_error or 0, sign_bit(context), is_indexed)


@cache
def _decoder() -> Callable[..., Array]:
    """Import the decoder on first use. An import statement would slow each small image."""
    from . import image

    return image.decode
