"""bool bands, 32-bit integers and floats: exact bit for bit, or within a bound."""

import dataclasses
import io
import math
import struct
import zlib
from fractions import Fraction
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from PIL import Image, ImageFile

import pillow_vqi
import vqcore
from vqcore.format import container, wire
from vqcore.format.metadata import Chunk
from vqcore.format.modes import WIDE_TYPES
from vqcore.testing.cases import bands, field

pillow_vqi.register()
FLOATS = ("float16", "float32", "float64")
SHAPES = hnp.array_shapes(min_dims=2, max_dims=3, max_side=6)


def encode(pixels, **options):
    return vqcore.encode(pixels, mode="bands", **options)


def assert_same(found, expected):
    assert (found.dtype.name, found.shape) == (expected.dtype.name, expected.shape)
    assert found.tobytes() == expected.astype(found.dtype).tobytes()


def assert_within(found, expected, bound):
    """Compare as fractions, so that the check itself rounds nothing."""
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    is_finite = np.isfinite(expected)
    assert_same(found[~is_finite], expected[~is_finite])
    pairs = zip(found[is_finite].tolist(), expected[is_finite].tolist(), strict=True)
    assert all(abs(Fraction(a) - Fraction(b)) <= Fraction(bound) for a, b in pairs)


def any_bits(dtype):
    if dtype == "bool":
        return hnp.arrays(dtype, SHAPES)
    bits = hnp.arrays(f"u{np.dtype(dtype).itemsize}", SHAPES)
    return hnp.arrays(dtype, SHAPES) | bits.map(lambda each: each.view(dtype))


@pytest.mark.parametrize("dtype", WIDE_TYPES)
@given(st.data())
def test_any_bits_come_back(dtype, data):
    pixels = data.draw(any_bits(dtype))
    assert_same(vqcore.decode(encode(pixels)), pixels)


@pytest.mark.parametrize("dtype", WIDE_TYPES[1:])
@given(st.data(), st.floats(0, allow_infinity=False) | st.floats(1e-9, 1e5))
def test_any_bound_holds_for_any_values(dtype, data, bound):
    pixels = data.draw(any_bits(dtype))
    assert_within(vqcore.decode(encode(pixels, max_error=bound)), pixels, bound)


@settings(max_examples=100)
@given(st.sampled_from(FLOATS).flatmap(any_bits), st.booleans())
def test_any_bits_come_back_through_a_plane_of_holes(pixels, is_stack):
    pixels.flat[0] = np.nan
    with mock.patch("vqcore.coding.wide_frames._trial_bytes", lambda *args: -args[-1].holes.size):
        data = encode(pixels, stack=is_stack and pixels.ndim == 3)
    assert_same(vqcore.decode(data), pixels)


@settings(max_examples=100)
@given(st.sampled_from(FLOATS), st.floats(-1, 1), st.floats(0, 1), st.floats(0, 1.2))
def test_the_bound_holds_at_any_range_and_offset(dtype, scale, offset, fineness):
    info = np.finfo(dtype)
    size = 2.0 ** (scale * (info.maxexp - 2))
    noise = np.random.default_rng(0).uniform(-1, 1, (12, 12)) * 2.0 ** (-offset * info.nmant)
    pixels, bound = ((offset + noise) * size).astype(dtype), size * 2 ** (-fineness * info.nmant)
    assert_within(vqcore.decode(encode(pixels, max_error=bound)), pixels, bound)


@pytest.mark.parametrize("dtype", WIDE_TYPES[1:])
def test_more_values_than_a_list_holds(dtype):
    """Every other row of the floats is of NaNs with payloads of their own."""
    size = np.dtype(dtype).itemsize
    bits = np.random.default_rng(0).integers(0, 256**size, (280, 280), f"u{size}")
    bits[::2] |= np.array(np.inf, dtype).view(bits.dtype) if dtype in FLOATS else 0
    pixels = bits.view(dtype)
    assert_same(vqcore.decode(data := encode(pixels, effort=1)), pixels)
    assert len(data) < pixels.nbytes * 1.15
    assert_within(vqcore.decode(encode(pixels, max_error=3, effort=1))[:9], pixels[:9], 3)


