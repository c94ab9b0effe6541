"""Arrays of every type and count of bands, through the functions and through Pillow."""

import dataclasses
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as drawn
from PIL import Image

import pillow_vqi
import vqcore
from vqcore.format import container
from vqcore.format.modes import SAMPLE_TYPES, PixelLayout
from vqcore.testing.cases import bands, photo

pillow_vqi.register()


@st.composite
def arrays(draw):
    ends = np.iinfo(dtype := draw(st.sampled_from(SAMPLE_TYPES)))
    last_axis = draw(st.sampled_from([(), (1,), (2,), (3,), (4,), (5,), (17,)]))
    shape = (draw(st.integers(1, 9)), draw(st.integers(1, 9)), *last_axis)
    values = st.sampled_from([ends.min, ends.max]) | st.integers(ends.min, ends.max)
    return draw(drawn.arrays(dtype, shape, elements=values))


def worst_error(first, second):
    assert (first.shape, first.dtype) == (second.shape, second.dtype)
    return np.abs(first.astype(int) - second).max()


def opened(pixels, **options):
    return Image.open(io.BytesIO(vqcore.encode(pixels, **options)))


@given(arrays(), st.sampled_from([None, 0, 1, 2, 200, 65535]))
def test_any_array_comes_back_within_its_bound(pixels, bound):
    decoded = vqcore.decode(vqcore.encode(pixels, mode="bands", max_error=bound))
    assert worst_error(pixels, decoded) <= (bound or 0)


@pytest.mark.parametrize(
    ("dtype", "last_axis", "mode"),
    [
        ("uint16", (), "I;16"),
        ("uint16", (2,), "LA;16"),
        ("uint16", (3,), "RGB;16"),
        ("uint16", (4,), "RGBA;16"),
        ("uint8", (5,), "bands"),
        ("uint16", (13,), "bands"),
        ("int8", (3,), "bands"),
        ("int16", (), "bands"),
        ("int16", (1,), "bands"),
    ],
)
@pytest.mark.parametrize("options", [{"quality": 5}, {"codec": "vq"}, {"psnr": 20}])
def test_deep_samples_and_plain_bands_are_exact_whatever_the_options(
    dtype, last_axis, mode, options
):
    pixels = bands(dtype, (12, 10, *last_axis))
    header = vqcore.inspect(data := vqcore.encode(pixels, **options))
    assert (header.mode, header.shape, header.dtype) == (mode, pixels.shape, dtype)
    assert worst_error(pixels, vqcore.decode(data)) == 0
    assert worst_error(pixels[3:9, 1:5], vqcore.decode(data, box=(1, 3, 5, 9))) == 0


def test_the_layout_in_memory_changes_no_byte():
    view = bands("int16", (20, 30, 12))[::-1, ::2, 1::2]
    unaligned = np.frombuffer(b"\0" + view.tobytes(), view.dtype, offset=1).reshape(view.shape)
    expected = vqcore.encode(view.copy())
    for pixels in (view, np.asfortranarray(view), view.astype(">i2"), unaligned):
        assert vqcore.encode(pixels) == expected


@pytest.mark.parametrize(
    ("pixels", "cause"),
    [
        *((np.zeros((2, 2), t), t) for t in ("int64", "uint64", "complex64", "object")),
        (np.zeros((2, 2, 0), np.int8), "shape"),
        (np.zeros((2, 2, 2, 2), np.int8), "shape"),
        (np.zeros((2, 2, 257), np.int8), "257 bands"),
        (np.broadcast_to(np.int8(0), (2048, 2048, 129)), "limit of 536870912 samples"),
    ],
)
def test_what_no_file_holds_is_refused_by_name(pixels, cause):
    with pytest.raises(vqcore.OptionError, match=cause):
        vqcore.encode(pixels)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"width": 2048, "height": 2048}, "limit of 536870912 samples"),
        ({"layout": PixelLayout("int8", 257)}, "257 bands"),
    ],
)
def test_a_reader_counts_samples(changes, cause):
    file = container.read(vqcore.encode(np.zeros((1, 1, 129), np.int8)))
    with pytest.raises(vqcore.FormatError, match=cause):
        vqcore.inspect(container.write(dataclasses.replace(file, **changes)))


