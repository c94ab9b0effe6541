import numpy as np
import pytest
from PIL import Image, ImageDraw

import vqcore
from vqcore.coding import colour
from vqcore.format import container
from vqcore.format.metadata import Chunk

LOSSY = [name for name, codec in vqcore.codecs().items() if not codec.exact]


def through(image, **options):
    return vqcore.Decoder.open(vqcore.encode(image, **options)).image()


def rgba(image):
    return np.asarray(image.convert("RGBA"))


@pytest.fixture(scope="module")
def cutout(photo):
    alpha = np.random.default_rng(0).integers(0, 256, photo.shape[:2], np.uint8)
    return Image.fromarray(np.dstack([photo, alpha]))


@pytest.fixture(scope="module")
def chart():
    image = Image.new("RGB", (300, 200), "white")
    draw = ImageDraw.Draw(image)
    for row in range(12):
        draw.rectangle((90, row * 16, 100 + row * 15, row * 16 + 9), (row * 20, 90, 200))
        draw.text((4, row * 16), f"Quarter {row}", "black")
    return image


@pytest.mark.parametrize("codec", LOSSY)
@pytest.mark.parametrize("mode", ["LA", "RGBA"])
def test_alpha_is_exact_with_any_codec(cutout, codec, mode):
    image = cutout.convert(mode)
    back = through(image, codec=codec)
    assert (back.mode, back.getchannel("A").tobytes()) == (mode, image.getchannel("A").tobytes())
    assert 24 < vqcore.psnr(np.asarray(image)[..., :-1], np.asarray(back)[..., :-1]) < 99


def test_alpha_can_be_lossy_and_costs_little_when_opaque(cutout, photo):
    assert len(vqcore.encode(cutout, alpha_quality=20)) < len(vqcore.encode(cutout)) / 2
    opaque = Image.fromarray(photo).convert("RGBA")
    assert len(vqcore.encode(opaque)) < len(vqcore.encode(photo)) + 30


def test_a_psnr_target_is_met_by_the_colours_alone(cutout):
    back = np.asarray(through(cutout, codec="mrvq", psnr=28))
    seen = back[..., 3] > 0
    assert 28 <= vqcore.psnr(np.asarray(cutout)[seen, :3], back[seen, :3]) < 29


@pytest.mark.parametrize("options", [{}, {"codec": "vq"}, {"lossless": True}])
@pytest.mark.parametrize("kind", ["index", "alphas", "rgba palette", "PA", "grey key", "rgb key"])
def test_transparency_survives(photo, cutout, kind, options):
    image = Image.fromarray(photo).quantize(16)
    if kind == "rgba palette":
        image.putpalette(
            np.c_[np.reshape(image.getpalette(), (16, 3)), 0:160:10].ravel().tolist(), "RGBA"
        )
    elif kind == "PA":
        image = image.convert("PA")
        image.putalpha(cutout.getchannel("A"))
    elif kind.endswith("key"):
        image = image.convert("L" if kind == "grey key" else "RGB")
        image.info["transparency"] = image.getpixel((0, 0))
    else:
        image.info["transparency"] = 0 if kind == "index" else bytes(range(0, 160, 10))
    before, after = rgba(image), rgba(through(image, **options))
    assert before[..., 3].min() < 255
    assert np.array_equal(before[..., 3], after[..., 3])
    assert vqcore.psnr(before, after) > (999 if "lossless" in options else 24)


@pytest.mark.parametrize("options", [{}, {"codec": "vq"}, {"lossless": True}])
@pytest.mark.parametrize("mode", ["I;16", "I;16B", "I;16L", "I"])
def test_sixteen_bits_keep_their_range(mode, options):
    ramp = np.arange(65536).reshape(256, 256)
    dtype = {"I": "=i4", "I;16B": ">u2"}.get(mode, "<u2")
    back = through(Image.frombytes(mode, (256, 256), ramp.astype(dtype).tobytes()), **options)
    assert back.mode == "I;16"
    assert np.array_equal(back, ramp)


def test_one_bit_stays_exact(photo):
    image = Image.fromarray(photo).convert("1")
    back = through(image, codec="vq")
    assert (back.mode, back.tobytes()) == ("1", image.tobytes())


