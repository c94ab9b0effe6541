"""Version 2: what comes back, and how many bytes it takes."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw

import vqcore
from vq_standard.lossless import model_tables, tile
from vq_standard.lossless.wavefront import tile as wavefront
from vqcore.format import container

CODEC = vqcore.codecs()["lossless"]
PREPARED = CODEC.default_model(None).prepared(model_tables.read)
decode_tile = runpy.run_path(str(Path(__file__).with_name("one_tile.py")))["decode"]
VERSION_1 = vqcore.load_model(CODEC.models / "v1.vqm")

kinds = st.sampled_from(["noise", "extremes", "near the ends", "walk", "sparse", "outliers"])
efforts = st.sampled_from([1, 2, 5, 9])


def drawn(kind, shape, dtype):
    """Samples that reach both ends of their type."""
    rng, ends = np.random.default_rng(shape), np.iinfo(dtype)
    either_end = np.where(rng.random(shape) < 0.3, ends.min, ends.max)
    walk = rng.integers(-2, 4, shape).cumsum(axis=1) + (ends.min + ends.max) // 2
    samples = {
        "noise": rng.integers(ends.min, ends.max + 1, shape),
        "extremes": either_end,
        "near the ends": either_end + rng.integers(-4, 5, shape),
        "walk": walk,
        "sparse": rng.integers(ends.min, ends.max + 1, 12)[walk % 12],
        "outliers": np.where(rng.random(shape) < 0.02, either_end, walk),
    }[kind]
    samples.flat[0], samples.flat[-1] = ends.min, ends.max
    return samples.clip(ends.min, ends.max).astype(dtype)


def size(samples, **options):
    return len(vqcore.encode(samples, codec="lossless", **options))


def version_of(data):
    return container.read(data).frames[0].layers[0].coding.codec_version


@pytest.mark.parametrize("dtype", CODEC.sample_types)
@given(
    kind=kinds,
    shape=st.tuples(st.integers(1, 30), st.integers(1, 40), st.sampled_from([1, 2, 3, 4, 5, 9])),
    effort=efforts,
    max_error=st.sampled_from([0, 0, 0, 1, 2, 7, 127, 128, 30000, 65535]),
)
def test_every_type_comes_back_within_the_bound(dtype, kind, shape, effort, max_error):
    samples = drawn(kind, shape, dtype)
    data = vqcore.encode(samples, mode="bands", effort=effort, max_error=max_error)
    decoded = vqcore.decode(data)
    assert (decoded.dtype, decoded.shape) == (samples.dtype, samples.shape)
    assert np.abs(decoded.astype(int) - samples).max() <= max_error
    assert len(data) <= samples.nbytes + 50


@settings(max_examples=120)
@given(
    kind=kinds,
    shape=st.tuples(st.integers(8, 40), st.integers(8, 70), st.integers(1, 5)),
    dtype=st.sampled_from(["uint8", "uint16"]),
    effort=efforts,
)
def test_the_wavefront_is_exact_on_anything(kind, shape, dtype, effort):
    samples = drawn(kind, shape, dtype)
    data = wavefront.encode(samples, PREPARED.networks, tile.EFFORTS[effort])
    decoded = decode_tile(bytes([tile.TileMethod.WAVEFRONT]) + data, shape, dtype, PREPARED)
    assert np.array_equal(decoded, samples)


@pytest.mark.parametrize("dtype", CODEC.sample_types)
@pytest.mark.parametrize("max_error", [1, 3, 20])
def test_a_bound_keeps_zero_and_the_ends_and_adds_up_to_no_more(dtype, max_error):
    samples = drawn("noise", (96, 96), dtype)
    samples[40:50] = 0
    once = vqcore.decode(vqcore.encode(samples, mode="bands", max_error=max_error))
    kept = np.isin(samples, [samples.min(), 0, samples.max()])
    assert np.array_equal(once[kept], samples[kept])
    assert np.abs(once.astype(int) - samples).max() == max_error
    twice = vqcore.decode(vqcore.encode(once, mode="bands", max_error=max_error))
    assert np.array_equal(twice, once)


def test_a_wider_bound_gives_a_smaller_file(photo):
    sizes = [size(photo, max_error=bound) for bound in (0, 1, 2, 4, 16)]
    assert sizes == sorted(set(sizes), reverse=True)
    assert sizes[2] < 0.55 * sizes[0]


def test_more_effort_gives_a_smaller_file(photo):
    sizes = [size(photo, effort=effort) for effort in (1, 2, 5, 9)]
    assert sizes == sorted(set(sizes), reverse=True)
    assert sizes[2] < 0.98 * size(photo, model=VERSION_1)


@pytest.mark.parametrize("spread", [lambda v: v * 257, lambda v: v * 31.7 + 900, lambda v: v**1.9])
def test_few_values_over_a_wide_range_cost_little_more_than_a_dense_range(grey, spread):
    wide = np.rint(spread(grey.astype(float))).astype(np.uint16)
    assert size(wide) <= size(grey) + 200


def test_bands_are_predicted_from_one_another(grey):
    rng = np.random.default_rng(0)
    scene = grey[:96, :96] * 40.0 + rng.normal(0, 60, (96, 96))
    bands = [gain * scene + rng.normal(0, 1, scene.shape) for gain in (1, -0.5, 2, 1, 0.3, -1)]
    samples = np.dstack(bands).astype(np.int16)
    assert size(samples) < 0.5 * sum(size(samples[..., band]) for band in range(6))


def test_constant_bands_cost_next_to_nothing(photo):
    assert size(np.dstack([photo, np.full_like(photo, 255)]), mode="bands") < size(photo) + 200


def test_a_map_of_labels_in_many_bands_is_coded_by_repeats():
    labels = np.random.default_rng(0).integers(-30000, 30000, (4, 4, 6), np.int16)
    assert size(labels.repeat(32, axis=0).repeat(32, axis=1)) < 1500


def screenshot(photo):
    image = Image.new("RGB", (300, 200), "white")
    for line in range(12):
        ImageDraw.Draw(image).text((5, 15 * line), f"{line} jumps over the dog " * 3, "navy")
    image.paste(Image.fromarray(photo[:50, :60]), (200, 120))
    return image


@pytest.mark.parametrize("effort", [1, 5, 9])
def test_flat_indexed_and_small_pictures_are_no_larger_than_in_version_1(photo, grey, effort):
    whole, disc = Image.fromarray(photo), np.hypot(*np.ogrid[-60:60, -60:60])
    alpha = ((50 - disc) * 40).clip(0, 255).astype(np.uint8)
    ramp = np.add.outer(np.arange(128), np.arange(128)).astype(np.uint8)
    indexed = whole.quantize(64), whole.convert("L").convert("P"), whole.convert("1")
    for picture in (screenshot(photo), *indexed, alpha, ramp, photo[:32, :32], grey[:64, :64]):
        assert size(picture, effort=effort) <= size(picture, effort=effort, model=VERSION_1)


def test_a_model_of_version_1_writes_version_1_where_that_has_the_means(photo):
    assert version_of(vqcore.encode(photo, model=VERSION_1)) == 1
    assert version_of(vqcore.encode(photo, lossless=True)) == 2
    bounded = vqcore.encode(photo, model=VERSION_1, max_error=2)
    assert version_of(bounded) == 2
    assert np.abs(vqcore.decode(bounded).astype(int) - photo).max() == 2
    assert version_of(vqcore.encode(photo.astype(np.int16), model=VERSION_1)) == 2


@pytest.mark.parametrize(("bands", "width"), [(4, 1030), (5, 520), (17, 260), (256, 130)])
def test_tiles_of_many_bands_on_any_threads_and_in_boxes(bands, width):
    samples = drawn("walk", (8, width, bands), np.int16)
    data = vqcore.encode(samples, effort=3, max_threads=1)
    assert vqcore.encode(samples, effort=3, max_threads=3) == data
    assert np.array_equal(vqcore.decode(data, max_threads=3), samples)
    for left, right in ((3, 9), (width // 2 - 2, width // 2 + 2), (width - 1, width)):
        assert np.array_equal(
            vqcore.decode(data, box=(left, 2, right, 7)), samples[2:7, left:right]
        )


@pytest.mark.slow
def test_encoding_on_one_thread_leaves_the_others_idle(python):
    # BLAS's threads spin for a while after they start, and after each large product.
    code = """
import time, vqcore
from vqcore.testing.cases import photo
pixels = photo("RGB", 400, 400)
vqcore.encode(pixels, lossless=True, max_threads=1)
time.sleep(0.5)
everyone, own = time.process_time(), time.thread_time()
vqcore.encode(pixels, lossless=True, max_threads=1, effort=9)
print((time.process_time() - everyone) / (time.thread_time() - own))
"""
    assert float(python(code)) < 1.05
