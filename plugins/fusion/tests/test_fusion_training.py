"""A user's model is a small difference from the shipped one, unless it starts from scratch."""

import numpy as np
import pytest
from scipy import linalg

import vqcore
from vq_fusion import layout as L
from vq_fusion import model_arrays
from vq_fusion.shapes import BlockShape
from vq_fusion.train import filters, updates
from vq_fusion.train.descent import CodebookDescent

from .samples import SHIPPED, VERSION_1, point

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr("vq_fusion.train.examples._BATCH", 20_000)


def pattern(seed):
    """An image from a collection that is unlike photographs: the same few motifs, shuffled."""
    motifs = np.random.default_rng(0).integers(60, 200, (3, 8, 8), np.uint8)
    picks = np.random.default_rng(seed).integers(3, size=(16, 16))
    return motifs[picks].swapaxes(1, 2).reshape(128, 128)


PATTERNS = [pattern(seed) for seed in range(1, 9)]


def test_training_adapts_to_a_collection(monkeypatch):
    monkeypatch.setattr("vq_fusion.train.examples._BATCH", 50_000)
    model = vqcore.train(PATTERNS, "fusion", rounds=3, max_bytes=200_000)
    assert model.base == SHIPPED.id
    assert len(model.to_bytes()) <= 200_000
    assert point(pattern(0), psnr=32, model=model)[0] < 0.25 * point(pattern(0), psnr=32)[0]


def test_by_default_a_model_keeps_only_the_updates_that_pay_off():
    few, many = (vqcore.train(PATTERNS * times, rounds=2) for times in (1, 100))
    assert len(few.to_bytes()) <= 4000
    assert len(few.to_bytes()) < len(many.to_bytes())


def test_a_class_survives_one_sample_that_does_not_use_it():
    def proposed(value, gains):
        old, gains = np.zeros((3, 2)), np.array(gains, float)
        matrices = updates.CandidateUpdate(old, old + value, gains, 1)
        return {
            "bases": matrices,
            "positions": updates.CandidateUpdate(old[None], old[None] + value, gains[None], 1),
        }

    kept = updates.merge_with_previous(proposed(2, [0, 90, 0]), last=proposed(1, [100, 100, 0]))
    for offer in kept.values():
        assert offer.gains.ravel().tolist() == [50, 90, 0]
        assert offer.applied(10, 0)[..., 0].ravel().tolist() == [1, 2, 0]


def test_training_is_seeded():
    first, again, other = (
        vqcore.train(PATTERNS, rounds=1, max_bytes=9000, seed=s) for s in (1, 1, 2)
    )
    assert first.id == again.id != other.id


@pytest.mark.parametrize("cap", [256, 3000])
def test_a_model_keeps_within_its_cap(cap):
    model = vqcore.train(PATTERNS, "fusion", rounds=2, max_bytes=cap)
    assert len(model.to_bytes()) <= cap
    assert model.base == SHIPPED.id
    assert point(pattern(0), quality=100, model=model)[1] > 48


@pytest.mark.parametrize(
    "pixels", [np.zeros((1, 1), np.uint8), np.full((40, 9, 3), 128, np.uint8)], ids=["tiny", "flat"]
)
def test_one_flat_or_tiny_picture_trains_a_usable_model(photo, pixels):
    model = vqcore.train([pixels], rounds=1)
    assert point(photo, quality=100, model=model)[1] > 48


def test_training_from_scratch_gives_a_working_model(photo, monkeypatch):
    monkeypatch.setattr("vq_fusion.train.examples._BATCH", 100_000)
    model = vqcore.train([photo], "fusion", start="scratch", rounds=2)
    assert model.base == VERSION_1.id
    assert point(photo, psnr=33, model=model)[0] < 1.5 * point(photo, psnr=33)[0]


def test_a_model_from_scratch_takes_no_cap(photo):
    with pytest.raises(vqcore.OptionError, match="max_bytes"):
        vqcore.train([photo], "fusion", start="scratch", max_bytes=5000)


def test_descent_finds_the_axes_along_which_blocks_are_sparse():
    """Least squares cannot find them: these blocks have the same variance in every direction."""
    rng, start = (
        np.random.default_rng(0),
        SHIPPED.prepared(model_arrays.read).codebooks[BlockShape(1, 4, 4)],
    )
    descent = CodebookDescent(start)
    _, head, border = start.predictors.shape
    axes = linalg.expm(0.05 * ((skew := rng.normal(size=(head, head))) - skew.T)) @ descent.bases[0]
    assert np.diag(descent.bases[0] @ axes.T).mean() < 0.97
    for _ in range(40):
        blocks = np.zeros((500, border + 2 * head), np.float32)
        blocks[:, -head:] = rng.normal(0, 4, (500, 1)) * axes[rng.integers(head, size=500)]
        descent.add(blocks, np.zeros(500, int), start.spreads * 0)
        descent.step(0.5)
    assert np.diag(descent.bases[0] @ axes.T).min() > 0.999
    np.testing.assert_allclose(descent.bases[0] @ descent.bases[0].T, np.eye(head), atol=1e-6)


def test_a_class_of_the_filter_takes_only_the_taps_that_pay():
    rng, taps = np.random.default_rng(0), len(filters.TAPS)
    rows = rng.normal(size=(20_000, taps + 2)).astype(np.float32)
    rows[:, taps], rows[:, -1] = 0.25 * rows[:, 21] - 0.125 * rows[:, 40], 1
    moments = np.zeros((2, L.FILTER_CLASSES, L.FILTER_PLACES**2, taps + 2, taps + 2), np.float32)
    moments[0, 10] = rows.T @ rows
    weights = filters.refit(moments.reshape(-1, taps + 2, taps + 2), L.PSNR)
    assert np.argwhere(weights.any(axis=(2, 3))).tolist() == [[0, 10, 21], [0, 10, 40]]
    assert weights[0, 10, 3, 3, [21, 40]].tolist() == [256, -128]
