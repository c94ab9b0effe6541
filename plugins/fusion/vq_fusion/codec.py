"""The codec `fusion`. Its kernels are imported on first use, to keep listing quick."""

import functools
from collections.abc import Callable
from pathlib import Path

import vqcore
from vqcore import Array, Context, Model, option


class FusionOptions(vqcore.Options):
    tune: str | None = option(
        None,
        "Spend bits for the eye, or for squared error; visual unless psnr is the target.",
        choices=("visual", "psnr"),
    )


class FusionTrainOptions(vqcore.TrainOptions):
    start: str = option(
        "shipped",
        "Adapt the shipped model, or start from nothing, which takes far longer.",
        choices=("shipped", "scratch"),
    )
    rounds: int | None = option(
        None, "Rounds of coding a sample and refitting; by start if not set.", low=1, high=1000
    )


class Fusion(vqcore.Codec):
    """Classified, side-matched, trellis-coded quantization in a quadtree, with a post-filter."""

    name = "fusion"
    version = 2
    modes = ("L", "RGB")
    models = Path(__file__).parent / "models"
    Options = FusionOptions
    TrainOptions = FusionTrainOptions

    def encode(self, pixels: Array, options: FusionOptions, context: Context) -> bytes:
        from .encode import picture, tuning

        visual = options.tune == "visual" if options.tune else options.psnr is None
        plan = tuning.plan(pixels, options.quality, visual, options.effort, context.model)
        return picture.encode(pixels, plan, context.model, context.max_threads)

    def decode(self, payload: bytes, context: Context) -> Array:
        return _decoder()(payload, context, (0, 0, context.width, context.height))

    def decode_box(self, payload: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
        return _decoder()(payload, context, box)

    def version_for(self, options: FusionOptions, model: Model | None) -> int:
        from .decode import tables

        return self.version if model is None else model.prepared(tables.version_of)

    def train(
        self, pictures: vqcore.PictureSet, options: FusionTrainOptions, training: vqcore.Training
    ) -> Model:
        from .train import rounds

        start = self.default_model(None) if options.start == "shipped" else None
        return rounds.train(pictures, start, options.rounds, options.seed, training)

    def draw_payload(self, payload: bytes, context: Context) -> Array:
        from . import drawing

        return drawing.draw_payload(payload, context)

    def draw_model(self, model: Model) -> Array:
        from . import drawing

        return drawing.draw_model(model)


@functools.cache
def _decoder() -> Callable[[bytes, Context, tuple[int, int, int, int]], Array]:
    """Import the decoder once, since even a repeated import takes a small picture's time."""
    from .decode import picture

    return picture.decode
