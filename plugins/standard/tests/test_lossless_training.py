from concurrent.futures import ThreadPoolExecutor

import numpy as np

import vqcore
from vq_standard.lossless import model_tables


def striped(seed, side=48):
    """Five deep bands from a sensor whose odd rows are far noisier."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(0, 1, (side, side, 5)) * np.resize([1, 30], side)[:, None, None]
    return (noise - 5000 + np.arange(side)[:, None] * 3).astype(np.int16)


def test_a_model_of_deep_bands_is_small_and_pays_on_others_of_their_kind():
    model = vqcore.train([striped(seed) for seed in range(1, 7)], "lossless")
    data = vqcore.encode(striped(0), model=model)
    assert np.array_equal(vqcore.decode(data), striped(0))
    assert len(data) < 0.93 * len(vqcore.encode(striped(0)))
    assert len(model.to_bytes()) <= 32_000


def test_the_seed_alone_decides_the_model(photo):
    pictures, shown = [photo[:40, :40], photo[40:80, :50, 0]], []
    first = vqcore.train(pictures, "lossless", seed=1, progress=shown.append)
    with ThreadPoolExecutor(2) as pool:
        assert vqcore.train(pictures, "lossless", seed=1, executor=pool) == first
    assert vqcore.train(pictures, "lossless", seed=2) != first
    assert shown == sorted(shown) and shown[-1] == 1


def test_from_scratch_there_are_networks_for_every_effort(photo):
    pictures = [photo[top : top + 32, :32] for top in range(0, 128, 16)]
    model = vqcore.train(pictures, "lossless", start="scratch")
    assert model.prepared(model_tables.read).networks.family_count == 2
    for effort in (5, 9):
        data = vqcore.encode(photo, model=model, effort=effort)
        assert np.array_equal(vqcore.decode(data), photo)
        assert len(data) < 1.03 * len(vqcore.encode(photo, lossless=True, effort=1))


def test_thin_and_constant_images_leave_the_networks_unchanged(photo):
    shipped = vqcore.codecs()["lossless"].default_model(None)
    model = vqcore.train([photo[:1], np.zeros((20, 20), np.int8)], "lossless")
    assert np.array_equal(model.arrays["1/0/0"], shipped.arrays["2/0/0"])