@pytest.mark.parametrize("mode", ["YCbCr", "HSV", "LAB", "RGBa"])
def test_other_colour_modes_are_converted_but_not_called_lossless(photo, mode):
    image = Image.fromarray(photo).convert("RGBA" if mode == "RGBa" else "RGB").convert(mode)
    assert vqcore.psnr(photo, np.asarray(through(image, quality=90).convert("RGB"))) > 29
    with pytest.raises(vqcore.OptionError, match=f"mode {mode} "):
        vqcore.encode(image, lossless=True)


@pytest.mark.parametrize(("mode", "value"), [("F", 0.5), ("I", 70000), ("I", -1)])
def test_what_16_bits_would_clip_keeps_its_mode(mode, value):
    back = through(Image.new(mode, (4, 4), value))
    assert (back.mode, back.getextrema()) == (mode, (value, value))


def test_flat_art_is_stored_exactly_unless_a_codec_is_named(chart):
    for target in ({}, {"bpp": 1}, {"psnr": 70}):
        assert vqcore.encode(chart, **target) == vqcore.encode(chart, lossless=True)
    assert vqcore.inspect(vqcore.encode(chart, codec="vq")).codec == "vq"
    with pytest.raises(vqcore.TargetError):
        vqcore.encode(chart, bpp=0.001)


def test_a_photograph_gets_no_trial(photo, grey, monkeypatch):
    trials = []
    monkeypatch.setattr(vqcore.codecs()["lossless"], "encode", lambda *a: trials.append(1) or b"")
    for pixels in (photo, grey):
        assert vqcore.inspect(vqcore.encode(pixels)).codec != "lossless"
    assert not trials


def test_lossless_refuses_what_contradicts_it(photo):
    with pytest.raises(vqcore.OptionError, match="'vq' is lossy"):
        vqcore.encode(photo, lossless=True, codec="vq")
    with pytest.raises(vqcore.TargetError, match="nearest"):
        vqcore.encode(photo, lossless=True, bpp=1)


@pytest.mark.parametrize(
    "options",
    [
        {"icc_profile": "sRGB"},
        {"exif": 3},
        {"dpi": (1, 2, 3)},
        {"dpi": float("nan")},
        {"loop": -1},
        {"transparency": (1, 2)},
        {"duration": [1, 2]},
        {"duration": -5},
        {"append_images": 3},
    ],
)
def test_bad_metadata_is_named(grey, options):
    with pytest.raises(vqcore.OptionError, match=next(iter(options))):
        vqcore.encode(grey, **options)


@pytest.mark.parametrize(
    "chunk", [(b"PLTE", b"ab"), (b"TRNS", b"\0a"), (b"TRNS", b""), (b"dpi ", b"x"), (b"loop", b"")]
)
def test_a_damaged_chunk_is_named(chunk):
    file = container.read(vqcore.encode(np.zeros((2, 2), np.uint8), mode="P"))
    data = container.write(container.Container(2, 2, "P", file.frames, (Chunk(*chunk),)))
    with pytest.raises(vqcore.FormatError, match=chunk[0].decode()):
        vqcore.Decoder.open(data).image()


def test_frames_of_arrays(grey):
    data = vqcore.encode(grey, append_images=[grey.T], duration=[5, 7], lossless=True)
    assert vqcore.inspect(data).durations == (5, 7)
    assert np.array_equal(vqcore.decode(data, frame=1), grey.T)
    with pytest.raises(vqcore.OptionError, match="frame must be"):
        vqcore.decode(data, frame=2)
    with pytest.raises(vqcore.OptionError, match="frame 1 is 256x9"):
        vqcore.encode(grey, append_images=[grey[:9]])
    with pytest.raises(vqcore.OptionError, match="I;16 and L"):
        vqcore.encode(grey, append_images=[grey.astype(np.uint16)])


@pytest.mark.parametrize(
    "how", [colour.ColourTransform.YCBCR_420, colour.ColourTransform.YCBCR_444]
)
def test_strips_change_no_pixel(photo, monkeypatch, how):
    pixels = photo[:101, :77]
    whole = colour.join(colour.split(pixels, how), how)
    monkeypatch.setattr(colour, "_STRIP_PIXELS", 500)
    assert np.array_equal(colour.join(colour.split(pixels, how), how), whole)
