"""The plain decoder gives the product's pixels for version 2, in every case that is specified."""

import functools
import itertools

import numpy as np
import pytest

import vqcore
from vqcore.testing import cases

from . import hostile, plain_blocks, plain_formats
from .hostile import assert_same_pixels, hostile_model_2, random_file
from .samples import SHIPPED, VERSION_1, flags_of, screen

# The image's shape, its step, the probabilities that a block is split and that it ends, and
# the flag `screen`.
PICTURES = {
    "fine": ((45, 58, 3), 32, 0.8, 0.1, True),
    "middling": ((67, 99, 3), 300, 0.55, 0.3, True),
    "photo": ((70, 101, 3), 900, 0.6, 0.3, False),
    "coarse": ((106, 110, 1), 65536, 0.6, 0.03, True),
    "grey": ((94, 126, 1), 5001, 0.5, 0.5, True),
    "large blocks": ((134, 139, 3), 600, 0.35, 0.5, True),
}
CASES = [
    *itertools.product(["none"], ["full"], PICTURES),
    *itertools.product(["all"], ["full"], ["fine", "coarse"]),
    *itertools.product(["none"], ["gaps", "squares"], ["middling"]),
    *itertools.product(["bases"], ["full"], ["middling", "photo"]),
    *itertools.product(["predictors", "bases", "logits"], ["gaps"], ["fine"]),
]
KINDS = "predicted", "copy", "palette"


def compared(data, model):
    """Check the pixels, and return the cases that the file holds."""
    seen = set()
    assert_same_pixels(data, model, hostile.tile_type(hostile.RecordingBlock, seen))
    return seen


def of_kind(kind, seen):
    return {tuple(rest) for first, *rest in seen if first == kind}


@pytest.mark.parametrize(
    ("mode", "size", "quality", "effort", "tune"),
    [
        ("L", (75, 101), 80, 9, "visual"),
        ("L", (5, 771), 60, 5, "psnr"),
        ("RGB", (67, 93), 40, 1, "visual"),
        ("RGB", (45, 58), 85, 7, "psnr"),
    ],
)
def test_photographs(mode, size, quality, effort, tune):
    options = {"quality": quality, "effort": effort, "tune": tune}
    seen = compared(vqcore.encode(cases.photo(mode, *size), codec="fusion", **options), SHIPPED)
    assert any(h != w for _, _, h, w in of_kind("leaf", seen))


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_screens(mode):
    seen = set()
    for size, quality, tune in (((77, 115), 30, "visual"), ((58, 93), 85, "psnr")):
        data = vqcore.encode(screen(mode, *size), codec="fusion", quality=quality, tune=tune)
        seen |= compared(data, SHIPPED)
    roles = (0, 1) if mode == "RGB" else (0,)
    assert {leaf[:2] for leaf in of_kind("leaf", seen)} == {*itertools.product(KINDS, roles)}
    assert of_kind("copy", seen) == {("bare",), ("with levels",)}


@pytest.mark.parametrize("size", [(45, 58), (5, 801)])
@pytest.mark.slow
def test_a_filter_that_does_harm_is_left_out(size):
    pixels, filters = cases.photo("RGB", *size), SHIPPED.arrays["filters"]
    harmful, none = (
        vqcore.Model("fusion", {"filters": filters.clip(-170, 170) * np.int16(n)}, base=SHIPPED)
        for n in (-3, 0)
    )
    usual, data, plain = (
        vqcore.encode(pixels, model=each, texture=0) for each in (SHIPPED, harmful, none)
    )
    assert [flags_of(each) >> 8 for each in (usual, data, plain)] == [0, 1, 1]
    assert np.array_equal(vqcore.decode(data, model=harmful), vqcore.decode(plain, model=none))
    assert_same_pixels(data, harmful)