@pytest.mark.parametrize("dtype", WIDE_TYPES[1:])
def test_any_byte_order_and_strides(dtype):
    pixels = field(dtype, (9, 7, 3))
    swapped = pixels.astype(pixels.dtype.newbyteorder())
    assert encode(swapped) == encode(np.asfortranarray(pixels)) == encode(pixels)


def test_as_many_bands_as_any_file():
    pixels = field("float64", (2, 3, 256))
    assert_same(vqcore.decode(encode(pixels)), pixels)


@pytest.mark.parametrize("bound", [1e-4, 0.5, 1e19, 1e38])
@pytest.mark.parametrize("dtype", FLOATS[1:])
def test_fill_values_come_back_exactly(dtype, bound):
    pixels = field(dtype, (20, 20))
    pixels[:7] = np.array([1e20, 9.97e36, 9.96921e36, -9999, -3e33, np.nan, -np.inf])[:, None]
    back = vqcore.decode(encode(pixels, max_error=bound))
    assert_same(back[:7], pixels[:7])
    assert_within(back, pixels, bound)
    assert not np.isin(back[7:], pixels[:7]).any()


@pytest.mark.parametrize("hole", [np.nan, 1e20])
@pytest.mark.parametrize("bound", [None, 0.01])
def test_holes_cost_little(hole, bound):
    whole = field("float32", (96, 96))
    holed = np.where(np.hypot(*np.mgrid[-48:48, -48:48]) < 30, np.float32(hole), whole)
    assert len(encode(holed, max_error=bound)) < len(encode(whole, max_error=bound))


@pytest.mark.parametrize("dtype", ["int32", "float32", "float64"])
def test_scattered_holes_do_not_spoil_the_prediction(dtype):
    rows, columns = np.mgrid[:96, :96]
    whole = (1e4 * np.sin(rows / 30) * np.cos(columns / 23) + 2e4).astype(dtype)
    chance = np.random.default_rng(0).random(whole.shape)
    holed = np.where(chance < 0.01, -9999, whole)
    holed[chance > 0.995] = -(2**31) if dtype == "int32" else np.nan
    data = encode(holed, max_error=3)
    assert_within(back := vqcore.decode(data), holed, 3)
    assert_same(vqcore.decode(data, box=(5, 9, 70, 80)), back[9:80, 5:70])
    assert_same(back[~(holed > 0)], holed[~(holed > 0)])
    assert len(data) < 1.3 * len(encode(whole, max_error=3))


@pytest.mark.parametrize(
    "widen",
    [
        lambda narrow: narrow.astype("int32") - 100_000,
        lambda narrow: narrow.astype("uint32") + 4_000_000_000,
        lambda narrow: narrow.astype("float32"),
        lambda narrow: narrow / 64,
    ],
)
def test_integers_cost_what_they_do_in_16_bits(widen):
    narrow = bands("uint16", (64, 64)) // 16
    assert len(encode(widen(narrow))) <= len(encode(narrow)) * 1.01 + 30


@pytest.mark.parametrize("dtype", WIDE_TYPES[1:])
def test_sparse_labels_cost_what_small_ones_do_and_their_list(dtype):
    labels = bands("uint8", (3 * 64, 64)).reshape(3, 64, 64) // 16
    ids = np.random.default_rng(0).uniform(100, 3e3 if dtype == "float16" else 1e8, 16).cumsum()
    data = encode(wide := ids.astype(dtype)[labels], stack=True)
    assert_same(vqcore.decode(data), wide)
    assert len(data) <= len(encode(labels.astype("uint16"), stack=True)) + 40 + 16 * wide.itemsize


def test_float64_that_was_float32_costs_the_same():
    pixels = field("float32", (64, 64))
    assert len(encode(pixels.astype("float64"))) <= len(encode(pixels)) * 1.01 + 20


