"""The codec `vqi` takes every type and chunk shape, and its bound survives rewriting."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from packaging.version import Version

import vqcore
from vqcore.format.modes import STORED_TYPES

zarr = pytest.importorskip("zarr")


def created(shape, dtype, configuration=None, store=None, **options):
    serializer = {"name": "vqi", "configuration": configuration or {}}
    options = {"chunks": shape, "serializer": serializer, "compressors": None, **options}
    return zarr.create_array({} if store is None else store, shape=shape, dtype=dtype, **options)


def counting(shape, dtype="uint16"):
    return (np.arange(np.prod(shape, dtype=int)) % 251 + 1).astype(dtype).reshape(shape)


@given(st.data())
def test_whatever_is_created_can_be_written(data):
    shape = data.draw(hnp.array_shapes(min_dims=0, max_dims=5, max_side=4))
    pixels = data.draw(hnp.arrays(data.draw(st.sampled_from(STORED_TYPES)), shape))
    chunks = tuple(data.draw(st.integers((side + 1) // 2, side + 1)) for side in shape)
    options = {"chunks": chunks}
    if shape and data.draw(st.booleans()):
        order = data.draw(st.permutations(range(len(shape))))
        options["filters"] = [zarr.codecs.TransposeCodec(order=order)]
    if shape and data.draw(st.booleans()):
        options["shards"] = tuple(2 * side for side in chunks)
    axis = data.draw(st.none() | st.integers(-len(shape), max(len(shape) - 1, 0)))
    config = {"write_empty_chunks": True}
    array = created(shape, pixels.dtype, {"band_axis": axis}, config=config, **options)
    array[...] = pixels
    assert np.asarray(array[...]).tobytes() == pixels.tobytes()


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((2**20 + 3,), {}),
        ((2**20 + 1, 2), {}),
        ((300, 40, 30), {"band_axis": 0}),
        ((2, 3, 4, 40, 30), {}),
    ],
)
def test_shapes_past_the_formats_limits(shape, options):
    array = created(shape, "uint8", {"effort": 1, **options})
    array[...] = (pixels := counting(shape, "uint8"))
    assert np.array_equal(array[...], pixels)


def test_a_chunk_too_large_for_one_frame_is_a_stack(monkeypatch):
    monkeypatch.setattr("vqcore.zarr_codec.layout._FOLDED_HEIGHT", 2)
    array = created((5000,), ">f4", store=(store := {}))
    array[...] = (pixels := counting((5000,), "f4"))
    assert vqcore.inspect(store["c/0"].to_bytes()).frame_count == 3
    assert np.array_equal(array[...], pixels)


@pytest.mark.parametrize("shards", [None, (6, 8, 300)])
def test_band_axis_is_the_arrays_behind_a_transpose(shards):
    pixels, store = counting((6, 8, 300)), {}
    turn = zarr.codecs.TransposeCodec(order=(1, 0, 2))
    options = {"chunks": (3, 8, 300), "shards": shards, "filters": [turn]}
    created(pixels.shape, "uint16", {"band_axis": 0}, store, **options)[...] = pixels
    data = store["c/0/0/0"].to_bytes()
    # Within shards, later versions show a codec only the transposed chunk. Its first axis then
    # makes eight tiny bands, which are stacked.
    is_hidden = shards and Version(zarr.__version__) >= Version("3.3")
    assert vqcore.read_header(io.BytesIO(data)).shape == ((24, 300) if is_hidden else (8, 300, 3))
    assert np.array_equal(zarr.open_array(store)[...], pixels)


@pytest.mark.parametrize(
    ("shape", "band_axis", "moved"),
    [
        ((16, 16, 16), None, 0),
        ((16, 16, 16), 1, 1),
        ((9, 4, 4), None, 1),
        ((5, 1, 32), 0, 0),
        ((1, 9, 4, 5), 0, 2),
        ((1, 2000), None, None),
        ((32, 1), 2, None),
    ],
)
def test_the_chunks_of_release_0_2_still_decode(shape, band_axis, moved):
    """That release moved one of a chunk's last three axes to the end, however small it was."""
    pixels, store = counting(shape), {}
    array = created(shape, "uint16", {"band_axis": band_axis}, store)
    array[...] = 1
    image = pixels if moved is None else np.moveaxis(pixels, moved, -1)
    data = vqcore.encode(image.reshape(image.shape[-3:]), mode="bands")
    key = "/".join("c" + "0" * len(shape))
    store[key] = type(store[key]).from_bytes(data)
    assert np.array_equal(array[...], pixels)


@given(
    st.sampled_from(["int32", "uint32", "float16", "float32", "float64"]),
    st.floats(1e-7, 300),
    st.sampled_from([0, 1, 1000, 60000]),
    st.integers(0, 2**32 - 1),
)
def test_no_order_of_writes_breaks_the_bound(dtype, bound, centre, seed):
    random = np.random.default_rng(seed)
    array, meant = created((4, 6), dtype, {"max_error": bound}, fill_value=7), np.full((4, 6), 7.0)
    for row in random.integers(0, 4, 6):
        values = np.abs(centre + random.uniform(-3, 3, 6) * bound).astype(dtype)
        array[row] = meant[row] = values
        assert np.abs(array[...] - meant).max() <= bound


@pytest.mark.parametrize("marker", [np.nan, -np.inf, 1e20, 9.96921e36, -9999, 0, 5.5, -777.7])
def test_markers_among_floats_stay_apart_from_the_data(marker):
    """5.5 is the fill value. The last is no customary marker, but it is the chunk's least value."""
    pixels = np.random.default_rng(0).uniform(-9, 9, (30, 30)).astype(np.float32)
    pixels[:5] = marker
    array = created((30, 30), "float32", {"max_error": 0.7}, chunks=(32, 32), fill_value=5.5)
    array[...] = pixels
    back = array[...]
    assert back[:5].tobytes() == pixels[:5].tobytes()
    assert np.array_equal(back[5:] > marker, pixels[5:] > marker)
    assert 0.6 < np.abs(back[5:] - pixels[5:]).max() <= 0.7


@pytest.mark.parametrize("scale", [1, 1e4])
def test_a_bound_costs_about_what_it_does_outside_zarr(scale):
    """At the larger scale, the samples lie on both sides of where the grid's step changes."""
    walk = np.random.default_rng(0).normal(0, 1, (64, 64)).cumsum(0).cumsum(1)
    pixels = (5 + scale * (walk - walk.min()) / 100).astype(np.float32)
    array = created(pixels.shape, "float32", {"max_error": 0.003}, store := {})
    array[...] = pixels
    assert len(store["c/0/0"]) < 1.1 * len(vqcore.encode(pixels, max_error=0.003))
