"""What thumbnails, full views and PNGs show of each kind of image."""

import io
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageCms, ImageOps, ImageSequence

import vqcore
from vq_viewer import rendering
from vq_viewer.stretch import stretched

VIEWS = ("thumbnail", "image", "png")
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
RAMP = np.arange(256).reshape(16, 16)


@pytest.fixture
def shown(site, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return site(tmp_path)


@pytest.fixture
def small(photo):
    return Image.fromarray(photo[60:84, 60:92])


def turned(orientation):
    exif = Image.Exif()
    exif[274] = orientation
    return exif.tobytes()


def rgba(image):
    return np.asarray(image.convert("RGBA"))


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "PA", "RGB", "RGBA", "CMYK"])
def test_each_mode_shows_its_own_colours(shown, small, mode):
    small.putalpha(small.getchannel("G"))
    image = small.convert("RGB").quantize().convert(mode) if "P" in mode else small.convert(mode)
    if mode == "P":
        image.info["transparency"] = image.getpixel((0, 0))
    vqcore.save("a.vqi", image, lossless=True)
    for view in VIEWS:
        assert np.array_equal(rgba(shown.image(view, "a.vqi")), rgba(image)), view


@pytest.mark.parametrize("orientation", range(1, 9))
def test_images_are_upright(shown, small, orientation):
    small.info["exif"] = turned(orientation)
    vqcore.save("a.vqi", small, lossless=True, exif=turned(orientation))
    deep = np.asarray(small).astype(np.uint16) * 257
    vqcore.save("deep.vqi", deep, exif=turned(orientation), icc_profile=PROFILE)
    expected = ImageOps.exif_transpose(small)
    for name in ("a.vqi", "deep.vqi"):
        assert shown.facts(name)["Size"] == "{} × {}".format(*expected.size)
        for view in VIEWS:
            assert np.array_equal(ImageOps.exif_transpose(shown.image(view, name)), expected)


def test_a_jpeg_goes_to_the_browser_as_it_is_unless_a_frame_is_asked_for(shown, photo):
    large = Image.fromarray(photo).resize((800, 600))
    large.save("a.jpg", exif=turned(6), icc_profile=PROFILE)
    Path("a.vqi").write_bytes(vqcore.pack("a.jpg"))
    expected = ImageOps.exif_transpose(Image.open("a.jpg"))
    for name in ("a.jpg", "a.vqi"):
        assert shown.get("image", name).data == Path("a.jpg").read_bytes()
        assert np.array_equal(shown.image("image", name, frame=0), expected)
        assert np.array_equal(shown.image("png", name), expected)
        thumbnail = shown.image("thumbnail", name)
        assert vqcore.psnr(np.asarray(thumbnail), np.asarray(expected.resize((240, 320)))) > 30
        assert thumbnail.info["icc_profile"] == PROFILE


@pytest.mark.parametrize("colour", [{"icc_profile": PROFILE}, {"gamma": 0.8}], ids=["icc", "gamma"])
def test_colour_spaces_survive(shown, small, colour):
    vqcore.save("a.vqi", small.resize((400, 300)), lossless=True, effort=1, **colour)
    for view in VIEWS:
        assert colour.items() <= shown.image(view, "a.vqi").info.items()


def test_damaged_metadata_does_not_hide_an_image(shown, small):
    vqcore.save("a.vqi", small.convert("CMYK"), lossless=True, exif=b"MM\0*?", icc_profile=b"no")
    assert np.array_equal(shown.image("image", "a.vqi"), small)
    assert shown.facts("a.vqi")["Colour profile"] == "unreadable"


@pytest.mark.parametrize("name", ["a.vqi", "a.png"])
def test_an_animation_keeps_its_frames_and_times(shown, small, name):
    frames = [small.rotate(angle) for angle in (0, 90, 180)]
    options = {"save_all": True, "append_images": frames[1:], "duration": [50, 120, 70]}
    vqcore.save("a.vqi", small, lossless=True, **options)
    small.save("a.png", **options)
    assert shown.get("details", name).json["image"]["plays"]
    for view in ("image", "png"):
        got = [
            (rgba(f), f.info["duration"]) for f in ImageSequence.Iterator(shown.image(view, name))
        ]
        assert [duration for _, duration in got] == [50, 120, 70]
        assert np.array_equal([pixels for pixels, _ in got], [*map(rgba, frames)])
        assert np.array_equal(rgba(shown.image(view, name, frame=2)), rgba(frames[2]))
    assert "no frame 3 among 3" in shown.get("image", name, 422, frame=3).text
    assert "whole number" in shown.get("image", name, 422, frame=-1).text


