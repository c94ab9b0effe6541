"""`draft` and `Decoder.reduced` decode at a half, a quarter or an eighth of the size."""

import io
import tracemalloc

import numpy as np
import pytest
from PIL import Image

import pillow_vqi
import vqcore
from vqcore.testing.cases import photo

pillow_vqi.register()


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "CMYK"])
@pytest.mark.parametrize("size", [(1, 1), (37, 43), (45, 801), (790, 33)])
def test_it_is_close_to_reducing_the_whole(mode, size):
    data = vqcore.encode(photo(mode, *size), mode=mode, codec="fusion", quality=90, effort=1)
    decoder = vqcore.Decoder.open(data)
    for factor in (2, 4, 8):
        ours = decoder.reduced(factor)
        bands = [band.reduce(factor) for band in decoder.image().split()]
        assert (ours.mode, ours.size) == (mode, bands[0].size)
        assert vqcore.psnr(np.asarray(Image.merge(mode, bands)), np.asarray(ours)) > 40
        assert ours.tobytes() == vqcore.Decoder.open(data, max_threads=1).reduced(factor).tobytes()


@pytest.mark.parametrize(
    ("asked", "factor"),
    [((192, 160), 1), ((97, 80), 1), ((96, 80), 2), ((10, 41), 2), ((48, 40), 4), ((1, 1), 8)],
)
def test_draft_gives_at_least_the_size_that_is_asked_for(asked, factor):
    image = Image.open(io.BytesIO(vqcore.encode(photo("RGB"), icc_profile=b"profile")))
    result = image.draft(None, asked)
    assert result == (None if factor == 1 else ("RGB", (0, 0, 192 / factor, 160 / factor)))
    assert np.shape(image) == (160 // factor, 192 // factor, 3)
    assert image.info["icc_profile"] == b"profile"


def test_other_codecs_and_later_frames_stay_whole():
    exact = Image.open(io.BytesIO(vqcore.encode(photo("RGB"), lossless=True, effort=1)))
    assert (exact.draft(None, (8, 8)), exact.size) == (None, (192, 160))
    frames = Image.open(io.BytesIO(vqcore.encode(photo("RGB"), append_images=[photo("RGB")])))
    frames.draft(None, (8, 8))
    frames.seek(1)
    assert np.shape(frames) == (160, 192, 3)


def test_any_codec_can_be_reduced_in_a_mode_with_shades():
    decoder = vqcore.Decoder.open(vqcore.encode(photo("RGB"), lossless=True, effort=1))
    assert decoder.reduced(3).tobytes() == decoder.image().reduce(3).tobytes()
    with pytest.raises(vqcore.OptionError, match="mode 1"):
        vqcore.Decoder.open(vqcore.encode(photo("1"))).reduced(2)


@pytest.mark.parametrize("size", [(50, 50), (51, 400), (400, 7), (100.5, 99), (1, 1), (999, 999)])
def test_a_thumbnail_has_pillows_size_and_look(size):
    data = vqcore.encode(photo("RGB", 299, 400), effort=1)
    ours, usual = Image.open(io.BytesIO(data)), vqcore.Decoder.open(data).image()
    exact = usual.copy()
    exact.thumbnail(size, reducing_gap=None)
    for each in (ours, usual):
        each.thumbnail(size)
    assert ours.size == exact.size
    # Pillow's own shortcut is inexact too, and most of all for a thumbnail of a few pixels.
    own, pillows = (vqcore.psnr(np.asarray(exact), np.asarray(each)) for each in (ours, usual))
    assert own > min(39, pillows - 1)


def test_the_whole_image_is_never_in_memory():
    decoder = vqcore.Decoder.open(
        vqcore.encode(np.zeros((2000, 2000, 3), np.uint8), codec="fusion", effort=1), max_threads=1
    )
    decoder.reduced(8)
    tracemalloc.start()
    decoder.reduced(8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 2000 // 8
