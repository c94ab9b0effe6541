from unittest import mock

import numpy as np
import pytest
from PIL import Image

import vqcore
from vq_multibest import decoder, encoder, payload
from vq_multibest.blocks import weights_of
from vq_multibest.model import MultiBestCodebooks, read_codebooks
from vq_multibest.options import MultiBestOptions, resolve_options
from vqcore import toolkit

CODEC = vqcore.codecs()["multibest"]


@pytest.fixture(scope="module")
def model(grey):
    return vqcore.train([grey], "multibest", scheme="paper", codebook_size=40)


def context(pixels, model):
    entropy = vqcore.entropy_coders()["fixed"]
    return vqcore.Context(*pixels.shape, given_model=model, given_entropy=entropy)


def choose_blocks(pixels, model, **options):
    parameters = resolve_options(MultiBestOptions(scheme="paper", threshold=0, **options))
    return encoder.choose_blocks(pixels, encoder.prepare_codebooks(model), parameters, 1)[0]


def psnr(pixels, **options):
    return vqcore.psnr(pixels, vqcore.decode(vqcore.encode(pixels, **options)))


@pytest.mark.parametrize("search", ["b_w", "w_w"])
def test_the_search_finds_the_best_pair_and_projection(grey, model, search):
    pixels, words = grey[96:128, 96:160], read_codebooks(model).small.astype(float)
    _, _, pivots, levels = choose_blocks(pixels, model, search=search)
    shares = np.arange(-10, 6)[:, None, None, None] / 10
    lines = words[:, None] + shares * (words - words[:, None])
    for number, block in enumerate(encoder.mean_removed_blocks(pixels, 8)[0]):
        errors = np.square(lines - block).sum(axis=3)
        nearest = errors[10, :, 0].argmin()
        best = errors[:, nearest].min() if search == "b_w" else errors.min()
        found = errors[levels[1, number] + 10, pivots[0, number], pivots[1, number]]
        assert found == pytest.approx(best, abs=0.5)


def test_pixels_are_the_mean_plus_the_weighted_pivots(grey, model):
    options = MultiBestOptions(scheme="paper", threshold=0, pivots=4, means="uniform")
    data = CODEC.encode(grey, options, context(grey, model))
    (_, _, pivots, levels), coded_means = payload.read(data, context(grey, model))
    words = read_codebooks(model).small[pivots].astype(float)
    blocks = words[0] + levels[1, :, None] / 10 * (words[1] - words[0])
    blocks += (
        (levels[2:, :, None] / 32 * words[2:]).sum(axis=0) + 16 * coded_means.symbols[:, None] + 8
    )
    decoded = toolkit.to_blocks(CODEC.decode(data, context(grey, model)), 8)
    assert levels[3].any()
    assert np.abs(decoded - blocks.clip(0, 255)).max() < 0.65


def test_each_pivot_helps(grey, model):
    found = [psnr(grey, model=model, scheme="paper", pivots=count) for count in (1, 2, 3, 6)]
    assert (np.diff(found) > 0.1).all()


def test_one_codeword_is_used_where_it_is_enough(grey, model):
    _, _, pivots, levels = choose_blocks(grey, model, tolerance=10)
    residuals = encoder.mean_removed_blocks(grey, 8)[0] - read_codebooks(model).small[pivots[0]]
    close = np.square(residuals, dtype=float).mean(axis=1) <= 100
    assert close.any()
    assert not levels[1, close].any()
    assert np.mean(levels[1, ~close] != 0) > 0.9


def test_the_papers_blocks_take_12_and_24_bits(grey):
    model = vqcore.train([grey], "multibest", scheme="paper", codebook_size=256, threshold=0)
    pixels = np.random.default_rng(0).integers(0, 256, (128, 128), np.uint8)
    for threshold, bits in ((1e9, 64 * 13), (0, 64 + 256 * 24)):
        options = MultiBestOptions(scheme="paper", threshold=threshold)
        assert 0 <= len(CODEC.encode(pixels, options, context(pixels, model))) - bits // 8 < 16