def test_a_model_on_a_base_that_has_a_base():
    changed = {"bases/luma/8x8": SHIPPED.arrays["bases/luma/8x8"] + np.int8(127)}
    changed["endings"] = np.maximum(SHIPPED.arrays["endings"] // 3, 1)
    changed["taps"] = SHIPPED.arrays["taps"][:4]
    changed["filters"] = SHIPPED.arrays["filters"][..., :4]
    model = vqcore.Model("fusion", changed, base=SHIPPED)
    bases = (each.to_bytes() for each in (SHIPPED, VERSION_1))
    model_id, arrays = plain_formats.read_vqm(model.to_bytes(), *bases)
    assert (model_id.hex(), arrays.keys()) == (model.id, model.arrays.keys())
    assert all(np.array_equal(arrays[name], model.arrays[name]) for name in arrays)
    assert_same_pixels(vqcore.encode(cases.photo("RGB", 21, 27), model=model), model)


@functools.cache
def random_case(wild, family, picture):
    """A file, and the cases that it holds."""
    seen = set()
    return random_file(hostile_model_2(wild, family), *PICTURES[picture], seen), seen


@pytest.mark.parametrize(("wild", "family", "picture"), CASES)
def test_hostile_models(wild, family, picture):
    assert_same_pixels(random_case(wild, family, picture)[0], hostile_model_2(wild, family))


@pytest.fixture(scope="module")
def reached():
    seen = set().union(*(random_case(*case)[1] for case in CASES))
    return functools.partial(of_kind, seen=seen)


def test_every_kind_of_block_was_reached_in_every_shape_and_at_every_edge(reached):
    sides = itertools.product((4, 8, 16, 32), repeat=2)
    shapes = [(role, h, w) for h, w in sides if {h, w} != {4, 32} for role in (0, 1)]
    assert reached("leaf") == {(kind, *shape) for kind in KINDS for shape in shapes}
    assert reached("edge") == {*itertools.product(KINDS, ("top", "bottom", "left", "right"))}


def test_every_split_was_reached_among_every_set_of_possible_ones(reached):
    possible = [(), ("quarters",), ("rows",), ("columns",), ("rows", "columns")]
    possible.append(("quarters", "rows", "columns"))
    assert reached("split") == {
        (split, *splits) for splits in possible for split in (None, *splits)
    }
    assert reached("origin") == {(origin,) for origin in range(13)}


@pytest.mark.parametrize("axis", ["across", "down"])
def test_every_overhang_was_reached_unknown_known_and_partly_known(reached, axis):
    assert {case[:2] for case in reached(axis)} == {*itertools.product((0, 1), range(0, 17, 4))}
    for overhang in range(0, 17, 4):
        assert {(overhang, 0), (overhang, overhang)} <= {case[1:] for case in reached(axis)}
    assert {tall for tall, _, known in reached(axis) if known > 0} == {False, True}
    assert any(0 < known < overhang for _, overhang, known in reached(axis))
    assert any(known < 0 for _, _, known in reached(axis))


def test_every_shift_and_point_was_reached(reached):
    assert reached("shift") == {(shift,) for shift in range(7)}
    assert reached("point") == {*itertools.product(range(8), range(4))}


def test_every_form_of_copy_and_palette_was_reached(reached):
    assert reached("candidate") == {(), ("A",), ("B",), ("C",)}
    assert reached("vector") == {(1, -1), (1, 0), (1, 1), (0, 1), (-1, 1)}
    assert reached("copy") == {("bare",), ("with levels",)}
    assert reached("colours") == {(count,) for count in range(1, 9)}


def test_the_hostile_model_needs_the_wraps(monkeypatch):
    data, _ = random_case("all", "full", "fine")
    monkeypatch.setattr(plain_blocks, "wrap32", lambda x: x)
    with pytest.raises(AssertionError):
        assert_same_pixels(data, hostile_model_2("all"))


def test_the_greatest_sums_of_logits_and_of_predictors():
    arrays = dict(hostile_model_2("none").arrays)
    for name, array in arrays.items():
        if name.startswith(("logits/", "coded/", "predictors/")) and array.dtype == np.int8:
            arrays[name] = np.resize(np.int8([127, -128]), array.shape)
        elif name.startswith("shifts/"):
            arrays[name] = np.full_like(array, 6)
    model = vqcore.Model("fusion", arrays)
    assert_same_pixels(random_file(model, *PICTURES["fine"]), model)


@pytest.mark.parametrize("shape", [(768, 8, 1), (8, 768, 1)])
def test_the_longest_vectors(shape):
    model = hostile_model_2("none")
    assert_same_pixels(random_file(model, shape, 2000, 0.9, 0.5, True), model)


@pytest.mark.parametrize(
    "vector",
    [(0, 0), (0, 31), (31, 0), (33, 0), (0, 33), (32, -33), (-1, 32), (991, 1023), (-32, -1024)],
    ids=str,
)
def test_a_vector_that_is_not_valid_is_refused(vector):
    model = hostile_model_2("none")
    assert_same_pixels(with_one_copy(model, (32, -32)), model)
    with pytest.raises(vqcore.FormatError, match="copies pixels"):
        vqcore.decode(with_one_copy(model, vector), model=model)


def with_one_copy(model, vector):
    """A file of two rows of three whole regions, where the fifth is a copy. All else is valid."""

    class Copier(hostile.RandomBlock):
        def flag(self, c, value):
            self.tile.coder.force(c == 4 and (self.y, self.x) == (32, 32))
            return plain_blocks.Block.flag(self, c, value)

        def read_vector(self):
            coder, trees = self.tile.coder, self.tile.trees
            coder.force(vector[0] + 32, 10)
            coder.force(vector[1] + 1024, 11)
            coder.tree(trees["up"], 10)
            coder.tree(trees["back", vector[0] == 0], 11)
            return 32, -32

    return random_file(model, (64, 96, 1), 900, 0, 0.5, True, block=Copier)


@pytest.mark.slow
def test_hostile_models_without_compilation(python, tmp_path, monkeypatch):
    model = hostile_model_2("all", "squares")
    model.save(tmp_path / "a.vqm")
    data = random_file(model, (37, 38, 3), 20000, 0.7, 0.1, True)
    (tmp_path / "a.vqi").write_bytes(data)
    assert_same_pixels(data, model)
    expected = vqcore.decode(data, model=model)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setenv("PYTHONWARNINGS", "error::RuntimeWarning")
    python("import numpy, vqcore; numpy.save('a', vqcore.decode('a.vqi', model='a.vqm'))")
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), expected)
