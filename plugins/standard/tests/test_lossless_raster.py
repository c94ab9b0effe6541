"""The methods of version 1, and its models."""

import contextlib
import io
import itertools
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import vqcore
from vq_standard.lossless import model_tables
from vq_standard.lossless.raster import tables, tile
from vq_standard.lossless.raster.coding import RasterMethod
from vqcore.format.modes import layout

CODEC = vqcore.codecs()["lossless"]
MODEL = vqcore.load_model(CODEC.models / "v1.vqm")
PREPARED = MODEL.prepared(model_tables.read_for_version_1)
TABLES = PREPARED.raster
ONE_TILE = str(Path(__file__).with_name("one_tile.py"))
decode_tile = runpy.run_path(ONE_TILE)["decode"]
CODED = tile.CODING_METHODS


def drawn(kind, shape, dtype, seed=0):
    rng, top = np.random.default_rng(seed), np.iinfo(dtype).max
    if kind == "noise":
        return rng.integers(0, top + 1, shape, dtype)
    if kind == "extremes":
        return (rng.random(shape) < 0.1).astype(dtype) * top
    if kind == "walk":
        return rng.integers(-2, 4, shape).cumsum(axis=1).astype(dtype)
    return np.full(shape, top, dtype)


def by(method, pixels):
    return tile.encode_by(method, pixels, TABLES)


kinds = st.sampled_from(["noise", "extremes", "walk", "constant"])
sides = st.integers(1, 40)


@pytest.mark.parametrize("mode", CODEC.modes)
@given(
    kind=kinds,
    height=sides,
    width=sides,
    effort=st.sampled_from([1, 5, 9]),
    model=st.sampled_from([MODEL, None]),
)
def test_every_mode_is_exact(mode, kind, height, width, effort, model):
    form = layout(mode)
    pixels = drawn(kind, form.shape(height, width), np.uint16 if mode == "I;16" else np.uint8)
    pixels = pixels % 2 == 1 if mode == "1" else pixels
    data = vqcore.encode(pixels, mode=mode, lossless=True, effort=effort, model=model)
    decoded = vqcore.decode(data)
    assert decoded.dtype == pixels.dtype
    assert np.array_equal(decoded, pixels)
    assert len(data) <= pixels.nbytes + 40


@pytest.mark.parametrize("method", CODED)
@given(kind=kinds, height=sides, width=sides, bands=st.integers(0, 4))
def test_every_method_is_exact_on_anything(method, kind, height, width, bands):
    pixels = drawn(kind, (height, width, bands or 1), np.uint8 if bands else np.uint16)
    decoded = decode_tile(by(method, pixels), pixels.shape, pixels.dtype, PREPARED, version=1)
    assert np.array_equal(decoded, pixels)


def test_tiles_of_every_kind_join_up(photo):
    pixels = np.tile(photo, (7, 6, 1))
    pixels[:600, :600], pixels[560:, 576:] = 7, drawn("noise", (560, 576, 3), np.uint8)
    data = vqcore.encode(Image.fromarray(pixels), lossless=True, max_threads=2)
    assert np.array_equal(vqcore.decode(data, max_threads=2), pixels)


@pytest.mark.parametrize("mode", ["RGB", "L", "P", "1"])
def test_it_is_smaller_than_png_and_webp(photo, mode):
    image = Image.fromarray(photo).convert(mode)
    for kind in ("PNG", "WEBP"):
        image.save(stream := io.BytesIO(), kind, lossless=True, optimize=True)
        assert len(vqcore.encode(image, lossless=True)) < stream.tell()


@pytest.mark.parametrize("method", RasterMethod)
@pytest.mark.parametrize("bands", [0, 1, 4])
def test_any_bytes_give_pixels_or_an_error(method, bands):
    rng, errors = np.random.default_rng(0), []
    shape, dtype = (9, 11, bands or 1), np.uint8 if bands else np.uint16
    for size in range(0, 400, 7):
        with contextlib.suppress(vqcore.FormatError):
            errors.append(size)
            decode_tile(bytes([method]) + rng.bytes(size), shape, dtype, PREPARED, version=1)
            errors.pop()
    assert len(errors) > 40


def test_overflow_wraps_alike_without_the_compiler(tmp_path, photo, python, monkeypatch):
    # No model has such weights, but a long tile can drive them there.
    weights = np.random.default_rng(0).choice([-(2**31), 2**31 - 1], (4, 32)).astype(np.int32)
    drifted = TABLES._replace(grey_weights=weights, colour_weights=weights)
    rgba = np.dstack([photo, photo[..., 0]])[:12, :14]
    samples = [rgba, rgba[..., :1] // 32, drawn("noise", (9, 9, 1), np.uint16)]
    cases = [
        (pixels, PREPARED._replace(raster=each), tile.encode_by(method, pixels, each))
        for pixels, each, method in itertools.product(samples, (TABLES, drifted), CODED)
    ]
    (tmp_path / "cases").write_bytes(pickle.dumps(cases))
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    code = f"""
import pickle, runpy, numpy as np
decode = runpy.run_path({ONE_TILE!r})["decode"]
for pixels, tables, data in pickle.load(open("cases", "rb")):
    decoded = decode(data, pixels.shape, pixels.dtype, tables, version=1)
    print(np.array_equal(decoded, pixels))
"""
    assert python(code).split() == ["True"] * len(cases)


@pytest.mark.parametrize(
    "arrays",
    [
        {"counts": MODEL.arrays["counts"] * 0},
        {"counts": MODEL.arrays["counts"].astype(np.int32)},
        {"weights": np.full((4, 32), tables.MAX_WEIGHT + 1, np.int32)},
        {"codebooks": np.zeros((2, 257, 3), np.uint8), "counts": np.ones((2, 257, 32), np.uint16)},
        {"codebooks": np.zeros((2, 0, 3), np.uint8), "counts": np.ones((2, 0, 32), np.uint16)},
    ],
)
def test_a_model_out_of_range_is_refused_before_decoding(arrays):
    model = vqcore.Model("lossless", {**MODEL.arrays, **arrays})
    with pytest.raises(vqcore.ModelError, match="does not fit"):
        CODEC.for_version(1).decode(b"\0\0", vqcore.Context(8, 8, given_model=model))


@pytest.mark.parametrize("name", ["codebooks", "counts", "weights"])
def test_a_model_that_does_not_fit_is_refused(grey, name):
    model = vqcore.Model("lossless", {**MODEL.arrays, name: MODEL.arrays[name][..., 1:]})
    with pytest.raises(vqcore.ModelError, match=name):
        vqcore.encode(grey, model=model)


def test_a_trained_model_helps_on_small_pictures_of_its_kind():
    walks = [drawn("walk", (24, 24), np.uint8, seed) + 50 for seed in range(21)]
    model = vqcore.train(walks[1:], "lossless")
    data = vqcore.encode(walks[0], model=model)
    assert np.array_equal(vqcore.decode(data), walks[0])
    assert len(data) < len(vqcore.encode(walks[0], lossless=True))
