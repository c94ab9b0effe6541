"""The codec `fusion`. Its kernels are imported on first use, to keep listing quick."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

import vqcore
from vqcore import Array, Context, Model, option

_MODEL_V1, _MODEL_V2 = "v1.vqm", "v2.vqm"


class FusionOptions(vqcore.Options):
    tune: str | None = option(
        None,
        "Spend bits for the eye, or for squared error; visual unless psnr is the target.",
        choices=("visual", "psnr"),
    )


class FusionTrainOptions(vqcore.TrainOptions):
    start: str = option(
        "shipped",
        "Make a small change to the shipped model, or a whole one of 6 MB, which takes far longer.",
        choices=("shipped", "scratch"),
    )
    rounds: int | None = option(
        None, "Rounds of coding a sample and refitting; by start if not set.", low=1, high=1000
    )
    max_bytes: int | None = option(
        None, "A cap on the model's file. If not set, it holds what these pictures earn.", low=256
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
        effort = tuning.effort_of(options.effort, visual)
        plan = tuning.plan(pixels, options.quality, visual, effort, context.model)
        plan = tuning.with_more_texture(plan)
        return picture.encode(pixels, plan, context.model, context.max_threads)

    def decode(self, payload: bytes, context: Context) -> Array:
        return _decoder()(payload, context, (0, 0, context.width, context.height))

    def decode_box(self, payload: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
        return _decoder()(payload, context, box)

    def default_model(self, options: FusionOptions | None) -> Model:
        return self.shipped_model(_MODEL_V2)

    def version_for(self, options: FusionOptions, model: Model | None) -> int:
        from .decode import loading

        return self.version if model is None else model.prepared(loading.version_of)

    def train(
        self, pictures: vqcore.PictureSet, options: FusionTrainOptions, training: vqcore.Training
    ) -> Model:
        from .train import adapting, examples, rounds, running

        whole = options.start == "scratch"
        if whole and options.max_bytes is not None:
            raise vqcore.OptionError("max_bytes is for a change to the shipped model, not scratch")
        sampler = examples.Sampler(pictures, whole, np.random.default_rng(options.seed))
        with running.with_workers(training) as training:
            if whole:
                return rounds.train(
                    sampler, self.shipped_model(_MODEL_V1), options.rounds, training
                )
            shipped = self.default_model(None)
            return adapting.train(sampler, shipped, options.rounds, options.max_bytes, training)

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
