"""Screen content, for which version 2 has block copy and palettes."""

import numpy as np
import pytest

import vqcore

from .samples import VERSION_1, art, is_screen, point, screen, text


def test_screens_are_told_from_photographs(photo, grey):
    drawn = text(64, 64), art(64, 64), screen("RGB", 64, 64)
    flags = [is_screen(vqcore.encode(p, codec="fusion", effort=1)) for p in (photo, grey, *drawn)]
    assert flags == [False, False, True, True, True]


def test_repeated_text_costs_far_less_than_unrepeated():
    repeated, unrepeated = (point(text(130, 196, letters), psnr=38) for letters in (4, 5000))
    assert repeated[0] < 0.3 * unrepeated[0]


def test_art_of_few_colours_is_far_smaller_than_in_version_1():
    new, old = point(art(96, 128), psnr=38), point(art(96, 128), psnr=38, model=VERSION_1)
    assert min(new[1], old[1]) >= 38
    assert new[0] < 0.6 * old[0]


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_earlier_pictures_leave_no_trace(mode):
    pixels = screen(mode, 61, 83)
    before = vqcore.encode(pixels, codec="fusion")
    decoded = vqcore.decode(before)
    # One holds the same letters in other places, and the other has no copies at all.
    noise = np.random.default_rng(0).integers(0, 256, (90, 100, 3), np.uint8)
    for other in (screen("RGB", 120, 130)[5:, 3:], noise):
        point(other, quality=90)
        assert vqcore.encode(pixels, codec="fusion") == before
        point(other, quality=90)
        assert np.array_equal(vqcore.decode(before), decoded)


def test_threads_change_nothing():
    pixels = screen("RGB", 40, 1600)
    data = vqcore.encode(pixels, codec="fusion", max_threads=1)
    assert is_screen(data)
    for threads in (2, 4):
        assert vqcore.encode(pixels, codec="fusion", max_threads=threads) == data
    assert np.array_equal(vqcore.decode(data, max_threads=4), vqcore.decode(data, max_threads=1))