def test_the_header_of_plain_bands_is_as_specified():
    data = vqcore.encode(np.zeros((2, 3, 200), np.int16), effort=1)
    at = data.index(b"\3\2\x0d")
    assert data[at + 3 : at + 6] == b"\3\xc8\1"
    with pytest.raises(vqcore.FormatError, match=r"sample type 10.*upgrade"):
        vqcore.inspect(data[: at + 3] + b"\x0a" + data[at + 4 :])


def test_frames_of_bands_are_alike():
    first = bands("int16", (6, 6, 5))
    data = vqcore.encode(first, append_images=[-first])
    assert worst_error(-first, vqcore.decode(data, frame=1)) == 0
    with pytest.raises(vqcore.OptionError, match=r"4 bands of int16.*5 bands of int16"):
        vqcore.encode(first, append_images=[first[..., :4]])


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "CMYK", "I;16"])
def test_the_bound_holds_in_pillows_modes_and_saves_bytes(mode):
    pixels = photo(mode, 48, 48) if mode != "I;16" else photo("L", 48, 48) + np.uint16(300)
    data = vqcore.encode(pixels, mode=mode, max_error=3, quality=0)
    assert 0 < worst_error(pixels, vqcore.decode(data)) <= 3
    assert len(data) < 0.9 * len(vqcore.encode(pixels, mode=mode, lossless=True))


def test_a_bound_goes_with_pillow_and_with_a_psnr(grey):
    Image.fromarray(grey).save(stream := io.BytesIO(), "VQI", max_error=2)
    assert worst_error(grey, np.asarray(Image.open(stream))) == 2
    decoded = vqcore.decode(vqcore.encode(grey, max_error=9, psnr=42))
    assert 42 <= vqcore.psnr(grey, decoded) < 50


def test_a_bound_moves_no_pixel_onto_a_clear_colour(grey):
    assert worst_error(grey, vqcore.decode(vqcore.encode(grey, max_error=4, transparency=9))) == 0


@pytest.mark.parametrize(
    ("mode", "options", "cause"),
    [
        *((mode, {"max_error": 1}, f"not apply to mode {mode},") for mode in ("1", "P", "PA")),
        ("L", {"max_error": 1, "lossless": True}, "lossless or max_error"),
        ("L", {"max_error": -1}, "max_error must be"),
        ("L", {"max_error": float("nan")}, "max_error must be"),
    ],
)
def test_a_bound_that_makes_no_sense_is_refused(mode, options, cause):
    with pytest.raises(vqcore.OptionError, match=cause):
        vqcore.encode(photo(mode, 4, 4), mode=mode, **options)


@pytest.mark.parametrize(
    ("dtype", "mode"), [("uint8", "L"), ("uint16", "I;16"), ("int8", "I"), ("int16", "I")]
)
def test_pillow_shows_one_band_as_it_is(dtype, mode):
    pixels = bands(dtype, (5, 7, 1))
    image = opened(pixels, mode="bands")
    assert image.mode == mode
    assert np.array_equal(image, pixels[..., 0])


@pytest.mark.parametrize(
    ("mode", "shown", "order"),
    [
        ("LA;16", "RGBA", [0, 0, 0, 1]),
        ("RGB;16", "RGB", [0, 1, 2]),
        ("RGBA;16", "RGBA", [0, 1, 2, 3]),
        ("CMYK;16", "CMYK", [0, 1, 2, 3]),
    ],
)
def test_pillow_shows_the_high_bytes_of_sixteen_bit_colour(mode, shown, order):
    pixels = bands("uint16", (40, 60, order[-1] + 1))
    image = opened(pixels, mode=mode)
    assert image.mode == shown
    assert np.array_equal(image, pixels[..., order] >> 8)
    small = opened(pixels, mode=mode, preview=15)
    small.draft(None, (15, 10))
    assert vqcore.psnr(np.asarray(image.resize((15, 10))), np.asarray(small)) > 25


@pytest.mark.parametrize(("dtype", "count"), [("uint8", 3), ("int16", 3), ("uint16", 9)])
def test_pillow_points_to_decode_for_the_rest(dtype, count):
    with pytest.raises(OSError, match=rf"{count} bands of {dtype}.*vqcore\.decode"):
        opened(bands(dtype, (4, 4, count)), mode="bands")
