"""Decoding a box equals cropping the whole image, and each kernel has only one signature."""

import functools
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import pillow_vqi
import vqcore
from vq_fusion.decode import entry, image, payload
from vq_fusion.encode import plane, step_offsets
from vqcore.testing import cases

from .samples import VERSION_1, is_screen, screen

# One tile, four tiles, and enough for two bands on one thread.
SIZES = [(75, 101), (801, 779), (7001, 21)]


@functools.cache
def coded(mode, size, draw=cases.photo):
    data = vqcore.encode(draw(mode, *size), codec="fusion", quality=30, effort=1)
    return data, vqcore.decode(data)


def span(draw, length, seams):
    """Two ends along an axis, which often lie near a seam between tiles."""
    near = st.builds(int.__add__, st.sampled_from([0, *seams, length]), st.integers(-41, 41))
    ends = st.one_of(st.integers(0, length), near.map(lambda end: min(max(end, 0), length)))
    return sorted(draw(st.sets(ends, min_size=2, max_size=2)))


@pytest.mark.parametrize("mode", ["L", "RGB"])
@pytest.mark.parametrize("size", SIZES)
@given(st.data())
def test_a_box_equals_the_crop(mode, size, source):
    assert_box_equals_crop(*coded(mode, size), source)


@pytest.mark.parametrize(
    ("mode", "size"), [("RGB", (75, 101)), ("L", (70, 790)), ("RGB", (790, 45))]
)
@given(st.data())
def test_a_box_of_a_screen_equals_the_crop(mode, size, source):
    assert is_screen(coded(mode, size, screen)[0])
    assert_box_equals_crop(*coded(mode, size, screen), source)


def assert_box_equals_crop(data, whole, source):
    size = whole.shape[:2]
    tiles = image.tiles_of(*size)
    top, bottom = span(source.draw, size[0], [tile.top for tile in tiles])
    left, right = span(source.draw, size[1], [tile.left for tile in tiles])
    threads = source.draw(st.sampled_from([1, 2]))
    part = vqcore.decode(data, box=(left, top, right, bottom), max_threads=threads)
    np.testing.assert_array_equal(part, whole[top:bottom, left:right], strict=True)


def test_boxes_that_end_around_the_seam_of_two_bands():
    data, whole = coded("RGB", SIZES[2])
    seam = image.tiles_of(*SIZES[2])[8].top
    for bottom in (seam + gap for gap in (-33, -8, -7, 0, 1, 33)):
        part = vqcore.decode(data, box=(3, 5, 20, bottom), max_threads=1)
        np.testing.assert_array_equal(part, whole[5:bottom, 3:20])


def test_a_box_reads_only_the_tiles_that_the_filter_reaches(monkeypatch):
    data, run_step, indices = coded("RGB", SIZES[1])[0], image.run_step, []

    def noting(*arguments):
        indices.extend({arguments[-2]} - {entry.NO_TILE})
        return run_step(*arguments)

    monkeypatch.setattr(image, "run_step", noting)
    seam = image.tiles_of(*SIZES[1])[1].left
    vqcore.decode(data, box=(0, 0, seam - 8, 9), max_threads=1)
    assert indices == [0]
    vqcore.decode(data, box=(0, 0, seam - 7, 9), max_threads=1)
    assert indices == [0, 0, 1]


@pytest.mark.parametrize("size", SIZES)
def test_pillow_gets_the_same_pixels_with_an_opaque_fourth_byte(size, monkeypatch):
    (data, whole), decode, results = coded("RGB", size), image.decode, []

    def noting(*arguments):
        results.append(decode(*arguments))
        return results[-1]

    monkeypatch.setattr("vq_fusion.codec._decoder", lambda: noting)
    pillow_vqi.register()
    np.testing.assert_array_equal(Image.open(io.BytesIO(data)), whole)
    assert results[0].shape == (*size, 4)
    assert (results[0][..., 3] == 255).all()


def test_each_kernel_has_one_signature(photo):
    frozen = photo.copy()
    frozen.flags.writeable = False
    for pixels in (photo, frozen, photo[::2, ::-1], photo[..., 0], photo[:1, :1], photo[:9, :1, 0]):
        vqcore.decode(vqcore.encode(pixels, codec="fusion"), box=(0, 0, 1, 1))
    vqcore.decode(vqcore.encode(photo, model=VERSION_1))
    for size in SIZES:
        vqcore.decode(coded("L", size)[0], box=(1, 2, 3, 4))
    kernels = [entry.run_step, payload.to_rgb, plane.write_plane]
    assert [len(each.variants) for each in (*kernels, step_offsets._measure_blocks)] == [1] * 4


def test_decoding_imports_no_encoder(python, tmp_path):
    (tmp_path / "a.vqi").write_bytes(coded("RGB", SIZES[1])[0])
    vqcore.decode(tmp_path / "a.vqi")
    names = python("import sys, vqcore; vqcore.decode('a.vqi'); print(*sys.modules)").split()
    assert "vq_fusion.model_arrays" not in names
    assert "vq_fusion.decode.image" in names
    assert not [name for name in names if name.startswith(("vq_fusion.encode", "vq_fusion.train"))]
