"""The codec `avd`, whose payload is a JPEG file. Kernels are imported on first use."""

from pathlib import Path

import vqcore
from vqcore import Array, Context, Model

from .options import AVDOptions, AVDTrainOptions


class AVD(vqcore.Codec):
    """Standard JPEG, decoded as a sum of trained, overlapping code vectors.

    Wu and Gersho, "Additive Vector Decoding of Transform Coded Images".
    """

    name = "avd"
    modes = ("L", "RGB")
    models = Path(__file__).parent / "models"
    Options = AVDOptions
    TrainOptions = AVDTrainOptions

    def encode(self, pixels: Array, options: AVDOptions, context: Context) -> bytes:
        from .encoder import encode

        return encode(pixels, options, context)

    def decode(self, payload: bytes, context: Context) -> Array:
        from .decoder import decode

        return decode(payload, context)

    def draw_payload(self, payload: bytes, context: Context) -> Array:
        from .drawing import draw_payload

        return draw_payload(payload, context)

    def draw_model(self, model: Model) -> Array:
        from .drawing import draw_model

        return draw_model(model)

    def train(
        self, pictures: vqcore.Pictures, options: AVDTrainOptions, training: vqcore.Training
    ) -> Model:
        from .training import train

        return train(pictures, options, training)
