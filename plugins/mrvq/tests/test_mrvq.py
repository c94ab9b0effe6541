from unittest import mock

import numpy as np
import pytest
from PIL import Image

import vqcore
from vq_mrvq import decoder
from vq_mrvq.means import predict_means, restore_means


def test_the_papers_example_of_prediction():
    means = [[126, 115, 113, 110], [123, 131, 128, 128], [121, 126, 126, 134], [124, 122, 120, 123]]
    # Figure 7, which subtracts the mean from its prediction.
    errors = np.array([[2, 11, 2, 3], [3, -12, -6, -9], [2, 0, 1, -7], [-3, 3, 4, 4]])
    grid = predict_means(np.array(means, np.int32), 256)
    assert np.array_equal(grid, np.where(errors > 0, 2 * errors - 1, -2 * errors))
    restore_means(grid, 256)
    assert grid.tolist() == means


@pytest.mark.parametrize("count", [4, 37, 256])
def test_any_means_are_restored(count):
    levels = np.random.default_rng(0).integers(0, count, (20, 30), np.int32)
    grid = predict_means(levels, count)
    assert grid.max() < count
    restore_means(grid, count)
    assert np.array_equal(grid, levels)


def test_conventional_mrvq_takes_one_bit_a_pixel(grey):
    options = {"scheme": "conventional", "codebook_size": 256, "entropy": "fixed"}
    assert 0 < len(vqcore.encode(grey, codec="mrvq", **options)) - grey.size / 8 < 50


def test_a_huge_threshold_leaves_the_means(grey):
    decoded = vqcore.decode(vqcore.encode(grey, codec="mrvq", threshold=1e9, block_size=4))
    means = np.rint(grey.reshape(64, 4, 64, 4).mean(axis=(1, 3)))
    assert np.array_equal(decoded, means.repeat(4, 0).repeat(4, 1))


def test_lbg_stops_at_the_papers_tolerance_unless_given_another(grey):
    usual, papers, looser = (
        vqcore.train([grey], "mrvq", codebook_size=32, tolerance=tolerance)
        for tolerance in (None, 0.001, 0.002)
    )
    assert usual == papers != looser


def test_a_trainer_without_a_tolerance_works_and_refuses_one(grey):
    pytest.importorskip("vq_multibest")
    options = {"trainer": "som", "codebook_size": 4}
    assert vqcore.train([grey], "mrvq", **options).arrays["codebook/4/4"].shape == (4, 16)
    with pytest.raises(vqcore.OptionError, match="'som' has no option 'tolerance'"):
        vqcore.train([grey], "mrvq", tolerance=0.01, **options)


def test_the_papers_figure(images):
    training = [images / f"classic/{name}.png" for name in ("airplane", "boat", "goldhill", "toys")]
    model = vqcore.train(training, "mrvq", codebook_size=256)
    points = []
    for name in ("airplane", "girl", "goldhill", "lena", "peppers", "toys"):
        pixels = np.asarray(Image.open(images / f"classic/{name}.png").convert("L"))
        data = vqcore.encode(pixels, model=model, threshold=300)
        points.append((vqcore.psnr(pixels, vqcore.decode(data)), len(data) * 8 / pixels.size))
    psnr, bpp = np.mean(points, axis=0)
    assert psnr >= 33.66
    assert bpp <= 0.58


def test_tiles_join_up_and_threads_change_no_byte(grey):
    strip, options = np.tile(grey[:12], (1, 9)), {"codec": "mrvq", "block_size": 4}
    data = vqcore.encode(strip, max_threads=2, **options)
    assert data == vqcore.encode(strip, max_threads=1, **options)
    alone = vqcore.decode(vqcore.encode(grey[:12], **options))
    assert np.array_equal(vqcore.decode(data), np.tile(alone, (1, 9)))


def test_it_trains_with_the_toolkits_plain_options(grey):
    options = vqcore.toolkit.CodebookTrainOptions(codebook_size=16)
    training = vqcore.Training(vqcore.trainers()["lbg"])
    model = vqcore.codecs()["mrvq"].train(vqcore.Pictures([grey]), options, training)
    assert model.id == vqcore.train([grey], "mrvq", codebook_size=16).id


@pytest.mark.parametrize(
    ("box", "tile_count"), [((3, 2, 50, 11), 1), ((1200, 0, 2301, 13), 1), ((1100, 5, 1200, 6), 2)]
)
def test_a_box_equals_the_crop_and_decodes_only_its_tiles(grey, monkeypatch, box, tile_count):
    data = vqcore.encode(np.tile(grey[100:113], (1, 9))[:, :2301], codec="mrvq")
    left, top, right, bottom = box
    expected = vqcore.decode(data)[top:bottom, left:right]
    spy = mock.Mock(wraps=decoder.decode_tile)
    monkeypatch.setattr(decoder, "decode_tile", spy)
    assert np.array_equal(vqcore.decode(data, box=box), expected)
    assert spy.call_count == tile_count
