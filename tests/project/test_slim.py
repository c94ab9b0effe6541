"""What a slim install leaves out, and the errors for that. test_install.py runs the recipe."""

import pickle
import sys
import tomllib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest

import vqcore

ROOT = Path(__file__).parents[2]
LEFT_OUT = ("numba", "llvmlite", "scipy", "imagecodecs", "tifffile")
DEEP = np.arange(8 * 8 * 3, dtype=np.uint16).reshape(8, 8, 3) * 300


def test_the_requirements_are_the_other_dependencies():
    lines = (ROOT / "examples/server/requirements.txt").read_text("utf-8").splitlines()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    wanted = {each for each in project["dependencies"] if not each.startswith(LEFT_OUT)}
    assert {line for line in lines if line and not line.startswith("#")} == wanted


def test_the_error_is_an_import_error_that_workers_can_send(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy", None)
    with pytest.raises(ImportError) as caught, vqcore.optional_imports("blurring"):
        from scipy import ndimage  # noqa: F401
    error = pickle.loads(pickle.dumps(caught.value))
    assert (type(error), error.name) == (vqcore.MissingLibraryError, "scipy")
    assert str(error) == "blurring needs a library that is not installed: run `pip install scipy`"


def test_any_other_module_gets_no_advice():
    with pytest.raises(ModuleNotFoundError), vqcore.optional_imports("blurring"):
        import vq_misspelt  # noqa: F401


@pytest.mark.parametrize(
    ("module", "name", "encode"),
    [
        ("tifffile", "deep.tif", imagecodecs.tiff_encode),
        ("imagecodecs", "deep.png", imagecodecs.png_encode),
        ("imagecodecs", "deep.jp2", imagecodecs.jpeg2k_encode),
    ],
)
def test_a_folder_run_fails_only_the_file_that_needs_it(make, monkeypatch, module, name, encode):
    make("in/plain.png")
    Path("in", name).write_bytes(encode(DEEP))
    monkeypatch.setitem(sys.modules, module, None)
    report = vqcore.encode_folder("in", "out", lossless=True, workers=1)
    [(path, cause)] = report.failed.items()
    assert (report.written, Path(path).name) == (1, name)
    assert f"run `pip install {module}" in cause


def test_a_jpeg_is_not_stored_unpacked_for_lack_of_a_library(make, monkeypatch):
    def pack(*_):
        with vqcore.optional_imports("compiling a kernel"):
            import numba  # noqa: F401

    make("a.jpg")
    monkeypatch.setattr(type(vqcore.codecs()["jpeg"]), "pack", pack)
    monkeypatch.setitem(sys.modules, "numba", None)
    with pytest.raises(vqcore.MissingLibraryError, match="pip install numba"):
        vqcore.pack("a.jpg")


@pytest.mark.parametrize(
    ("module", "line", "advice"),
    [
        ("imagecodecs", "decode deep.vqi -o deep.png", "imagecodecs"),
        ("imagecodecs", "compare a.png --peer jpegxl", "imagecodecs"),
        ("scipy", "train a.png --codec fusion -o own.vqm", "scipy"),
        ("llvmlite", "build-decoder --target wasm -o web", "numba"),
        ("waitress", "view a.png --no-browser", "flask waitress"),
        ("distributed", "encode . -o out --scheduler tcp://127.0.0.1:1", "distributed"),
    ],
)
def test_a_command_prints_the_advice(make, python, module, line, advice):
    make("a.png")
    vqcore.save("deep.vqi", DEEP)
    code = f"""
import sys
sys.modules[{module!r}] = None
from click.testing import CliRunner
from vqcore.cli import main
result = CliRunner().invoke(main, {line!r}, catch_exceptions=False)
assert result.exit_code
print(result.stderr)
"""
    assert python(code).endswith(f"run `pip install {advice}`")


def test_the_zarr_codec_without_zarr(python):
    code = """
import sys, vqcore
sys.modules["zarr"] = None
try:
    import vqcore.zarr_codec
except vqcore.MissingLibraryError as error:
    print(error)
"""
    assert 'run `pip install "zarr>=3.1"`' in python(code)
