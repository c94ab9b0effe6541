"""The coders of coefficients: exact for any input, safe for any payload, and as specified."""

import contextlib
import io
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from jpeg_training.examples import components_of
from PIL import Image
from scipy import ndimage

import vqcore
from vq_jpeg import coefficients
from vq_jpeg.coefficients import DctComponent, bands
from vq_jpeg.coefficients.coding import code_band

from . import plain_coefficients

MODEL = vqcore.load_model(Path(__file__).parents[1] / "vq_jpeg" / "models" / "default.vqm")
QUICK, FULL = 1, 5
both_methods = pytest.mark.parametrize("effort", [QUICK, FULL])
# Rows, columns and sampling factors of each component. Some grids do not match their factors.
LAYOUTS = {
    "one block": [(1, 1, (1, 1))],
    "one column": [(3, 1, (1, 1))] * 3,
    "halved": [(2, 4, (2, 2)), (1, 2, (1, 1)), (1, 2, (1, 1))],
    "four": [(3, 4, (3, 4)), (2, 1, (1, 1)), (2, 3, (2, 3)), (1, 1, (1, 1))],
    "finer second": [(1, 1, (1, 1)), (3, 2, (4, 2))],
}
WEIGHTS = ["shrink", "edges", "linear", "responses", "trust", "first", "second", "last"]
WEIGHTS += ["first_biases", "second_biases", "last_biases"]


def photograph(height, width, quality=85, subsampling=2):
    """Return a JPEG of shapes and grain, whose bands are related as a photograph's are."""
    rng = np.random.default_rng(0)
    shapes = ndimage.gaussian_filter(rng.normal(size=(height, width)), 5)
    light = ndimage.gaussian_filter(80.0 * (shapes > 0) + 400 * shapes, 0.8)
    pixels = 70 + light[..., None] * [1.2, 1, 0.6] + rng.normal(0, 2, (height, width, 1))
    file = io.BytesIO()
    image = Image.fromarray(pixels.clip(0, 255).astype(np.uint8))
    image.save(file, "JPEG", quality=quality, subsampling=subsampling)
    return file.getvalue()


def random_components(layout, seed=0):
    """Return levels and steps of every magnitude, with the extremes and with runs of zeros."""
    rng, components = np.random.default_rng(seed), []
    for rows, columns, sampling in layout:
        shape = (rows, columns, 64)
        levels = rng.integers(-32768, 32768, shape) >> rng.choice(
            [0, 8, 13, 14], (rows, columns, 1)
        )
        levels[rng.random(shape) < 0.03] = rng.choice([-32768, 32767])
        levels[rng.random(shape) < 0.4] = 0
        levels[np.arange(64) > rng.choice([0, 5, 20, 63], (rows, columns, 1))] = 0
        steps = rng.integers(65536, size=64) >> rng.choice([0, 10, 13, 16], 64)
        components.append(DctComponent(levels.astype(np.int16), steps.astype(np.uint16), sampling))
    return components


def changed(**arrays):
    return vqcore.Model("jpeg", {**MODEL.arrays, **arrays})


def wild_model(names, seed=0):
    """Return the shipped model with some arrays made of any values that a decoder accepts."""
    rng, arrays = np.random.default_rng(seed), {}
    ranges = {"sizes": (0, 4095), "sigmoid": (1, 32767), "rates": (0, 65536)}
    ranges |= {"inverse_scales": (2**5, 2**22), "curves": (0, 2**24)}
    for name in names:
        array = MODEL.arrays[name]
        low, high = ranges.get(name, (np.iinfo(array.dtype).min, np.iinfo(array.dtype).max))
        values = rng.integers(low, high, array.shape, array.dtype, endpoint=True)
        arrays[name] = np.sort(values) if name == "curves" else values
    return changed(**arrays)


def with_more_rows(component, zero_rows, last_level):
    blocks = np.pad(component.blocks, ((0, zero_rows), (0, 0), (0, 0)))
    blocks[-1, -1, 0] = last_level
    return component._replace(blocks=blocks)


def blank(components):
    return [each._replace(blocks=np.zeros_like(each.blocks)) for each in components]


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one.blocks, other.blocks)