def test_a_long_animation_is_shrunk_to_play(shown, small, monkeypatch):
    vqcore.save("a.vqi", small, lossless=True, append_images=[small.rotate(9)], duration=40)
    monkeypatch.setattr(rendering, "_ANIMATION_PIXELS", 2 * 16 * 12)
    assert shown.image("image", "a.vqi").size == (16, 12)
    assert (
        shown.image("image", "a.vqi", frame=1).size == shown.image("png", "a.vqi").size == (32, 24)
    )


def test_pages_do_not_play(shown, small):
    small.save("a.tif", append_images=[small.rotate(180)])
    assert not shown.get("details", "a.tif").json["image"]["plays"]
    assert np.array_equal(shown.image("image", "a.tif", frame=1), small.rotate(180))


@pytest.mark.parametrize("bands", [1, 3])
def test_16_bits_are_stretched_to_show_and_exact_to_download(shown, bands):
    ramp = np.dstack([RAMP] * bands).squeeze()
    vqcore.save("a.vqi", samples := (1000 + 4 * ramp).astype(np.uint16))
    np.save("a.npy", samples.astype(">u2"))
    for name in ("a.vqi", "a.npy"):
        assert np.abs(shown.image("image", name) - ramp).max() <= 1
        assert np.array_equal(imagecodecs.png_decode(shown.get("png", name).data), samples)
        assert "Stretched" in shown.facts(name)["Shown"]


def test_many_bands_show_as_colour_or_singly(shown):
    ramps = [RAMP, RAMP.T, 255 - RAMP, RAMP, RAMP[::-1]]
    vqcore.save("a.vqi", (np.dstack(ramps) * [1, 2, 3, 4, 5] - 300).astype(np.int16))
    for view in ("image", "png"):
        assert np.array_equal(shown.image(view, "a.vqi"), np.dstack(ramps[:3]))
        assert np.array_equal(shown.image(view, "a.vqi", band=4), ramps[4])
    assert "no band 5" in shown.get("image", "a.vqi", 422, band=5).text


def test_floats_are_stretched_and_what_is_not_a_number_is_transparent(shown):
    samples = (RAMP * 1e-6).astype(np.float32)
    samples[5, 5:7] = np.nan, np.inf
    np.save("a.npy", samples)
    grey, alpha = np.moveaxis(np.asarray(shown.image("image", "a.npy")), 2, 0)
    assert np.array_equal(alpha > 0, np.isfinite(samples))
    assert np.array_equal(grey[alpha > 0], RAMP[alpha > 0])


def test_the_stretch_copes_with_outliers_and_odd_ranges():
    hot = np.tile(RAMP, (8, 8)).astype(np.int32)
    hot[0, 0] = 2**31 - 1
    assert np.array_equal(stretched(hot)[16:32, :16], RAMP)
    sparse = np.zeros((100, 100), np.uint16)
    sparse[3, 3] = 9
    assert np.array_equal(stretched(sparse), (sparse > 0) * 255)
    assert stretched(np.array([[-1e308, 0, 1e308]])).tolist() == [[0, 128, 255]]
    assert stretched(np.array([[-9999, 1, 2]]), -9999).tolist() == [[0, 0, 255]]
    assert stretched(np.full((1, 1), 7)).tolist() == [[128]]


def test_a_preview_gives_the_thumbnail_of_an_image_past_the_limit(shown, site, small):
    for name, side in (("with.vqi", 330), ("without.vqi", 0)):
        vqcore.save(name, small.resize((400, 300)), lossless=True, effort=1, preview=side)
    limited = site(".", max_pixels=100_000)
    assert limited.image("thumbnail", "with.vqi").size == (320, 240)
    for view, name in (("thumbnail", "without.vqi"), ("image", "with.vqi"), ("png", "with.vqi")):
        assert "--max-pixels" in limited.get(view, name, 422).text


def test_a_reduced_decoding_gives_a_faithful_thumbnail(shown, photo):
    vqcore.save("a.vqi", Image.fromarray(photo).resize((1280, 160)), effort=1)
    expected = Image.fromarray(vqcore.decode("a.vqi")).resize((320, 40))
    assert vqcore.psnr(np.asarray(shown.image("thumbnail", "a.vqi")), np.asarray(expected)) > 27


def test_a_file_that_cannot_be_shown_says_why(shown, small):
    small.save(png := io.BytesIO(), "PNG")
    files = {
        "cut.vqi": (vqcore.encode(small, lossless=True)[:-9], "truncated"),
        "text.vqi": (b"just some text", "not a .vqi file"),
        "cut.png": (png.getvalue()[:-99], "cut short"),
        "empty.jpg": (b"", "no installed format"),
        "program.eps": (b"%!PS-Adobe-3.0 EPSF-3.0\n", "does not run"),
    }
    for name, (data, cause) in files.items():
        Path(name).write_bytes(data)
        for view in VIEWS:
            assert cause in shown.get(view, name, 422).text
    assert "truncated" in shown.get("details", "cut.vqi").json["error"]
