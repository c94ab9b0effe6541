"""Files that were written once must decode to the same pixels for good, and everywhere."""

import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import vq_avd
import vqcore
from vqcore.coding import colour
from vqcore.format import container, metadata
from vqcore.format.header import BOUND_CHUNK, KNOWN_CHUNKS, MODEL_CHUNK
from vqcore.format.modes import MODES, STORED_TYPES

HERE = Path(__file__).parent
GOLDEN = HERE.parent / "stored" / "golden"
recipes = runpy.run_path(str(HERE / "recipes.py"))
facts_of = runpy.run_path(str(HERE / "facts.py"))["facts_of"]
RECIPES = recipes["files"](GOLDEN)
# Both ways round: a recipe without its file fails, and a file outlives its recipe.
NAMES = sorted({*RECIPES, *(path.stem for path in GOLDEN.glob("*.*.*"))})
PATHS = [GOLDEN / f"{name}.vqi" for name in NAMES]


def expected(path):
    record = path.with_suffix(".json")
    assert path.exists() and record.exists(), f"{path.stem} is missing: see add_missing.py"
    return json.loads(record.read_text("utf-8"))


@pytest.mark.parametrize("path", PATHS, ids=NAMES)
def test_at_any_thread_count(path):
    facts = expected(path)
    assert [facts_of(path, threads) for threads in (1, 2, 5)] == [facts] * 3


@pytest.mark.parametrize("setting", ["NUMBA_DISABLE_JIT=1", "NUMBA_CPU_NAME=generic"])
@pytest.mark.slow
def test_on_another_machine(setting):
    name, value = setting.split("=")
    command = [sys.executable, "-W", "error::RuntimeWarning", HERE / "facts.py", *PATHS]
    result = subprocess.run(command, env={**os.environ, name: value}, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
    found = zip(PATHS, json.loads(result.stdout), strict=True)
    assert [path.name for path, facts in found if facts != expected(path)] == []


@pytest.mark.slow
def test_through_numbas_own_jit():
    """As with a numba that is newer than any tested. The bundled codecs stand for all."""
    paths = [
        path for path in PATHS if path.name.split(".")[0] in ("fusion", "jpeg", "lossless", "vq")
    ]
    code = f"""
import runpy
import vqcore.toolkit._compile.kernel as kernel
kernel.Kernel._code_for = lambda *_: None
runpy.run_path({str(HERE / "facts.py")!r}, run_name="__main__")
"""
    result = subprocess.run([sys.executable, "-c", code, *paths], capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
    assert json.loads(result.stdout) == list(map(expected, paths))


def test_the_metadata_is_what_was_given():
    for name, (_, options) in RECIPES.items():
        info = vqcore.inspect(GOLDEN / f"{name}.vqi").info
        given = {key: options[key] for key in (*metadata.KEYS, "transparency") if key in options}
        given |= options.get("text", {})
        assert {key: info[key] for key in info if key != "palette"} == given, name


def test_every_part_of_the_format_has_a_file():
    files = [container.read(path.read_bytes()) for path in PATHS]
    frames = [frame for file in files for frame in file.frames]
    codings = {layer.coding for frame in frames for layer in frame.layers}
    for plugins, used in (
        (vqcore.codecs(), {(each.codec, each.codec_version) for each in codings}),
        (vqcore.entropy_coders(), {(each.entropy, each.entropy_version) for each in codings}),
    ):
        assert {(name, plugin.version) for name, plugin in plugins.items()} <= used
    assert {file.mode for file in files} == {*MODES}
    assert {file.layout.dtype for file in files if file.layout} == {*STORED_TYPES}
    assert {each.colour for each in codings} == {*colour.ColourTransform}
    assert {len(frame.layers) for frame in frames} == {1, 2, 4}
    assert max(len(file.frames) for file in files) > 1
    assert {chunk.name for file in files for chunk in file.chunks} >= {
        *KNOWN_CHUNKS,
        BOUND_CHUNK,
    }
    assert any("preview" in expected(path) for path in PATHS)
    chunks = (chunk for file in files for chunk in file.chunks)
    assert {data[4] for name, data in chunks if name == MODEL_CHUNK} == {1, 2}
    assert {key for path in PATHS for key in expected(path)["info"]} >= {*metadata.KEYS}


@pytest.mark.parametrize("name", [name for name, codec in vqcore.codecs().items() if codec.models])
def test_a_golden_model_and_every_shipped_one_has_a_file(name):
    used = {expected(path)["model_id"] for path in PATHS}
    shipped = map(vqcore.load_model, vqcore.codecs()[name].models.glob("*.vqm"))
    ids = {model.id for model in shipped if model.codec == name}
    own = vqcore.load_model(GOLDEN / f"{name}.vqm")
    assert own.id not in ids
    assert {own.id, *ids} <= used
    # Its id is a hash of its content, so building it again from its arrays checks them all.
    assert vqcore.Model(own.codec, own.arrays, own.parameters).id == own.id


def test_the_golden_restorer():
    # Restoring decodes no bitstream of ours, and may round a level apart on another machine.
    restored = vq_avd.restore(GOLDEN / "restorer.jpg", model=GOLDEN / "restorer.vqm")
    stored, plain = (np.array(Image.open(GOLDEN / f"restorer.{e}"), int) for e in ("png", "jpg"))
    assert np.abs(stored - restored).max() <= 1 < np.abs(stored - plain).max()
