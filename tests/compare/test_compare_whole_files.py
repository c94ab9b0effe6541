"""A comparison measures the whole of a file, or refuses the file."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import vqcore
from vqcore import compare

DEEP = np.random.default_rng(0).integers(0, 65536, (12, 16, 3), np.uint16)
SHALLOW = (DEEP >> 8).astype(np.uint8)
DEEP_SGI = b"\x01\xda\0\2\0\3\0\1\0\1\0\3".ljust(512, b"\0") + b"abcdef"
"""One pixel of 16-bit RGB, which its reader reports as losing the true sample values."""


def measure(*pictures, lossless=False):
    peers = ["png", "jpeg"] if lossless else ["jpeg"]
    settings = compare.contenders({}, peers, lossless=lossless)
    return compare.measure(pictures, settings, metrics=None if lossless else ["psnr"], crops=0)


@pytest.fixture
def files(vqi):
    first, second = Image.fromarray(SHALLOW), Image.fromarray(~SHALLOW)
    first.save("plain.png")
    for name in ("moving.gif", "moving.png", "stack.tif"):
        first.save(name, save_all=True, append_images=[second])
    vqcore.save("moving.vqi", first, append_images=[second], lossless=True)
    first.save("unlike.tif", save_all=True, append_images=[second.resize((20, 20))])
    first.save("two.jpg", "MPO", save_all=True, append_images=[second])
    first.convert("CMYK").save("cmyk.tif")
    Path("deep.sgi").write_bytes(DEEP_SGI)
    Path("deep.png").write_bytes(imagecodecs.png_encode(DEEP))
    Image.fromarray(DEEP[..., 0]).save("deep-grey.png")
    Image.fromarray(np.dstack([SHALLOW, SHALLOW[..., 0]])).save("alpha.png")
    bands = np.dstack([SHALLOW, SHALLOW])
    tifffile.imwrite("bands.tif", bands, photometric="minisblack", planarconfig="contig")


@pytest.mark.parametrize("lossless", [False, True])
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("moving.gif", "it has 2 frames"),
        ("moving.png", "it has 2 frames"),
        ("moving.vqi", "it has 2 frames"),
        ("stack.tif", "it has 2 frames"),
        ("deep.sgi", "reading it would lose the true values"),
        ("unlike.tif", "reading it would lose"),
    ],
)
def test_further_frames_and_lost_pixels_are_refused(files, name, cause, lossless):
    with pytest.raises(vqcore.OptionError, match=f"cannot compare {name}: {cause}"):
        measure(name, lossless=lossless)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("deep.png", "3 bands of uint16"),
        ("deep-grey.png", "1 band of uint16"),
        ("bands.tif", "6 bands of uint8"),
        ("cmyk.tif", "4 bands of uint8"),
        ("alpha.png", "transparent pixels"),
        (DEEP, "3 bands of uint16"),
    ],
)
def test_more_bits_or_bands_are_only_for_a_lossless_comparison(files, source, cause):
    with pytest.raises(vqcore.OptionError, match=f"it has {cause}"):
        measure(source)
    results = measure(source, lossless=True)
    assert (len(results["pictures"]), results["refused"]) == (1, [])


@pytest.mark.parametrize("lossless", [False, True])
@pytest.mark.parametrize(
    ("name", "cause"), [("moving.gif", "2 frames"), ("deep.png", "Pillow read 3 bands of uint8")]
)
def test_a_pil_image_that_shows_a_part_of_its_file_is_refused(files, name, cause, lossless):
    with Image.open(name) as image:
        with pytest.raises(vqcore.OptionError, match=cause):
            measure(image, lossless=lossless)
        assert measure(image.convert("RGB"), lossless=lossless)["pictures"]


@pytest.mark.parametrize(
    ("name", "mode", "measured"),
    [
        ("a.png", "RGBA", "RGB"),
        ("a.png", "LA", "L"),
        ("a.png", "1", "L"),
        ("a.gif", "P", "RGB"),
        ("a.pgm", "L", "L"),
        *((f"a.{suffix}", "RGB", "RGB") for suffix in ("bmp", "jpg", "ppm", "tif", "webp")),
    ],
)
def test_images_that_fit_grey_or_rgb_exactly_are_measured(vqi, name, mode, measured):
    Image.fromarray(SHALLOW).convert(mode).save(name)
    with Image.open(name) as image:
        assert [each["mode"] for each in measure(name, image)["pictures"]] == [measured] * 2


def test_a_jpeg_of_two_images_goes_only_to_contenders_that_keep_its_bytes(files):
    [record] = measure("two.jpg", lossless=True)["pictures"]
    assert record["points"]["JPEG"][0]["bytes"] == Path("two.jpg").stat().st_size
    assert [*record["declined"]] == ["PNG"]
    with pytest.raises(vqcore.OptionError, match=r"cannot compare two\.jpg"):
        measure("two.jpg")


def test_the_other_images_are_still_measured(vqi, files):
    with pytest.warns(UserWarning, match=r"cannot compare stack\.tif: it has 2 frames"):
        results = measure("stack.tif", "plain.png")
    assert [each["name"] for each in results["pictures"]] == ["plain.png"]
    assert [each["name"] for each in results["refused"]] == ["stack.tif"]
    result = vqi("compare plain.png stack.tif --codec vq --peer jpeg --metric psnr", code=1)
    assert result.stderr.count("cannot compare stack.tif: it has 2 frames") == 1
    assert "stack.tif was not measured" in Path("compare.html").read_text("utf-8")
