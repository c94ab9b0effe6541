"""Each version has its own models, and no model reaches a kernel unchecked."""

import numpy as np
import pytest

import vqcore
from vq_fusion import model_arrays
from vqcore.format import container

from . import hostile
from .plain_formats import read_vqi
from .samples import GOLDEN, SHIPPED, VERSION_1, is_screen, screen

MODELS = {1: VERSION_1, 2: SHIPPED}


def version_of(data):
    return container.read(data).frames[0].layers[0].coding.codec_version


@pytest.mark.parametrize("model", [GOLDEN / "fusion.vqm", VERSION_1], ids=["own", "released"])
def test_a_model_of_version_1_writes_version_1(photo, model):
    for pixels in (photo[:45, :70], screen("RGB", 45, 70)):
        data = vqcore.encode(pixels, model=model, psnr=36)
        assert (version_of(data), is_screen(data)) == (1, False)
        assert vqcore.psnr(pixels, vqcore.decode(data, model=model)) >= 36


def test_the_default_is_version_3(photo):
    assert version_of(vqcore.encode(photo[:9, :9], codec="fusion")) == 3


@pytest.mark.parametrize(("version", "other"), [(1, 2), (2, 1)])
def test_a_payload_and_a_model_of_different_versions_are_refused(photo, version, other):
    model = MODELS[version]
    data = vqcore.encode(photo[:21, :27], model=model, texture=0)
    shape, _, _, payload = read_vqi(data)
    assert hostile.file_of(payload, shape, model, version) == data
    with pytest.raises((vqcore.FormatError, vqcore.ModelError), match="version"):
        vqcore.decode(hostile.file_of(payload, shape, model, other))


def test_version_1_has_no_flag_for_screens():
    payload = hostile.number(900) + hostile.number(128)
    with pytest.raises(vqcore.FormatError, match="flags"):
        vqcore.decode(hostile.file_of(payload, (4, 4, 1), VERSION_1, 1))


def filled(value):
    return lambda array: np.full_like(array, value)


def widened(array):
    return array.astype(np.int32)


def assert_refused(arrays, grey, reason="does not fit"):
    with pytest.raises(vqcore.ModelError, match=reason):
        vqcore.encode(grey, model=vqcore.Model("fusion", arrays))


SHARED_FAULTS = [
    ("dcts/2", np.ones_like),
    ("magnitudes", np.ones_like),
    ("endings", np.zeros_like),
    ("taps", filled(9)),
]


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        *SHARED_FAULTS,
        ("scans/1", np.zeros_like),
        ("predictors/2", lambda array: array[:, :-1]),
        ("positions/0", lambda array: np.tile(array, (1, 1, 2, 1))),
        ("logits/5", lambda array: array[1:]),
    ],
)
def test_a_model_of_version_1_that_would_mislead_a_kernel_is_refused(grey, name, spoil):
    assert_refused({**VERSION_1.arrays, name: spoil(VERSION_1.arrays[name])}, grey)


@pytest.fixture(scope="module")
def arrays(grey):
    """The arrays of a small, valid model of version 2, which has 4x8 luma blocks but not 4x16."""
    unused = hostile.hostile_model("none").arrays.keys() - {"magnitudes", "endings", "colours"}
    unused = {name for name in unused if not name.startswith(("dcts", "taps", "filters"))}
    whole = hostile.hostile_model_2("none", "gaps").arrays
    valid = {name: whole[name] for name in whole.keys() - unused}
    assert (
        version_of(vqcore.encode(grey[:8, :8], model=vqcore.Model("fusion", valid), texture=0)) == 2
    )
    return valid


OF_A_LANDSCAPE_SHAPE = "overhang", "shifts", "bases", "spreads", "positions", "emphasis", "scans"
NEEDED = [f"{name}/luma/4x8" for name in OF_A_LANDSCAPE_SHAPE]
NEEDED += [f"{name}/luma/8x4" for name in ("logits", "coded", "hints")]
NEEDED += ["predictors/chroma/32x32"]


@pytest.mark.parametrize("name", NEEDED)
def test_each_array_of_version_2_is_needed_in_its_type_and_shape(grey, arrays, name):
    assert_refused({key: arrays[key] for key in arrays if key != name}, grey, name)
    for spoilt in (widened(arrays[name]), arrays[name][..., :-1], arrays[name][None]):
        assert_refused({**arrays, name: spoilt}, grey, name)


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        *SHARED_FAULTS,
        *(("points", spoil) for spoil in (filled(17), filled(-17), widened, np.transpose)),
        *(("overhang/luma/4x8", filled(value)) for value in (-4, 2, 20)),
        *(("shifts/luma/4x8", filled(value)) for value in (-1, 7)),
        *(("emphasis/luma/4x8", filled(value)) for value in (-1, 4097)),
        ("scans/luma/4x8", np.zeros_like),
        ("scans/luma/4x8", lambda scan: scan + np.int16(1)),
        ("logits/luma/8x4", lambda array: array[1:]),
        ("hints/chroma/16x4", lambda array: array[1:]),
    ],
)
def test_a_value_of_version_2_that_is_out_of_range_is_refused(grey, arrays, name, spoil):
    assert_refused({**arrays, name: spoil(arrays[name])}, grey)


@pytest.mark.parametrize(
    ("classes", "head", "kept"),
    [
        (72, 16, 16),
        (12, 16, 16),
        (8, 144, 144),
        (8, 24, 32),
        (8, 32, 16),
        (8, 16, 24),
        (8, 16, 272),
    ],
)
def test_sizes_of_version_2_past_their_limits_are_refused(grey, arrays, classes, head, kept):
    size = arrays["predictors/luma/16x16"].shape[2]
    changed = {
        "predictors/luma/16x16": np.zeros((classes, head, size), np.int8),
        "positions/luma/16x16": np.zeros((2, classes, kept, 4), np.int8),
    }
    assert_refused(arrays | changed, grey, f"{classes} classes, a head of {head} and keeps {kept}")


def test_shapes_that_no_model_can_have_are_ignored(grey, arrays):
    odd = {f"predictors/luma/{name}": np.zeros(1, np.int8) for name in ("4x32", "16x4", "64x64")}
    files = [
        vqcore.encode(grey[:40, :40], model=vqcore.Model("fusion", each))
        for each in (arrays, arrays | odd)
    ]
    assert read_vqi(files[0])[-1] == read_vqi(files[1])[-1]


def test_reading_and_rebuilding_a_model_gives_the_same_model():
    assert SHIPPED.prepared(model_arrays.read).to_model(VERSION_1).id == SHIPPED.id
