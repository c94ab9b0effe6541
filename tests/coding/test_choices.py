"""Bytes go to what can be seen, and targets mean what they say."""

import io
import itertools
import tracemalloc

import numpy as np
import pytest
from PIL import Image, ImageDraw

import pillow_vqi
import vqcore
from vqcore.coding import colour, transparent_fill
from vqcore.convert import import_file
from vqcore.executors import Workers
from vqcore.training import savings

pillow_vqi.register()


@pytest.fixture(scope="module")
def screen():
    image = Image.new("RGB", (200, 96), "silver")
    draw = ImageDraw.Draw(image)
    draw.fontmode = "1"
    for row in range(8):
        draw.text(
            (3 + row, row * 12), f"File {row * 7919} of the folder {row**5}", (0, 0, row * 30)
        )
    return np.asarray(image)


def cut_out(photo, under, mode="RGBA"):
    """A disc of the photograph, with `under` beneath the transparent pixels around it."""
    rows, columns = np.indices((95, 97))
    seen = np.hypot(rows - 40, columns - 40) < 30
    colours = np.where(seen[..., None], photo[40:135, 50:147], under).astype(np.uint8)
    return np.dstack([colours[..., : len(mode) - 1], seen * np.uint8(255)])


def noise():
    return np.random.default_rng(0).integers(0, 256, (95, 97, 3))


def seen_psnr(pixels, decoded):
    seen = pixels[..., -1] > 0
    return vqcore.psnr(pixels[seen, :-1], decoded[seen, :-1])


def test_a_screenshot_is_never_ruined_to_save_a_few_bytes(screen):
    exact, points = len(vqcore.encode(screen, lossless=True)), []
    for quality in (0, 3, 6, 10, 15, 25, 50, 100):
        data = vqcore.encode(screen, quality=quality)
        points.append((len(data), vqcore.psnr(screen, vqcore.decode(data))))
    assert all(size < 0.8 * exact or psnr > 36 for size, psnr in points), points
    assert all(size <= exact for size, _ in points), points
    assert all(a[0] <= b[0] and a[1] <= b[1] for a, b in itertools.pairwise(points)), points


@pytest.mark.parametrize("floor", [14, 25, 40])
def test_a_psnr_gets_the_smaller_of_the_two(screen, floor):
    both = vqcore.encode(screen, psnr=floor, codec="fusion"), vqcore.encode(screen, lossless=True)
    assert len(vqcore.encode(screen, psnr=floor)) == min(map(len, both))


def test_a_model_is_measured_against_the_better_of_the_two(screen, tmp_path):
    Image.fromarray(screen).save(path := str(tmp_path / "a.png"))
    fusion = vqcore.codecs()["fusion"]
    saving = savings.measure(fusion.default_model(fusion.Options()), [path], Workers(None, 1))
    encoders = vqcore.Encoder(codec="fusion"), vqcore.Encoder()
    both = [import_file(vqcore.read_file(path), path, each).data for each in encoders]
    assert (saving.trained_bytes, saving.shipped_bytes) == (len(both[0]), min(map(len, both)))


@pytest.mark.parametrize("codec", [None, "fusion", "vq"])
def test_a_psnr_reaches_as_far_as_quality(photo, codec):
    pixels = photo[60:108, 60:124]
    best = vqcore.psnr(pixels, vqcore.decode(vqcore.encode(pixels, quality=100, codec=codec)))
    floor = min(best, 99)
    assert (
        vqcore.psnr(pixels, vqcore.decode(vqcore.encode(pixels, psnr=floor, codec=codec))) >= floor
    )


def test_past_that_a_picture_is_exact_unless_a_codec_is_named(photo):
    pixels = cut_out(photo, noise())
    assert vqcore.encode(pixels, psnr=99) == vqcore.encode(pixels, lossless=True)
    with pytest.raises(vqcore.TargetError, match="nearest"):
        vqcore.encode(pixels, psnr=99, codec="vq")


