"""Tests `train_restorer.py`, which lies beside the package and is not installed."""

import sys
from pathlib import Path

import numpy as np
import pytest

import vqcore
from vq_avd import restore, restorer
from vq_avd.restorer import network, passes
from vq_avd.restorer.planes import UNIT, ComponentGrid

sys.path.append(str(Path(__file__).resolve().parents[1]))
from restorer_training import fitting, gradients, samples
from train_restorer import train


@pytest.fixture(autouse=True)
def few_drawings(monkeypatch):
    monkeypatch.setattr(samples, "_DRAWINGS", 3)


@pytest.mark.parametrize("name", ["luma", "chroma"])
def test_the_kernels_do_what_was_trained(photo, name):
    model = vqcore.load_model(restorer._MODEL)
    luma, plane = (photo[:72, :104, band] - np.float32(128) for band in (1, 0))
    steps = np.arange(12, 76, dtype=np.float32)
    bordered = [samples.to_planes(np.pad(each, 8, "symmetric")[None]) for each in (plane, luma)]
    # The steps are not integers here, so that no tie rounds a block and its mirror image
    # differently.
    batch, guide = samples.quantize(bordered[0], steps[:, None] + 0.001), None
    batch = batch._replace(steps=steps[:, None])
    if name == "chroma":
        batch, guide = batch._replace(guide=bordered[1]), (luma * UNIT).astype(np.int16)
    expected = samples.from_planes(gradients.run(network.read_passes(model, name), batch)[0])
    indices = batch.indices[:, 1:-1, 1:-1, 0].transpose(1, 2, 0).reshape(9, 13, 8, 8)
    found = passes.run(model, ComponentGrid(9, 13), indices.astype(np.int16, "C"), steps, guide, 1)
    # The kernels round their weights to 16 bits. JPEG's own error here is about 6 levels.
    errors = found / UNIT - expected[0, 8:-8, 8:-8].clip(-128, 127)
    assert np.abs(errors).max() < 1
    assert np.sqrt(np.square(errors).mean()) < 0.15


@pytest.mark.parametrize("name", ["luma", "chroma"])
def test_gradients_match_differences(photo, name, monkeypatch):
    monkeypatch.setattr(samples, "_DRAWN_SHARE", 0)
    rng = np.random.default_rng(0)
    sample = getattr(samples.CropSampler([photo // 2 + 64], rng), name)()
    sample = sample._replace(batch=sample.batch._replace(indices=np.float64(sample.batch.indices)))
    chain = [
        network.RestorerPass(
            each.shift, *(part + rng.normal(0, 0.01, part.shape) for part in each[1:])
        )
        for each in fitting.new_passes(2, 1, 8, name == "chroma", rng)
    ]
    loss, found = fitting.loss_and_gradients(chain, sample)
    for (matrix, _), gradient in zip(fitting.matrices(chain), found, strict=True):
        move = gradient * (1e-4 / np.linalg.norm(gradient))
        matrix += move
        change = fitting.loss_and_gradients(chain, sample)[0] - loss
        matrix -= move
        assert change == pytest.approx(np.vdot(move, gradient), rel=0.05)


def test_a_little_training_gives_a_model_that_gains(photo, grey, jpeg):
    model, data = train(vqcore.Pictures([photo]), steps=30, seed=0), jpeg(grey, quality=15)
    untrained = train(vqcore.Pictures([photo[:9, :9, 0]]), steps=0, seed=0)
    before, after = (vqcore.psnr(grey, restore(data, model=each)) for each in (untrained, model))
    assert after > before + 0.2
