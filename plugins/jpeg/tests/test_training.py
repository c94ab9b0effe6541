"""Training builds a fixed-point model that codes as well as its floating-point network."""

import io

import numpy as np
import pytest
from jpeg_training import edges, examples, functions, samples
from PIL import Image
from scipy import fft, stats

import vqcore
from vq_jpeg.coefficients import layout as L

from .test_coefficients import FULL, MODEL, QUICK, photograph, round_trip


def test_the_shipped_model_has_the_fixed_tables():
    for name, table in functions.tables().items():
        # Another machine's libm may round an entry the other way.
        np.testing.assert_allclose(MODEL.arrays[name], table, rtol=0, atol=1)


def test_the_student_cdf_is_scipys():
    points = np.linspace(-10, 10, 41)
    np.testing.assert_allclose(functions.student_cdf(points), stats.t.cdf(points, 6), atol=1e-12)


@pytest.mark.parametrize("ratio", [1, 2, 3, 4])
def test_shrinking_gives_the_dct_of_averaged_pixels(ratio):
    pixels = np.random.default_rng(0).uniform(-100, 100, (ratio, 8))
    matrices = functions.tables()["shrink"][ratio - 1, :ratio] / (1 << L.WEIGHT_BITS)
    shrunk = np.einsum("bk,bkc->c", fft.dct(pixels, norm="ortho"), matrices)
    expected = fft.dct(pixels.reshape(8, ratio).mean(axis=1), norm="ortho")
    np.testing.assert_allclose(shrunk, expected, atol=0.5)


def test_transposing_twice_changes_nothing():
    example = examples.components_of(photograph(16, 48, subsampling=1))
    turned = examples.transposed(example)
    assert (turned[0].blocks.shape, turned[0].sampling) == ((6, 2, 64), (2, 1))
    assert turned[0].blocks[3, 1, 2] == example[0].blocks[1, 3, 1]
    for again, original in zip(examples.transposed(turned), example, strict=True):
        np.testing.assert_array_equal(again.blocks, original.blocks)
        np.testing.assert_array_equal(again.steps, original.steps)


def test_edges_weigh_no_coefficient_that_is_yet_to_be_coded():
    fitted = edges.fit([examples.components_of(photograph(96, 96))], np.random.default_rng(0))
    assert fitted[0, 1].any()
    for weights in (fitted, MODEL.arrays["edges"]):
        for position in range(1, L.POSITIONS):
            row, column = divmod(L.BY_ROWS[position], L.SIDE)
            down, _, across, _ = weights[:, position].reshape(L.KINDS, 4, L.SIDE).swapaxes(0, 1)
            assert not down[:, row:].any() and not across[:, column:].any()


@pytest.mark.parametrize(("method", "effort"), [(L.QUICK, QUICK), (L.FULL, FULL)])
def test_the_coder_spends_what_the_trained_network_expects(method, effort, monkeypatch):
    torch = pytest.importorskip("torch")
    from jpeg_training import fit, networks

    # Every sample is kept, and none is repeated to fill a chunk.
    monkeypatch.setattr(samples, "_KEEP_PROBABILITY", np.ones(L.POSITIONS))
    rng, example = np.random.default_rng(0), examples.components_of(photograph(128, 128))
    found = samples.collect([example], MODEL, method, rng)
    # Enough steps that few levels escape, which costs more than training counts.
    network = fit.fit(
        (networks.QuickNetwork, networks.FullNetwork)[method], found, (700, 250)[method], rng
    )
    expected = 0
    for slot, chunks in enumerate(found.chunks):
        batch = torch.from_numpy(np.hstack(chunks)[None, :, : int(found.counts[slot])]).float()
        # All but the row of zeros that each slot starts with.
        expected += network(torch.tensor([slot]), batch)[batch.any(dim=1)].sum().item() / 8
    arrays = {**MODEL.arrays, **network.arrays(), "rates": 0 * MODEL.arrays["rates"]}
    payload = round_trip(example, effort, vqcore.Model("jpeg", arrays))
    assert len(payload) == pytest.approx(expected, rel=0.01)


def test_the_command_builds_one_model_from_one_seed(tmp_path):
    pytest.importorskip("torch")
    from jpeg_training.__main__ import main

    data = photograph(96, 96)
    (tmp_path / "a.jpg").write_bytes(data)
    Image.open(io.BytesIO(data)).save(tmp_path / "b.png")
    for name in ("one.vqm", "two.vqm"):
        main([str(tmp_path), str(tmp_path), "-o", str(tmp_path / name), "--steps", "24"])
    model = vqcore.load_model(tmp_path / "one.vqm")
    assert model == vqcore.load_model(tmp_path / "two.vqm")
    assert model.arrays.keys() == MODEL.arrays.keys()
    assert len(round_trip(examples.components_of(data), FULL, model)) < len(data)


def test_the_command_refuses_folders_without_pictures(tmp_path, capsys):
    pytest.importorskip("torch")
    from jpeg_training.__main__ import main

    with pytest.raises(SystemExit):
        main([str(tmp_path), str(tmp_path), "-o", str(tmp_path / "model.vqm")])
    assert "no .jpg or .png" in capsys.readouterr().err