@pytest.mark.parametrize("means", ["fine", "dpcm", "uniform"])
@pytest.mark.parametrize("value", [0, 77, 255])
def test_flat_pictures(means, value):
    pixels = np.full((96, 96), value, np.uint8)
    decoded = vqcore.decode(vqcore.encode(pixels, codec="multibest", means=means))
    assert np.abs(decoded[32:, 32:].astype(int) - value).max() <= 9


def test_an_index_past_the_codebook_is_refused(grey, model):
    data = CODEC.encode(grey, MultiBestOptions(scheme="paper"), context(grey, model))
    smaller = vqcore.Model("multibest", {name: book[:33] for name, book in model.arrays.items()})
    with pytest.raises(vqcore.FormatError, match="alphabet"):
        CODEC.decode(data, context(grey, smaller))


def test_a_model_of_the_wrong_shape_is_refused(grey, model):
    arrays = {**model.arrays, "codebook/8": model.arrays["codebook/16"]}
    with pytest.raises(vqcore.ModelError, match="codebook/8"):
        vqcore.encode(grey, model=vqcore.Model("multibest", arrays))


@pytest.mark.parametrize("shape", [(1, 1), (40, 40)])
def test_a_flat_or_tiny_picture_trains_a_usable_model(shape):
    pixels = np.full(shape, 90, np.uint8)
    assert psnr(pixels, model=vqcore.train([pixels], "multibest")) > 40


def test_refitting_helps_and_is_repeatable(grey):
    models = [vqcore.train([grey], "multibest", codebook_size=32, rounds=n) for n in (0, 2, 2)]
    assert models[1] == models[2]
    assert psnr(grey, model=models[1], bpp=0.5) > psnr(grey, model=models[0], bpp=0.5)


def test_a_model_of_extreme_values_neither_overflows_nor_overruns():
    rng = np.random.default_rng(0)
    books = (rng.choice([-255, 255], (33, side * side)).astype(np.int16) for side in (16, 8))
    model, pixels = (
        MultiBestCodebooks(*books).model(),
        rng.choice([0, 255], (32, 32)).astype(np.uint8),
    )
    options = MultiBestOptions(scheme="paper", threshold=0, pivots=32, means="uniform")
    data = CODEC.encode(pixels, options, context(pixels, model))
    (_, _, pivots, levels), coded_means = payload.read(data, context(pixels, model))
    sums = (weights_of(levels)[..., None] * read_codebooks(model).small[pivots].astype(int)).sum(0)
    expected = (16 * coded_means.symbols[:, None] + 8 + (sums + 512) // 1024).clip(0, 255)
    assert np.array_equal(
        toolkit.to_blocks(CODEC.decode(data, context(pixels, model)), 8), expected
    )


def test_tiles_are_coded_apart(grey):
    pixels = np.tile(grey[96:128], (1, 6))
    whole, half = (vqcore.encode(p, codec="multibest") for p in (pixels, pixels[:, :768]))
    assert np.array_equal(vqcore.decode(whole), np.tile(vqcore.decode(half), (1, 2)))


def test_the_papers_figure(images):
    lena = np.asarray(Image.open(images / "classic/lena.png").convert("L"))
    data = vqcore.encode(lena, codec="multibest", bpp=0.197)
    assert len(data) * 8 <= 0.197 * lena.size
    assert vqcore.psnr(lena, vqcore.decode(data)) >= 30.27


@pytest.mark.parametrize(
    ("box", "tile_count"), [((3, 2, 50, 11), 1), ((700, 0, 1277, 13), 1), ((600, 5, 700, 6), 2)]
)
def test_a_box_equals_the_crop_and_decodes_only_its_tiles(grey, monkeypatch, box, tile_count):
    data = vqcore.encode(np.tile(grey[100:113], (1, 5))[:, :1277], codec="multibest")
    left, top, right, bottom = box
    expected = vqcore.decode(data)[top:bottom, left:right]
    spy = mock.Mock(wraps=decoder.decode_tile)
    monkeypatch.setattr(decoder, "decode_tile", spy)
    assert np.array_equal(vqcore.decode(data, box=box), expected)
    assert spy.call_count == tile_count