def round_trip(components, effort, model=MODEL, max_threads=1):
    payload, decoded = (
        coefficients.encode(components, effort, model, max_threads),
        blank(components),
    )
    coefficients.decode(payload, decoded, model, max_threads)
    assert_same(decoded, components)
    return payload


def assert_as_specified(components, effort, model=MODEL):
    decoded = blank(components)
    assert plain_coefficients.decode(round_trip(components, effort, model), decoded, model.arrays)
    assert_same(decoded, components)


@both_methods
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_levels_are_coded_as_specified(layout, effort):
    assert_as_specified(random_components(LAYOUTS[layout]), effort)


@both_methods
@pytest.mark.parametrize("subsampling", [0, 2])
def test_a_photograph_is_coded_as_specified(subsampling, effort):
    assert_as_specified(components_of(photograph(32, 48, 75, subsampling)), effort)


@both_methods
def test_blocks_after_the_warm_up_are_coded_as_specified(effort):
    (component,) = random_components([(34, 32, (1, 1))])
    component.blocks[:-2] = 0
    component.blocks[-2:] = component.blocks[-2:].clip(-9, 9)
    assert_as_specified([component], effort)


@both_methods
@pytest.mark.parametrize("names", [["rates"], ["shrink", "edges"], WEIGHTS, list(MODEL.arrays)])
def test_any_model_is_used_as_specified(names, effort):
    assert_as_specified(random_components(LAYOUTS["halved"], 1), effort, wild_model(names))


@both_methods
def test_every_int16_comes_back(effort):
    levels = np.random.default_rng(0).permutation(np.arange(-32768, 32768)).astype(np.int16)
    payload = round_trip(
        [DctComponent(levels.reshape(32, 32, 64), np.ones(64, np.uint16), (1, 1))], effort
    )
    # More than the room that the encoder takes at first.
    assert len(payload) > levels.nbytes


def test_a_photograph_shrinks_and_more_so_with_effort():
    data = photograph(256, 256)
    quick, full = (len(round_trip(components_of(data), effort)) for effort in (QUICK, FULL))
    assert full < quick < 0.8 * len(data)


@both_methods
def test_zeros_after_a_cut_cost_a_few_bytes(effort):
    components = components_of(photograph(32, 48))
    cut = [with_more_rows(each, 1000, 0) for each in components]
    assert len(round_trip(cut, effort)) <= len(round_trip(components, effort)) + 9
    assert_as_specified(cut, effort)


@both_methods
def test_zeros_between_other_blocks_cost_almost_nothing(effort):
    components = components_of(photograph(64, 512))
    gapped = [with_more_rows(each, 40 * len(each.blocks), 1) for each in components]
    added_blocks = 40 * sum(each.blocks.size for each in components) // 64
    added_bits = 8 * (len(round_trip(gapped, effort)) - len(round_trip(components, effort)))
    assert added_bits < 0.1 * added_blocks


def test_learning_pays_on_levels_unlike_those_of_training():
    levels = np.random.default_rng(0).integers(-2, 3, (40, 40, 64)) * (np.arange(64) % 3 == 0)
    components = [DctComponent(levels.astype(np.int16), np.full(64, 4, np.uint16), (1, 1))]
    frozen = changed(rates=np.zeros_like(MODEL.arrays["rates"]))
    for effort in (QUICK, FULL):
        assert len(round_trip(components, effort)) < 0.95 * len(
            round_trip(components, effort, frozen)
        )


@pytest.mark.parametrize(
    ("layout", "count"),
    [
        ([(256, 256, (1, 1))], 1),
        ([(257, 256, (1, 1))], 2),
        ([(601, 500, (2, 2)), (301, 250, (1, 1)), (301, 250, (1, 1))], 8),
        ([(7, 8000, (4, 1)), (7, 8000, (1, 1))], 1),
    ],
)
def test_bands_are_cut_as_specified(layout, count):
    components = []
    for rows, columns, sampling in layout:
        numbered = np.arange(rows, dtype=np.int16)[:, None, None]
        components.append(
            DctComponent(np.broadcast_to(numbered, (rows, columns, 64)), None, sampling)
        )

    def rows_of(found):
        return [[each.blocks[:, 0, 0].tolist() for each in band] for band in found]

    assert len(bands.split(components)) == count
    assert rows_of(bands.split(components)) == rows_of(plain_coefficients.bands_of(components))


