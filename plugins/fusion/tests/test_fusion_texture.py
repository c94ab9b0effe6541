"""Synthetic texture replaces lost grain, and stays away from everything else."""

import numpy as np
import pytest
from scipy import ndimage

import vqcore
from vqcore.format.frames import read_preview
from vqcore.testing import cases

from .samples import grainy, screen

RNG = np.random.default_rng(0)
GRAIN = (128 + RNG.normal(0, 2.5, (128, 128))).round().astype(np.uint8)


def encoded(pixels, **options):
    return vqcore.encode(pixels, codec="fusion", **options)


def decoded(pixels, **options):
    return vqcore.decode(encoded(pixels, **options))


def fine_detail(pixels):
    pixels = pixels.astype(float)
    return (pixels - ndimage.gaussian_filter(pixels, 1.5, axes=(0, 1))).std()


def test_it_gives_back_a_part_of_the_grain_that_grows_with_its_strength():
    shares = [fine_detail(decoded(GRAIN, texture=t)) / fine_detail(GRAIN) for t in (0, 0.5, 1, 2)]
    assert shares == sorted(shares)
    assert shares[0] < 0.1 and 0.6 < shares[2] < 1.05
    assert abs(decoded(GRAIN).mean() - GRAIN.mean()) < 0.3


def test_it_follows_the_direction_of_what_was_lost():
    streaks = ndimage.gaussian_filter(RNG.normal(0, 3.5, (128, 128)), (0, 1.2)) + 128
    for turns in (0, 1):
        source = np.rot90(streaks, turns).round().astype(np.uint8)
        noise = decoded(source, quality=50).astype(int) - decoded(source, quality=50, texture=0)
        along, across = (np.diff(np.rot90(noise, -turns), axis=axis).std() for axis in (1, 0))
        assert along < 0.8 * across


def test_a_flat_sky_beside_grain_stays_flat():
    source = GRAIN.copy()
    source[:48] = 200
    assert np.array_equal(decoded(source)[:40], decoded(source, texture=0)[:40])
    assert fine_detail(decoded(source)[64:]) > 1.5


def test_a_clean_drawing_gets_none_and_pays_almost_nothing():
    y, x = np.mgrid[:160, :200]
    disc = np.hypot(y - 80, x - 90) < 55
    source = ndimage.gaussian_filter(60 + x / 3 + 110 * disc, 0.8).round().astype(np.uint8)
    plain, usual = encoded(source, texture=0), encoded(source)
    assert len(usual) <= len(plain) + 2
    assert np.array_equal(vqcore.decode(usual), vqcore.decode(plain))


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (GRAIN, {"tune": "psnr"}),
        (GRAIN, {"psnr": 36}),
        (GRAIN, {"psnr": 36, "tune": "visual"}),
        (GRAIN, {"quality": 100}),
        (screen("RGB", 64, 96), {"quality": 30}),
    ],
)
def test_where_it_is_off(source, options):
    assert np.array_equal(decoded(source, **options), decoded(source, texture=0, **options))


def test_a_preview_has_none():
    header = vqcore.inspect(encoded(grainy("RGB", 300, 400), preview=200))
    assert read_preview(header)[1].coding.codec_version == 2


def test_a_file_without_it_opens_in_older_readers():
    versions = [vqcore.inspect(encoded(GRAIN, texture=t)).coding.codec_version for t in (0, 1)]
    assert versions == [2, 3]


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_boxes_and_threads_give_the_same_pixels(mode):
    data = encoded(grainy(mode, 790, 100), effort=1)
    whole = vqcore.decode(data, max_threads=1)
    assert not np.array_equal(whole, decoded(grainy(mode, 790, 100), effort=1, texture=0))
    assert np.array_equal(whole, vqcore.decode(data, max_threads=3))
    for left, top, right, bottom in RNG.integers(0, (50, 500, 50, 289), (30, 4)).tolist():
        right, bottom = left + right + 1, top + bottom + 1
        part = vqcore.decode(data, box=(left, top, right, bottom))
        assert np.array_equal(part, whole[top:bottom, left:right])


@pytest.mark.parametrize("quality", [30, 75, 85])
@pytest.mark.parametrize("source", [GRAIN, cases.photo("RGB"), grainy("L", 96, 128)])
def test_saving_again_and_again_builds_up_no_noise(source, quality):
    pixels = decoded(source, quality=quality)
    first = fine_detail(pixels)
    for _ in range(8):
        pixels = decoded(pixels, quality=quality, effort=2)
    assert fine_detail(pixels) < 1.02 * first
