"""Code that was written for JPEG or WebP keeps running when only the format's name changes."""

import io
import textwrap

import numpy as np
import pytest
from PIL import ExifTags, Image, ImageSequence, PngImagePlugin

import pillow_vqi
import vqcore

pillow_vqi.register()


@pytest.fixture
def image(photo):
    return Image.fromarray(photo[:24, :32])


def saved(image, kind="VQI", /, **options):
    stream = io.BytesIO()
    image.save(stream, kind, **options)
    return stream.getvalue()


def opened(data):
    return Image.open(io.BytesIO(data))


@pytest.mark.parametrize(
    "options",
    [
        *({"subsampling": each} for each in (-1, 0, 1, 2, "4:2:0", "4:2:2", "keep", "web_low")),
        {"quality": "keep", "qtables": "keep", "optimize": True, "progression": 1, "smooth": 5},
        {"keep_rgb": True, "restart_marker_rows": 1, "streamtype": 0},
        {"method": 6, "exact": True, "lossless": 0, "minimize_size": True, "kmin": 3, "kmax": 5},
        {"speed": 6, "range": "full"},
    ],
    ids=str,
)
def test_the_options_of_other_writers_change_nothing(image, options):
    assert saved(image, **options) == saved(image)


@pytest.mark.parametrize(("given", "meant"), [(0, "4:4:4"), (1, "4:4:4"), (2, "4:2:0")])
def test_subsampling_counts_where_the_codec_has_it(image, given, meant):
    for quality in (50, 95):
        options = {"codec": "vq", "quality": quality}
        assert saved(image, subsampling=given, **options) == vqcore.encode(
            image, subsampling=meant, **options
        )


def test_one_is_true_and_jpegs_named_qualities_are_numbers(image):
    assert saved(image, lossless=1, quality=80) == saved(image, lossless=True)
    assert saved(image, quality="web_high") == saved(image, quality=80)


def readable_formats():
    """Those that Pillow writes and reads by itself, and has not deprecated."""
    Image.init()
    return sorted(
        ({*Image.SAVE} & {*Image.OPEN} | {"MPO"}) - {"BUFR", "GRIB", "HDF5", "WMF", "EPS", "IM"}
    )


@pytest.mark.parametrize("kind", readable_formats())
def test_the_info_of_any_format_is_taken(image, kind):
    mode = {"MSP": "1", "XBM": "1", "BLP": "P", "SPIDER": "L"}.get(kind, "RGB")
    frames = (
        {"save_all": True, "append_images": [image.rotate(90)]} if kind in Image.SAVE_ALL else {}
    )
    source = opened(saved(image.convert(mode), kind, dpi=(72, 72), **frames))
    picture = source.convert("RGB").resize((8, 8))
    assert opened(saved(picture, **picture.info)).size == (8, 8)
    assert opened(saved(Image.new("RGB", (8, 8)), **picture.info)).size == (8, 8)


def test_a_pngs_text_may_have_any_name(image):
    text = PngImagePlugin.PngInfo()
    for name in (
        "Software",
        "date:create",
        "prompt",
        "quality",
        "model",
        "mode",
        "Quality",
        "tune",
    ):
        text.add_text(name, "a text")
    source = opened(saved(image, "PNG", pnginfo=text))
    assert np.array_equal(opened(saved(source, **source.info)), opened(saved(image)))


def test_the_info_of_a_lossy_file_does_not_forbid_lossless(image):
    source = opened(saved(image, codec="fusion"))
    assert np.array_equal(opened(saved(source, lossless=True, **source.info)), source)


@pytest.mark.parametrize(
    "slip", [{"qualty": 5}, {"Quality": 5}, {"losless": True}, {"tuen": "psnr"}, {"bogus": 1}]
)
def test_a_misspelt_option_is_still_an_error(image, slip):
    with pytest.raises(vqcore.OptionError, match=f"no option '{next(iter(slip))}'"):
        saved(image, **slip)


def test_frames_have_a_timestamp(image):
    data = saved(image, append_images=[image, image], duration=[40, 60, 80])
    assert [each.info["timestamp"] for each in ImageSequence.Iterator(opened(data))] == [0, 40, 100]
    assert vqcore.Decoder.open(data).image(2).info["timestamp"] == 100


def test_exif_is_read_as_from_a_jpeg(image):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    exif[ExifTags.IFD.Exif] = {ExifTags.Base.DateTimeOriginal: "2020:01:02 03:04:05"}
    ours, theirs = (opened(saved(image, kind, exif=exif)) for kind in ("VQI", "JPEG"))
    assert ours.getexif()[ExifTags.Base.Orientation] == 6
    assert ours._getexif() == theirs._getexif()
    assert ours._getexif()[ExifTags.Base.DateTimeOriginal] == "2020:01:02 03:04:05"
    assert (opened(saved(image))._getexif(), len(opened(saved(image)).getexif())) == (None, 0)


def test_a_decoded_picture_can_be_drawn_on_and_exported(image):
    data = saved(image, codec="fusion")
    decoded, expected = opened(data), vqcore.decode(data)
    decoded.load()[0, 0] = expected[0, 0] = (1, 2, 3)
    assert np.array_equal(decoded, expected)
    assert np.array_equal(Image.fromarrow(decoded, "RGB", decoded.size), expected)
    assert decoded.convert("RGBA").getextrema()[3] == (255, 255)


def test_numpy_is_imported_only_to_decode(image, tmp_path, python):
    image.save(tmp_path / "a.vqi", dpi=(72, 72))
    code = "import sys, pillow_vqi, PIL.Image; print(PIL.Image.open('a.vqi').size, *sys.modules)"
    loaded = python(code)
    assert loaded.startswith("(32, 24)")
    assert not {"numpy", "pluggy", "zstandard"} & {*loaded.split()}


@pytest.mark.parametrize(("repeats", "plays"), [({}, None), ({"loop": 0}, 0), ({"loop": 2}, 3)])
def test_a_gif_plays_as_often_as_before(image, repeats, plays):
    gif = opened(saved(image, "GIF", append_images=[image.rotate(90)], **repeats))
    assert opened(saved(gif, save_all=True, lossless=True)).info.get("loop") == plays


def test_the_class_refuses_another_format_as_pillows_own_do(photo):
    Image.fromarray(photo).save(stream := io.BytesIO(), "PNG")
    for data in (stream.getvalue(), b"", b"\x89V"):
        with pytest.raises(SyntaxError):
            pillow_vqi.VqiImageFile(io.BytesIO(data))


@pytest.mark.parametrize("is_loaded", [False, True])
def test_a_closed_animation_does_not_seek(grey, is_loaded):
    data = vqcore.encode(grey[:8, :8], append_images=[grey[8:16, :8]], lossless=True)
    image = Image.open(io.BytesIO(data))
    if is_loaded:
        image.load()
    image.close()
    with pytest.raises(ValueError, match="closed image"):
        image.seek(1)


def test_opening_an_image_imports_nothing_slow_that_it_can_do_without(image, tmp_path, python):
    image.save(tmp_path / "a.vqi")
    code = """
        import sys, numpy, PIL.Image
        before = set(sys.modules)
        import pillow_vqi
        PIL.Image.open("a.vqi").load()
        print(*sys.modules.keys() - before)
    """
    loaded = set(python(textwrap.dedent(code)).split())
    assert "vq_fusion.decode.image" in loaded
    assert not loaded & {"pathlib", "hashlib", "numba", "vqcore.coding.layers"}
