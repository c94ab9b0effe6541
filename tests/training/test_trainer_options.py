"""A trainer's options reach it through `vqcore.train` and `vqi train`, whatever the codec."""

import numpy as np
import pytest
from PIL import Image

import vqcore
from vqcore.plugin import registry


class ProbeOptions(vqcore.TrainOptions):
    level: int = vqcore.option(1, "The value of every codeword.")
    doubled: bool = vqcore.option(False, "Whether the level is doubled.")
    block_size: int = vqcore.option(0, "Added to the level. The codec has this option too.")


class Probe(vqcore.Trainer):
    """A trainer whose codewords reveal the options that it was given."""

    name, Options = "probe", ProbeOptions

    def design(self, vectors, weights, size, options, progress):
        level = options.level * (1 + options.doubled) + options.block_size
        return np.full((size, vectors.shape[1]), level)


@pytest.fixture(autouse=True)
def pictures(tmp_path, grey):
    (tmp_path / "in").mkdir()
    for number, part in enumerate(np.split(grey[:96, :32], 3)):
        Image.fromarray(part).save(tmp_path / f"in/{number}.png")
    with registry.trainers().using("probe", Probe()):
        yield tmp_path / "in"


def test_options_from_python_reach_the_trainer_and_do_not_persist(pictures):
    for options, level in (({"level": 7}, 7), ({}, 1)):
        model = vqcore.train(pictures, "vq", trainer="probe", codebook_size=2, **options)
        assert (model.arrays["codebook/4/2"] == level).all()


def test_flags_reach_the_trainer_unless_the_codec_declares_them_too(vqi):
    flags = "--codec vq --trainer probe --codebook-size 2 --block-size 2 --level 7 --doubled"
    vqi(f"train in -o m.vqm -j 1 --no-hold-back {flags}")
    assert (vqcore.load_model("m.vqm").arrays["codebook/2/2"] == 14).all()
    assert "[ecvq] The price of a bit" in " ".join(vqi("train --help").output.split())


def test_the_penalty_gives_the_same_model_either_way(vqi, pictures):
    flags = "--codec vq --trainer ecvq --codebook-size 8 --penalty 250.5"
    facts = vqi(f"train in -o m.vqm -j 1 --no-hold-back --json {flags}")
    model = vqcore.train(pictures, "vq", trainer="ecvq", codebook_size=8, penalty=250.5)
    assert (facts["model_id"], model.arrays["penalty/4/8"]) == (model.id, 250.5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--codec vq --penalty 5", "no option 'penalty', nor has its trainer 'lbg'"),
        ("--codec vq --trainer ecvq --penalty -1", "penalty must be a number from 0"),
        ("--codec vq --trainer ecvq --penalty high", "penalty must be a number from 0"),
        ("--codec lossless --penalty 5", "no option 'penalty'"),
    ],
)
def test_the_error_names_a_wrong_option(vqi, flags, cause):
    assert cause in vqi(f"train in -o m.vqm {flags}", code=2).output


@pytest.mark.parametrize(
    ("name", "why"), [("default", "it is the shipped model itself"), ("m", "ships no model")]
)
def test_a_model_is_not_measured_against_itself_or_nothing(vqi, tmp_path, name, why):
    codec = type("New", (type(vqcore.codecs()["vq"]),), {"name": "new", "models": tmp_path})
    with registry.codecs().using("new", codec()):
        assert why in vqi(f"train in -o {name}.vqm -j 1 --codec new --codebook-size 2").output


def test_a_preset_option_overrides_the_callers_and_leaves_the_others():
    trainer = vqcore.toolkit.PresetTrainer(Probe(), level=7)
    assert (trainer.name, trainer.Options) == ("probe", ProbeOptions)
    assert (trainer.fit(np.eye(4), 2, level=3, doubled=True) == 14).all()
