"""Rectangles, tiles and tiled payloads."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vqcore
from vqcore import toolkit
from vqcore.toolkit import Rect

HEIGHT, WIDTH = 50, 70
NUMBERED = np.arange(HEIGHT * WIDTH).reshape(HEIGHT, WIDTH)


@st.composite
def boxes(draw):
    """A Pillow box that is inside the image and not empty."""
    left, top = draw(st.integers(0, WIDTH - 1)), draw(st.integers(0, HEIGHT - 1))
    return left, top, draw(st.integers(left + 1, WIDTH)), draw(st.integers(top + 1, HEIGHT))


def crop(pixels, box):
    left, top, right, bottom = box
    return pixels[top:bottom, left:right]


def test_a_rect_converts_to_and_from_a_pillow_box():
    rect = Rect.from_box((2, 1, 7, 4))
    assert rect == Rect(top=1, left=2, height=3, width=5)
    assert (rect.box, rect.bottom, rect.right, rect.shape) == ((2, 1, 7, 4), 4, 7, (3, 5))
    assert np.array_equal(NUMBERED[rect.area], NUMBERED[1:4, 2:7])


@given(boxes(), boxes())
def test_an_intersection_selects_the_shared_pixels_from_either_rect(one, other):
    shared = Rect.from_box(one).intersection(Rect.from_box(other))
    expected = np.intersect1d(crop(NUMBERED, one), crop(NUMBERED, other))
    assert shared.is_empty == (not expected.size)
    for box in (one, other) if expected.size else ():
        selected = crop(NUMBERED, box)[shared.area_in(Rect.from_box(box))]
        assert np.array_equal(selected.ravel(), expected)


@pytest.mark.parametrize("other", [Rect(0, 4, 4, 4), Rect(4, 0, 4, 4), Rect(9, 9, 4, 4)])
def test_rects_that_only_touch_or_lie_apart_share_nothing(other):
    assert Rect(0, 0, 4, 4).intersection(other).is_empty


@given(st.integers(1, 3000), st.integers(1, 3000))
def test_tiles_cover_the_picture_once(height, width):
    covered = np.zeros((height, width), np.uint8)
    for tile in toolkit.tiles(height, width, 256, 32):
        covered[tile.area] += 1
        assert max(tile.height, tile.width) <= 256
        assert tile.top % 32 == tile.left % 32 == 0
    assert (covered == 1).all()


@pytest.mark.parametrize("max_threads", [1, 2, 16])
def test_tiled_payloads_join_up_and_one_tile_costs_no_byte(grey, max_threads):
    def encode(pixels, context):
        assert pixels.shape == context.shape
        return pixels.tobytes()

    def decode(payload, context):
        return np.frombuffer(payload, np.uint8).reshape(context.shape)

    pixels, context = grey[:70, :99], vqcore.Context(70, 99, max_threads=max_threads)
    assert toolkit.encode_tiles(encode, pixels, context) == pixels.tobytes()
    payload = toolkit.encode_tiles(encode, pixels, context, side=48)
    assert len(payload) == pixels.size + 2 * 5
    assert np.array_equal(toolkit.decode_tiles(decode, payload, context, side=48), pixels)
    with pytest.raises(vqcore.FormatError, match="too soon"):
        toolkit.decode_tiles(decode, payload[:2000], context, side=48)


@pytest.mark.parametrize("mode", ["L", "RGB", "I;16"])
@pytest.mark.parametrize(("side", "multiple"), [(24, 1), (24, 8), (32, 16), (1024, 16)])
@given(box=boxes())
def test_a_box_decodes_only_the_tiles_that_it_touches(mode, side, multiple, box):
    context, decoded = vqcore.Context(HEIGHT, WIDTH, mode, max_threads=2), []
    pixels = np.random.default_rng(0).integers(256, size=context.shape).astype(context.dtype)
    options = {"side": side, "multiple": multiple}

    def decode(payload, context):
        decoded.append(payload)
        return np.frombuffer(payload, context.dtype).reshape(context.shape)

    payload = toolkit.encode_tiles(lambda tile, _: tile.tobytes(), pixels, context, **options)
    result = toolkit.decode_tiles(decode, payload, context, box=box, **options)
    assert result.dtype == pixels.dtype
    assert np.array_equal(result, crop(pixels, box))
    touched = [
        pixels[tile.area].tobytes()
        for tile in toolkit.tiles(HEIGHT, WIDTH, side, multiple)
        if np.isin(NUMBERED[tile.area], crop(NUMBERED, box)).any()
    ]
    assert sorted(decoded) == sorted(touched)


@pytest.mark.parametrize(("multiple", "widths"), [(1, [23, 23, 24]), (16, [16, 32, 22])])
def test_multiple_decides_where_tiles_start(multiple, widths):
    context, options = vqcore.Context(1, WIDTH), {"side": 32, "multiple": multiple}
    payload = toolkit.encode_tiles(lambda *_: b"", NUMBERED[:1], context, **options)
    row = toolkit.decode_tiles(
        lambda _, tile: np.full(tile.shape, tile.width), payload, context, **options
    )
    assert np.array_equal(row[0], np.repeat(widths, widths))


def test_each_tile_gets_its_part_of_the_previous_frame():
    before, now = np.random.default_rng(0).integers(0, 256, (2, 40, 70), np.uint8)
    context = vqcore.Context(40, 70, previous=before)

    def decode(payload, context):
        return np.frombuffer(payload, np.uint8).reshape(context.shape) + context.previous

    payload = toolkit.encode_tiles(lambda x, c: (x - c.previous).tobytes(), now, context, side=32)
    assert np.array_equal(toolkit.decode_tiles(decode, payload, context, side=32), now)
