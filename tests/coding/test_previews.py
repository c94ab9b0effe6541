"""The small copy in a large image's file, and `draft`."""

import dataclasses
import io

import numpy as np
import pytest
from PIL import Image

import pillow_vqi
import vqcore
from vqcore.coding import previews
from vqcore.format import container
from vqcore.format.layers import CodedFrame
from vqcore.format.metadata import Chunk
from vqcore.format.modes import PILLOW_LAYOUTS
from vqcore.testing.cases import photo

pillow_vqi.register()


def opened(data):
    return Image.open(io.BytesIO(data))


@pytest.fixture(scope="module")
def data(photo):
    """An image of 192 by 160 with a preview of 48 by 40."""
    return vqcore.encode(photo, preview=48, quality=90)


@pytest.mark.parametrize(("height", "size"), [(1999, None), (2000, (512, 341))])
def test_six_megapixels_have_one_by_default(height, size):
    blank, text = np.zeros((height, 3000), np.uint8), {"comment": bytes(9000), "lossless": True}
    assert vqcore.inspect(vqcore.encode(blank, **text)).preview_size == size
    assert vqcore.inspect(vqcore.encode(blank, **text, preview=0)).preview_size is None


def test_it_changes_no_pixel_and_no_metadata(photo, data):
    plain = vqcore.encode(photo, quality=90)
    assert container.read(data).frames == container.read(plain).frames
    assert [chunk.name for chunk in container.read(data).chunks] == [b"prvw"]
    assert opened(data).info == opened(plain).info
    assert vqcore.encode(photo, quality=90, preview=192) == plain


@pytest.mark.parametrize(
    ("request_", "used"),
    [((48, 48), True), ((48, 999), True), ((999, 40), True), ((1, 1), True), ((97, 41), False)],
)
def test_draft_takes_it_where_it_covers_the_fitted_request(data, request_, used):
    image = opened(data)
    assert image.draft(None, request_) == (("RGB", (0, 0, 48, 40)) if used else None)
    assert np.shape(image) == ((40, 48, 3) if used else (160, 192, 3))
    assert image.draft(None, (1, 1)) is None, "a loaded picture stays as it is"


def test_a_thumbnail_decodes_only_the_preview(photo, data):
    file = container.read(data)
    broken = CodedFrame((file.frames[0].layers[0]._replace(payload=b""),))
    image = opened(container.write(dataclasses.replace(file, frames=(broken,))))
    expected = Image.fromarray(photo)
    for each in (image, expected):
        each.thumbnail((24, 24))
    assert vqcore.psnr(np.asarray(expected), np.asarray(image)) > 30


@pytest.mark.parametrize("mode", PILLOW_LAYOUTS)
def test_it_has_the_mode_and_the_look_of_the_picture(mode):
    pixels = photo(mode).repeat(4, 0).repeat(4, 1)
    image = opened(vqcore.encode(pixels, mode=mode, lossless=True, effort=1, preview=192))
    image.draft(None, (192, 160))
    assert image.mode == mode
    expected = photo(mode)
    if mode in ("LA", "RGBA"):
        # Colour counts only as far as it shows.
        premultiplied = mode.replace("A", "a")
        image, expected = (
            each.convert(premultiplied) for each in (image, Image.fromarray(expected))
        )
    assert vqcore.psnr(np.asarray(expected), np.asarray(image)) > 28


def test_it_shares_the_palette_and_the_transparency(photo):
    source = Image.fromarray(photo).quantize(16).resize((384, 320))
    image = opened(vqcore.encode(source, lossless=True, transparency=3, preview=192))
    image.draft(None, (192, 160))
    source.info["transparency"] = 3
    assert np.array_equal(image.convert("RGBA"), source.resize((192, 160)).convert("RGBA"))


def test_bpp_counts_it(photo):
    data = vqcore.encode(photo, bpp=1, preview=96)
    assert vqcore.inspect(data).preview_size == (96, 80)
    assert 0.9 < len(data) * 8 / (192 * 160) <= 1


@pytest.mark.parametrize("quality", [5, 75, 95])
def test_its_thumbnail_is_faithful_at_any_quality_of_the_image(quality):
    pixels = photo("RGB", 600, 800)
    image, expected = (
        opened(vqcore.encode(pixels, quality=quality, effort=1, preview=200)),
        Image.fromarray(pixels),
    )
    for each in (image, expected):
        each.thumbnail((100, 100))
    assert vqcore.psnr(np.asarray(expected), np.asarray(image)) > 39


def test_by_default_it_is_left_out_where_it_would_add_too_much(monkeypatch):
    monkeypatch.setattr(previews, "DEFAULT_MIN_PIXELS", 1)
    monkeypatch.setattr(previews, "DEFAULT_SIDE", 100)
    pixels = photo("RGB", 600, 800)
    for quality, is_kept in ((5, False), (90, True)):
        none, default, asked = (
            len(vqcore.encode(pixels, quality=quality, effort=1, preview=side))
            for side in (0, None, 100)
        )
        assert (asked <= 1.08 * none) == is_kept
        assert default == (asked if is_kept else none)


def test_it_is_made_from_the_pixels_being_saved(data):
    image, stream = opened(data), io.BytesIO()
    image.paste((0, 0, 0), (0, 0, *image.size))
    image.save(stream, "VQI", preview=48, **image.info)
    assert vqcore.Decoder.open(stream.getvalue()).preview().pixels().max() <= 1


def test_only_the_first_frame_has_one(photo):
    image = opened(vqcore.encode(photo, append_images=[photo[::-1]], preview=48, duration=5))
    image.draft(None, (10, 10))
    assert np.shape(image) == (40, 48, 3)
    image.seek(1)
    assert (image.draft(None, (10, 10)), np.shape(image)) == (None, photo.shape)


@pytest.mark.parametrize("wrong", [photo("L", 8, 8), photo("RGB", 8, 200), None])
def test_a_wrong_preview_is_an_error_only_for_who_uses_it(data, wrong):
    chunk = Chunk(b"prvw", b"junk" if wrong is None else vqcore.encode(wrong))
    damaged = container.write(dataclasses.replace(container.read(data), chunks=(chunk,)))
    assert np.array_equal(opened(damaged), vqcore.decode(data))
    with pytest.raises(vqcore.FormatError, match="preview"):
        opened(damaged).thumbnail((2, 2))


def test_a_cut_file_gives_no_thumbnail(data):
    with pytest.raises(vqcore.FormatError, match="truncated"):
        opened(data[:-10]).thumbnail((8, 8))


@pytest.mark.parametrize("side", [-1, 2049, True, 1.5])
def test_a_bad_side_is_refused(photo, side):
    with pytest.raises(vqcore.OptionError, match="preview must be a whole number from 0 to 2048"):
        vqcore.encode(photo, preview=side)