@pytest.mark.parametrize("bound", [0.3, 0.01, 1e-5])
def test_a_bound_costs_what_rounding_by_hand_does(bound):
    pixels = field("float64", (64, 64))
    by_hand = np.rint(pixels / (2 * bound)).astype("int32")
    data = encode(pixels, max_error=bound)
    assert len(data) <= len(encode(by_hand)) * 1.03 + 80
    assert vqcore.inspect(data).max_error == bound


@pytest.mark.parametrize("dtype", ["uint8", "int16", "int32"])
def test_integers_get_the_whole_part_of_a_bound(dtype):
    pixels = bands("uint8", (9, 9)).astype(dtype)
    assert encode(pixels, max_error=2.9) == encode(pixels, max_error=2)
    assert encode(pixels, max_error=0.9) == encode(pixels)
    assert type(vqcore.Encoder(max_error=2.9).options.max_error) is int
    assert type(vqcore.inspect(encode(pixels, max_error=1e30)).max_error) is int


@pytest.mark.parametrize("options", [{}, {"key_interval": 1}, {"key_interval": 4}])
@pytest.mark.parametrize(("shape", "bound"), [((7, 9, 11), None), ((7, 9, 11, 2), 0.01)])
def test_frames_boxes_and_previews_of_a_stack(shape, bound, options):
    volume = field("float32", (shape[0] * shape[1], *shape[2:])).reshape(shape)
    volume[:, 2, 3] = np.nan
    data = vqcore.encode(volume, stack=True, max_error=bound, preview=4, **options)
    assert_within(whole := vqcore.decode(data), volume, bound or 0)
    decoder = vqcore.Decoder.open(data)
    for frame in (6, 0, 4, 5, 3):
        assert_same(decoder.pixels(frame), whole[frame])
        assert_same(decoder.pixels(frame, box=(1, 2, 5, 9)), whole[frame, 2:, 1:5])
    assert_same(decoder.preview().pixels(), volume[0][np.ix_([1, 4, 7], [1, 4, 6, 9])])
    keys = [frame.layers[0].update is None for frame in decoder.frames]
    assert sum(keys) == math.ceil(7 / options.get("key_interval", 7))


def test_frames_that_hardly_change_are_updates():
    volume = np.stack([field("float32", (40, 40))] * 8)
    volume[4:, 3, 3] = 0.125
    data = vqcore.encode(volume, stack=True)
    assert_same(vqcore.decode(data), volume)
    assert len(data) < len(encode(volume[0])) + 150


def saved(first, *others, **options):
    first.save(stream := io.BytesIO(), "VQI", append_images=others, **options)
    return stream.getvalue()


@pytest.mark.parametrize("options", [{}, {"quality": 10}, {"codec": "vq"}, {"psnr": 20}])
def test_pillows_mode_f_is_exact_whatever_the_quality(options):
    pixels = field("float32", (9, 7))
    pixels[0, :3] = np.nan, -0.0, np.inf
    image = Image.open(io.BytesIO(saved(Image.fromarray(pixels), **options)))
    assert (image.mode, image.tobytes()) == ("F", pixels.tobytes())


@pytest.mark.parametrize(("values", "mode"), [((5, 9), "I;16"), ((5, -1), "I"), ((70000, 5), "I")])
def test_an_animation_in_mode_i_has_one_mode(values, mode):
    data = saved(*(Image.new("I", (3, 2), value) for value in values), save_all=True)
    assert Image.open(io.BytesIO(data)).mode == mode
    assert tuple(vqcore.decode(data, frame="all")[:, 0, 0]) == values


@pytest.mark.parametrize(
    ("dtype", "mode", "too_large"),
    [("bool", "1", None), ("float16", "F", None), ("uint32", "I", 2**31), ("float64", "F", 1e39)],
)
def test_pillow_shows_what_its_modes_hold(dtype, mode, too_large):
    pixels = np.eye(3, dtype=dtype)
    image = Image.open(io.BytesIO(encode(pixels)))
    assert (image.mode, np.asarray(image).tolist()) == (mode, pixels.tolist())
    if too_large:
        with pytest.raises(vqcore.FileError, match=f"cannot hold the {dtype} value"):
            Image.open(io.BytesIO(encode(pixels * too_large))).load()


