import pickle

import numpy as np
import pytest

import vqcore
from vqcore.coding import colour


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"qualty": 50}, "no option 'qualty'; did you mean 'quality'"),
        ({"quality": 101}, "quality must be a number from 0 to 100"),
        ({"quality": float("nan")}, "quality must be"),
        ({"quality": "high"}, "quality must be"),
        ({"quality": True}, "quality must be"),
        ({"effort": 2.5}, "effort must be a whole number"),
        ({"max_threads": 0}, "max_threads"),
        ({"quality": 50, "bpp": 1}, "not quality and bpp"),
        ({"codec": "mrqv"}, "unknown codec 'mrqv'; did you mean 'mrvq'"),
        ({"codec": "vq", "entropy": "zip"}, "unknown entropy coder 'zip'"),
        ({"codec": "vq", "threshold": 3}, "codec 'vq' has no option 'threshold'"),
        ({"codec": "vq", "codebook_size": 100}, "no codebook with .* codebook_size=100"),
        ({"model": 7}, "model must be"),
        ({"mode": "RGB"}, "do not fit mode RGB"),
    ],
)
def test_a_bad_option_is_named(grey, options, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        vqcore.encode(grey, **options)
    assert isinstance(caught.value, vqcore.VQError)


@pytest.mark.parametrize(
    "pixels",
    [
        np.zeros((0, 0), np.uint8),
        np.zeros((4, 4), complex),
        np.zeros((4, 4, 257), np.uint8),
        "a.png",
    ],
)
def test_bad_pixels_are_refused(pixels):
    with pytest.raises(vqcore.OptionError):
        vqcore.encode(pixels)


def test_cmyk_is_coded_plane_by_plane(photo):
    pixels = np.dstack([photo, photo[::-1, :, 0]])
    data = vqcore.encode(pixels, mode="CMYK", codec="mrvq")
    assert vqcore.inspect(data).mode == "CMYK"
    assert vqcore.psnr(pixels, vqcore.decode(data)) > 30


def test_the_colour_transform_is_within_one_level():
    pixels = np.random.default_rng(0).integers(0, 256, (99, 99, 3), np.uint8)
    back = colour.join(
        colour.split(pixels, colour.ColourTransform.YCBCR_444), colour.ColourTransform.YCBCR_444
    )
    assert np.abs(back.astype(int) - pixels).max() <= 1


def test_ycbcr_of_either_size_becomes_rgb():
    luma, chroma = np.full((3, 5), 76, np.uint8), np.full((2, 3), 85, np.uint8)
    assert (vqcore.ycbcr_to_rgb(luma, chroma, chroma * 3) == (254, 0, 0)).all()
    assert (vqcore.ycbcr_to_rgb(luma, luma + 52, luma + 52) == 76).all()
    with pytest.raises(vqcore.OptionError, match="planes of one picture"):
        vqcore.ycbcr_to_rgb(luma, chroma[:1], chroma[:1])


def test_options_are_checked_frozen_values():
    options = vqcore.PlaneOptions(quality=50)
    assert {options, options.replace(effort=5)} == {vqcore.PlaneOptions(quality=50.0)}
    assert options != options.replace(effort=1)
    assert pickle.loads(pickle.dumps(options)) == options
    assert repr(options).startswith("PlaneOptions(quality=50.0, bpp=None")
    with pytest.raises(AttributeError):
        options.quality = 1
    for wrong in ({"effort": 10}, {"efort": 1}):
        with pytest.raises(vqcore.OptionError, match="fort"):
            options.replace(**wrong)


def test_listing_and_header_reading_do_not_import_numba(tmp_path, grey, python):
    vqcore.save(tmp_path / "a.vqi", grey, codec="vq")
    code = """
import sys, pillow_vqi, PIL.Image
from vqcore.cli import main
PIL.Image.open("a.vqi")
for arguments in (["info", "a.vqi"], ["plugins"], ["encode", "--help"], ["--help"]):
    main(arguments, standalone_mode=False)
print("numba" in sys.modules)
"""
    assert python(code).endswith("False")


@pytest.mark.parametrize("size", [(1, 1), (1, 4), (5, 2), (6, 7)])
def test_the_way_back_to_rgb_follows_the_spec(size):
    rng = np.random.default_rng(0)
    halved = [(side + 1) // 2 for side in size]
    luma, *chroma = (rng.integers(0, 256, shape) for shape in (size, halved, halved))
    (y, far_y), (x, far_x) = (
        (at >> 1, ((at >> 1) + np.where(at & 1, 1, -1)).clip(0, side - 1))
        for at, side in zip(np.indices(size), halved, strict=True)
    )
    b, r = (
        ((9 * c[y, x] + 3 * c[far_y, x] + 3 * c[y, far_x] + c[far_y, far_x] + 8) >> 4) - 128
        for c in chroma
    )
    terms = np.dstack([91881 * r, -22554 * b - 46802 * r, 116130 * b])
    expected = (luma[..., None] + ((terms + 32768) >> 16)).clip(0, 255)
    planes = (plane.astype(np.uint8) for plane in (luma, *chroma))
    assert np.array_equal(vqcore.ycbcr_to_rgb(*planes), expected)
