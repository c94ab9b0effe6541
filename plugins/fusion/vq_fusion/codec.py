"""The codec `fusion`. Its kernels are imported on first use, so that listing codecs is fast."""

import functools
from collections.abc import Callable

import numpy as np

import vqcore
from vqcore import Array, Context, Model, option

_MODEL_V1, _MODEL_V2, _MODEL_LIGHT = "v1.vqm", "v2.vqm", "light.vqm"
_NEWEST_VERSION = 3


class FusionOptions(vqcore.Options):
    """The options of encoding."""

    tune: str | None = option(
        None,
        "Optimize for visual quality or for squared error. The default is visual, unless a psnr "
        "target is given.",
        choices=("visual", "psnr"),
    )
    texture: float = option(
        1.0,
        "The strength of the synthetic texture that the visual tune adds; 0 for none.",
        low=0,
        high=2,
    )
    light: bool = option(False, "Use a small model that decodes faster, for larger files.")

    @property
    def is_visual(self) -> bool:
        return self.tune == "visual" if self.tune else self.psnr is None

    @property
    def adds_texture(self) -> bool:
        """Noise only lowers the PSNR, so an image with a floor on that gets none."""
        return self.is_visual and self.psnr is None and self.texture > 0


class FusionTrainOptions(vqcore.TrainOptions):
    """The options of training."""

    start: str = option(
        "shipped",
        "Adapt the shipped model, or train a whole model of 6 MB, which takes far longer.",
        choices=("shipped", "scratch"),
    )
    light: bool = option(False, "With start=scratch, train a small model that decodes faster.")
    rounds: int | None = option(
        None,
        "Rounds of encoding a sample and refitting. The default depends on start.",
        low=1,
        high=1000,
    )
    max_bytes: int | None = option(
        None,
        "The largest size of the model's file. By default, the model keeps only the changes that "
        "save more bytes on the training images than they take.",
        low=256,
    )


class Fusion(vqcore.Codec):
    """Classified, side-matched, trellis-coded quantization in a quadtree, with a post-filter."""

    name = "fusion"
    version = 3
    modes = ("L", "RGB")
    reductions = (2, 4, 8)
    models = vqcore.ModelFolder(__file__)
    Options = FusionOptions
    TrainOptions = FusionTrainOptions

    def encode(self, pixels: Array, options: FusionOptions, context: Context) -> bytes:
        from .encode import image, tuning

        effort = tuning.effort_of(options.effort, options.is_visual, options.light)
        plan = tuning.plan(pixels, options.quality, options.is_visual, effort, context.model)
        plan = tuning.with_detail_retention(plan)
        if context.previous is not None:
            from .encode import predicted

            return predicted.encode(pixels, plan, context)
        # Later frames would have to carry texture along, or pay to remove it.
        if context.version >= _NEWEST_VERSION and options.adds_texture and not context.is_reference:
            plan = tuning.with_texture(plan, options.texture)
        return image.encode(pixels, plan, context.model, context.max_threads)

    def decode(self, payload: bytes, context: Context) -> Array:
        return _decoder()(payload, context, (0, 0, context.width, context.height))

    def decode_box(self, payload: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
        return _decoder()(payload, context, box)

    def decode_reduced(self, payload: bytes, context: Context, factor: int) -> Array:
        from .decode import image

        return image.decode_reduced(payload, context, factor)

    def portable_decoder(self) -> "vqcore.PortableDecoder":
        from .decode import portable

        return portable.DECODER

    def default_model(self, options: FusionOptions | None) -> Model:
        return self.shipped_model(_MODEL_LIGHT if options and options.light else _MODEL_V2)

    def version_for(self, options: FusionOptions, model: Model | None) -> int:
        from .decode import loading

        if options.light and model != self.default_model(options):
            raise vqcore.OptionError("give light or model, not both")
        version = 2 if model is None else model.prepared(loading.version_of)
        # Without texture, version 2 will do, and older readers can open the file.
        return _NEWEST_VERSION if version == 2 and options.adds_texture else version

    def version_for_prediction(self, options: FusionOptions, model: Model | None) -> int | None:
        return None if self.version_for(options, model) == 1 else _NEWEST_VERSION

    def train(
        self,
        pictures: "vqcore.PictureSet",
        options: FusionTrainOptions,
        training: "vqcore.Training",
    ) -> Model:
        from .train import adaptation, examples, from_scratch, workers

        is_from_scratch = options.start == "scratch"
        if is_from_scratch and options.max_bytes is not None:
            raise vqcore.OptionError(
                "max_bytes applies only to adapting the shipped model, not to training from scratch"
            )
        if options.light and not is_from_scratch:
            raise vqcore.OptionError("light applies only to training from scratch")
        sampler = examples.ExampleSampler(
            pictures, is_from_scratch, np.random.default_rng(options.seed)
        )
        with workers.with_workers(training) as training:
            if is_from_scratch:
                return from_scratch.train(
                    sampler, self.shipped_model(_MODEL_V1), options.rounds, options.light, training
                )
            shipped = self.default_model(None)
            return adaptation.train(sampler, shipped, options.rounds, options.max_bytes, training)

    def draw_payload(self, payload: bytes, context: Context) -> Array:
        from . import drawing

        return drawing.draw_payload(payload, context)

    def draw_model(self, model: Model) -> Array:
        from . import drawing

        return drawing.draw_model(model)


@functools.cache
def _decoder() -> Callable[[bytes, Context, tuple[int, int, int, int]], Array]:
    """Import the decoder once. Even a cached import is slow compared with decoding a tiny image."""
    from .decode import image

    return image.decode