@both_methods
def test_threads_change_no_byte(effort, monkeypatch):
    components = components_of(photograph(112, 64))
    whole = round_trip(components, effort)
    monkeypatch.setattr(bands, "BAND_BLOCKS", 50)
    assert round_trip(components, effort, max_threads=3) == round_trip(components, effort) != whole


@both_methods
@pytest.mark.parametrize("names", [[], list(MODEL.arrays)])
def test_random_bytes_are_read_as_specified(names, effort):
    components, model = blank(random_components(LAYOUTS["halved"])), wild_model(names)
    method = coefficients.encode(components, effort, model, 1)[:1]
    payload, expected = method + np.random.default_rng(2).bytes(4000), blank(components)
    assert not plain_coefficients.decode(payload, expected, model.arrays)
    with pytest.raises(vqcore.FormatError):
        coefficients.decode(payload, components, model, 1)
    assert_same(components, expected)


@both_methods
def test_damage_is_nearly_always_refused(effort):
    components, rng = components_of(photograph(48, 48)), np.random.default_rng(0)
    payload, accepted = round_trip(components, effort), 0
    for at in rng.integers(1, len(payload) - 20, 100):
        flipped = payload[:at] + bytes([payload[at] ^ (1 << (at % 8))]) + payload[at + 1 :]
        for damaged in (flipped, payload[:at]):
            with contextlib.suppress(vqcore.FormatError):
                coefficients.decode(damaged, blank(components), MODEL, 1)
                accepted += 1
    assert accepted < 20


@pytest.mark.parametrize(("payload", "why"), [(b"", "ends too soon"), (b"\2", "unknown method 2")])
def test_a_payload_without_a_known_method_is_refused(payload, why):
    with pytest.raises(vqcore.FormatError, match=why):
        coefficients.decode(payload, blank(random_components(LAYOUTS["one block"])), MODEL, 1)


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("first", lambda array: array[:, :-1]),
        ("edges", lambda array: array.astype(np.int32)),
        ("sigmoid", np.zeros_like),
        ("inverse_scales", np.zeros_like),
        ("sizes", np.negative),
        ("curves", np.flip),
    ],
)
def test_an_unfit_model_is_refused(name, spoil):
    model = changed(**{name: spoil(MODEL.arrays[name])})
    with pytest.raises(vqcore.ModelError, match=name):
        coefficients.encode(random_components(LAYOUTS["one block"]), FULL, model, 1)


def test_one_compiled_kernel_serves_all_inputs():
    components = random_components(LAYOUTS["four"])
    components[0].blocks.flags.writeable = False
    for effort in (QUICK, FULL):
        round_trip(components, effort)
    assert len(code_band.variants) == 1


WITHOUT_JIT = """
import pickle, sys
from vq_jpeg import coefficients
for components, model, effort, payload in pickle.load(sys.stdin.buffer):
    assert coefficients.encode(components, effort, model, 1) == payload
    decoded = [each._replace(blocks=0 * each.blocks) for each in components]
    coefficients.decode(payload, decoded, model, 1)
    assert all((one.blocks == other.blocks).all() for one, other in zip(decoded, components))
"""


@pytest.mark.slow
def test_plain_python_gives_the_same_bytes():
    cases = [
        (components, model, effort, round_trip(components, effort, model))
        for components, model in [
            (components_of(photograph(16, 32)), MODEL),
            (random_components(LAYOUTS["one column"]), MODEL),
            (random_components(LAYOUTS["halved"]), wild_model(MODEL.arrays)),
        ]
        for effort in (QUICK, FULL)
    ]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-W", "error", "-c", WITHOUT_JIT]
    done = subprocess.run(command, input=pickle.dumps(cases), env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_the_shipped_model_is_under_a_megabyte():
    assert len(MODEL.to_bytes()) < 1_000_000