@pytest.mark.parametrize("mode", ["LA", "RGBA"])
@pytest.mark.parametrize("options", [{}, {"codec": "vq"}, {"alpha_quality": 50}])
def test_what_is_under_clear_pixels_changes_no_byte(photo, mode, options):
    files = [
        vqcore.encode(first, append_images=[first[::-1]], **options)
        for first in (cut_out(photo, under, mode) for under in (0, noise()))
    ]
    assert files[0] == files[1]


def test_it_costs_no_more_than_black_would(photo):
    black = vqcore.encode(cut_out(photo, 0), exact=True)
    assert len(vqcore.encode(cut_out(photo, noise()))) < len(black)


def test_nor_does_it_keep_flat_art_from_being_exact(screen):
    alpha = np.where(np.arange(97) < 60, np.uint8(255), np.uint8(0)) * np.ones((95, 1), np.uint8)
    pixels = np.dstack([screen[:95, :97], alpha])
    pixels[:, 60:, :3] = noise()[:, 60:]
    data = vqcore.encode(pixels, quality=90)
    assert seen_psnr(pixels, vqcore.decode(data)) == np.inf
    assert len(data) < len(vqcore.encode(pixels, lossless=True)) / 4


@pytest.mark.parametrize("exact", [False, True])
def test_a_psnr_is_of_what_is_seen(photo, exact):
    pixels = cut_out(photo, 0)
    decoded = vqcore.decode(vqcore.encode(pixels, psnr=34, codec="fusion", exact=exact))
    assert 34 <= seen_psnr(pixels, decoded) < 34.5


def test_a_wholly_clear_picture_meets_any_psnr():
    pixels = np.dstack([noise().astype(np.uint8), np.zeros((95, 97), np.uint8)])
    assert len(vqcore.encode(pixels, psnr=60, codec="fusion")) < 150


def test_exact_keeps_the_hidden_colour_by_every_way_in(photo, vqi, without_record):
    pixels = cut_out(photo, photo[:95, :97])
    data = vqcore.encode(pixels, exact=True)
    assert vqcore.psnr(pixels[..., :3], vqcore.decode(data)[..., :3]) > 30
    Image.fromarray(pixels).save(stream := io.BytesIO(), "VQI", exact=1)
    Image.fromarray(pixels).save("a.png")
    vqi("encode a.png --exact")
    assert stream.getvalue() == without_record("a.vqi") == data


def test_verifying_judges_what_is_seen(photo, vqi):
    Image.fromarray(pixels := cut_out(photo, noise())).save("a.png")
    vqi("encode a.png")
    expected = round(seen_psnr(pixels, vqcore.decode("a.vqi")), 2)
    assert vqi("verify a.vqi --against a.png --json")["psnr"] == {"a.vqi": expected}
    vqcore.save("a.vqi", cut_out(photo, 0), lossless=True)
    assert "colour under" in vqi("verify a.vqi --against a.png --allow-loss").stderr
    vqcore.save("a.vqi", cut_out(photo, 9), lossless=True)
    assert "stored exactly, but differs" in vqi("verify a.vqi --against a.png", 1).stderr


@pytest.mark.parametrize("size", [(1, 1), (1, 9), (9, 1), (95, 97)])
def test_filling_keeps_what_is_seen_whatever_the_strips(monkeypatch, size):
    colours = noise().astype(np.uint8)[: size[0], : size[1]]
    alpha = (colours[..., 0] > 200).astype(np.uint8)
    filled = transparent_fill.inpaint_transparent(colours, alpha)
    assert np.array_equal(filled[alpha > 0], colours[alpha > 0])
    assert not alpha.any() or filled[..., 0].min() > 200
    monkeypatch.setattr(colour, "_STRIP_PIXELS", 200)
    assert np.array_equal(transparent_fill.inpaint_transparent(colours, alpha), filled)


def test_filling_needs_little_more_memory_than_its_result():
    colours, alpha = np.zeros((1500, 2000, 3), np.uint8), np.eye(1500, 2000, dtype=np.uint8)
    tracemalloc.start()
    transparent_fill.inpaint_transparent(colours, alpha)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2.5 * colours.nbytes