def test_the_frames_before_a_cut_are_shown(monkeypatch):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    volume = field("float32", (16, 8)).reshape(2, 8, 8)
    image = Image.open(io.BytesIO(vqcore.encode(volume, stack=True)[:-9]))
    assert_same(np.asarray(image), volume[0])
    image.seek(1)
    assert image.getextrema() == (0, 0)


@pytest.mark.parametrize(
    ("dtype", "options", "cause"),
    [
        ("bool", {"max_error": 1}, "not apply to 2 bands of bool"),
        ("float32", {"max_error": 0.1, "psnr": 40}, "psnr does not apply to float32"),
        ("float32", {"max_error": 0.1, "lossless": True}, "lossless or max_error=0.1"),
        ("float32", {"max_error": 0.1, "codec": "vq"}, "cannot keep to a max_error"),
        ("float32", {"max_error": math.inf}, "max_error must be"),
        ("float32", {"bpp": 1}, "bpp=1 is out of reach"),
    ],
)
def test_what_cannot_be_promised_is_refused(dtype, options, cause):
    with pytest.raises(vqcore.VQError, match=cause):
        encode(field(dtype, (4, 4, 2)), **options)


def test_the_psnr_of_floats_is_relative_to_their_range():
    original = np.append(np.linspace(0, 1, 98), [np.nan, 1e20]).reshape(10, 10)
    assert vqcore.psnr(original, original.copy()) == math.inf
    assert vqcore.psnr(original, original + 0.01) == pytest.approx(40 - 10 * math.log10(0.98))
    assert vqcore.psnr(original, np.nan_to_num(original)) == -math.inf


def sample_map(step=1.0, low_bits=0, codes=4, count=0, table=None, kind=0, first=b"\0"):
    rest = b"" if table is None else zlib.compress(table, wbits=-15)
    numbers = b"".join(map(wire.number, (low_bits, codes, 0, count)))
    return bytes([kind]) + struct.pack("<d", step) + wire.blob(first) + numbers + rest


def with_chunks(*chunks):
    file = container.read(encode(np.arange(4, dtype="float32").reshape(2, 2)))
    return container.write(dataclasses.replace(file, chunks=[Chunk(*x) for x in chunks]))


def test_a_map_that_follows_the_specification():
    """Code 2 is listed as 1.0, and the others count half steps."""
    data = with_chunks((b"SMAP", sample_map(0.5, count=1, table=b"\2\0\0\0\x80\xbf")))
    assert vqcore.decode(data).tolist() == [[0, 0.5], [1, 1]]


def test_a_grid_has_a_smaller_step_where_the_type_is_too_coarse():
    data = with_chunks((b"SMAP", sample_map(3, first=(2**22 - 1).to_bytes(3, "little"))))
    assert (vqcore.decode(data) - 3 * 2**22).tolist() == [[-3, 0], [2, 4]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "no map"),
        (sample_map(kind=2), "needs an upgrade"),
        *((sample_map(step), "no step") for step in (0, math.nan, 1e-40, 1e39, 0.1)),
        (sample_map(codes=3), "past its map"),
        (sample_map(low_bits=1), "other planes"),
        (sample_map() + b"\0", "left over"),
        (sample_map(count=1, table=bytes(10**6)), "stated length"),
        (sample_map(count=1) + b"\xff", "does not inflate"),
        (sample_map(count=2, table=bytes(12)), "do not rise"),
    ],
)
def test_a_damaged_map_is_refused(content, cause):
    with pytest.raises(vqcore.FormatError, match=cause):
        vqcore.decode(with_chunks(*([(b"SMAP", content)] if content else [])))


def test_a_bound_that_is_no_number_is_refused():
    with pytest.raises(vqcore.FormatError, match="bound is damaged"):
        _ = vqcore.inspect(with_chunks((b"merr", struct.pack("<d", math.nan)))).max_error
