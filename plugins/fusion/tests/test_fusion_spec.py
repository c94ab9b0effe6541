"""A decoder that was written from the specification alone gives the product's pixels."""

import ast
import itertools
import sys
from pathlib import Path

import numpy as np
import pytest

import vqcore

from . import (
    plain_blocks,
    plain_blocks_2,
    plain_decoder,
    plain_formats,
    plain_motion,
    plain_texture,
)
from .hostile import (
    TAME,
    assert_same_pixels,
    assert_same_predicted_frames,
    hostile_model,
    random_file,
)
from .samples import GOLDEN, SHIPPED, VERSION_1

MODELS = {model.id: model for model in (VERSION_1, SHIPPED)}
HEADERS = {path: vqcore.inspect(path) for path in sorted(GOLDEN.glob("fusion.*.vqi"))}
ANIMATED = [path for path in HEADERS if "motion" in path.stem]
STORED = [path for path in HEADERS if HEADERS[path].mode in ("L", "RGB") and path not in ANIMATED]

# The image's shape, its step, and the probabilities that a flag is 1 and that a block ends.
PICTURES = {
    "fine": ((29, 42, 3), 32, 0.8, 0.1),
    "middling": ((35, 67, 3), 900, 0.5, 0.3),
    "coarse": ((66, 70, 1), 65536, 0.6, 0.03),
}
CASES = [*itertools.product(("none", "all"), PICTURES), *((name, "middling") for name in TAME)]


def own_model(path):
    return GOLDEN / "fusion.vqm" if path.stem == "fusion.own-model" else None


def model_files(path):
    """The bytes of a file's model, and those of each base in turn."""
    (model,) = vqcore.Decoder.open(path, model=own_model(path)).models()
    files = [model.to_bytes()]
    while model.base:
        model = MODELS[model.base]
        files.append(model.to_bytes())
    return files


@pytest.mark.parametrize("path", sorted(STORED), ids=lambda path: path.stem)
@pytest.mark.slow
def test_stored_files(path):
    files = model_files(path)
    pixels = vqcore.decode(path, model=own_model(path))
    plain = plain_decoder.decode(path.read_bytes(), *files)
    np.testing.assert_array_equal(plain, pixels, strict=True)


@pytest.mark.parametrize("path", ANIMATED, ids=lambda path: path.stem)
@pytest.mark.slow
def test_stored_predicted_frames(path):
    decoder = vqcore.Decoder.open(path)
    assert_same_predicted_frames(decoder, *decoder.models())


def test_the_stored_files_are_found():
    assert len(ANIMATED) == 2
    names = {path.stem.removeprefix("fusion.") for path in STORED}
    assert names >= {"escapes", "one-pixel", "own-model", "tiles-across", "tiles-down"}
    assert names >= {"psnr-q60-e3-l", "psnr-q75-e9-rgb", "visual-q60-e3-l", "visual-q75-e9-rgb"}


@pytest.mark.parametrize(("wild", "picture"), CASES)
def test_hostile_models(wild, picture):
    model = hostile_model(wild)
    assert_same_pixels(random_file(model, *PICTURES[picture]), model)


def test_biases_that_are_driven_to_their_limits():
    arrays = dict(hostile_model("none").arrays)
    # The model strongly favours a class that is seldom chosen, by more than a bias can correct.
    arrays["logits/0"] = np.full_like(arrays["logits/0"], -600)
    arrays["logits/0"][:, -1] = 600
    model = vqcore.Model("fusion", arrays)
    assert_same_pixels(random_file(model, (64, 160, 1), 900, 1, 0.9), model)


@pytest.mark.parametrize("wrap", ["wrap16", "wrap32"])
def test_the_hostile_model_needs_the_wraps(wrap, monkeypatch):
    model = hostile_model("all")
    data = random_file(model, *PICTURES["fine"])
    monkeypatch.setattr(plain_blocks, wrap, lambda x: x)
    with pytest.raises(AssertionError):
        assert_same_pixels(data, model)


@pytest.mark.slow
def test_hostile_models_without_compilation(python, tmp_path, monkeypatch):
    expected = {}
    for wild in ("none", "all"):
        model = hostile_model(wild)
        model.save(tmp_path / f"{wild}.vqm")
        data = random_file(model, (21, 38, 3), 20000, 0.6, 0.1)
        (tmp_path / f"{wild}.vqi").write_bytes(data)
        expected[wild] = plain_decoder.decode(data, (tmp_path / f"{wild}.vqm").read_bytes())
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    code = """if True:
        import sys, numpy, vqcore
        for name in sys.argv[1:]:
            numpy.save(name, vqcore.decode(f"{name}.vqi", model=f"{name}.vqm"))
    """
    monkeypatch.setenv("PYTHONWARNINGS", "error::RuntimeWarning")
    python(code, *expected)
    for wild, pixels in expected.items():
        np.testing.assert_array_equal(np.load(tmp_path / f"{wild}.npy"), pixels, err_msg=wild)


@pytest.mark.parametrize(
    "module",
    [plain_decoder, plain_blocks, plain_blocks_2, plain_formats, plain_motion, plain_texture],
)
def test_the_plain_decoder_imports_nothing_of_the_project(module):
    names = set()
    for node in ast.walk(ast.parse(Path(module.__file__).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            modules = [node.module] if node.module else [alias.name for alias in node.names]
            names |= {"." * node.level + name for name in modules}
    own = {".plain_formats", ".plain_blocks", ".plain_blocks_2", ".plain_texture", ".plain_motion"}
    assert names <= {*sys.stdlib_module_names, "numpy", "zstandard", *own}
