"""`vqi train` hands a codec its options and images, and says whether to use the model."""

from pathlib import Path

import numpy as np
import pytest

import vqcore

SHIPPED_BYTES = 100


class SizeOptions(vqcore.TrainOptions):
    max_bytes: int = vqcore.option(0, "The model's size.", low=0)
    gain: int = vqcore.option(0, "The bytes that it saves on each picture.")


class Padded(vqcore.Codec):
    """Stores the samples as they are, after as many bytes as the model fails to save."""

    name, exact, sample_types, TrainOptions = "padded", True, ("int16",), SizeOptions

    def encode(self, pixels, options, context):
        gain = context.given_model.parameters["gain"] if context.given_model else 0
        # Naming a model takes 8 bytes.
        return bytes(SHIPPED_BYTES - gain - 8 * bool(context.given_model)) + pixels.tobytes()

    def decode(self, payload, context):
        return np.frombuffer(payload[-2 * 4 * 4 * 6 :], np.int16).reshape(context.shape)

    def train(self, pictures, options, training):
        noise = np.random.default_rng(0).integers(0, 256, options.max_bytes, np.uint8)
        facts = {"gain": options.gain, "count": len(pictures), "shape": pictures[0].shape}
        return vqcore.Model(self.name, {"noise": noise}, facts)


@pytest.fixture
def train(vqi):
    Path("in").mkdir()
    for index in range(20):
        np.save(f"in/{index}.npy", np.full((4, 4, 6), index, np.int16))
    with vqcore.codecs().using("padded", Padded()):
        yield lambda flags: vqi(f"train in -o m.vqm --codec padded -j 1 {flags}")


def test_a_codecs_options_and_pictures_reach_it(train):
    train("--max-bytes 77")
    for model, count in (
        (vqcore.load_model("m.vqm"), 18),
        (vqcore.train("in", "padded", max_bytes=77), 20),
    ):
        assert len(model.arrays["noise"]) == 77
        assert (model.parameters["count"], [*model.parameters["shape"]]) == (count, [4, 4, 6])


@pytest.mark.parametrize(
    ("gain", "size", "use", "advice"),
    [
        (50, 100, True, "Use this model: it pays for itself from {} pictures on."),
        (
            5,
            900,
            False,
            "Do not use this model for just these 20 pictures: it pays for itself only from {} on.",
        ),
        (0, 100, False, "Do not use this model: it saves nothing."),
    ],
)
def test_the_report_says_whether_to_use_the_model(train, gain, size, use, advice):
    flags = f"--gain {gain} --max-bytes {size}"
    facts = train(f"{flags} --json")
    least = -(-facts["model_bytes"] // gain) if gain else None
    assert (facts["use_model"], facts["pays_from"]) == (use, least)
    assert train(flags).stdout.splitlines()[-1].startswith(advice.format(least))
