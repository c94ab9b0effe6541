"""`vqi warmup`, and the warm-up behind it."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

TESTS = Path(__file__).parents[1]

CODEC = """
import numpy as np
import vqcore
from vqcore.format.modes import PILLOW_LAYOUTS
from vqcore.toolkit import kernel

@kernel
def first(pixels):
    return pixels[0, 0]

class Tiny(vqcore.Codec):
    name, modes, exact = "tiny", tuple(PILLOW_LAYOUTS), True
    def encode(self, pixels, options, context):
        return bytes([first(pixels) if context.mode == "L" else 0])
    def decode(self, payload, context):
        return np.zeros(context.shape, context.dtype)

@vqcore.hookimpl
def vqcore_codecs():
    return [Tiny()]
"""
WARM_UP_ALL = """
import vqcore
from vqcore.testing.warming import warm_up

for codec in vqcore.codecs().values():
    warm_up(codec)
"""
# A warm cache would hide a compilation, so this counts the variants of kernels that are loaded.
NOTHING_NEW = """
import gc, runpy, sys
from pathlib import Path
import vqcore
from vqcore.testing.warming import warm_up

def variants():
    kernels = (each for each in gc.get_objects() if type(each).__name__ == "Kernel")
    return {(each.py_func, types) for each in kernels for types in each.variants}

tests = Path(sys.argv[1])
module = runpy.run_path(str(tests / "golden/recipes.py"))
recipes = module["files"](tests / "stored/golden")
for codec in vqcore.codecs().values():
    warm_up(codec)
warm = variants()
for picture, options in recipes.values():
    if not options.get("embed_model") and "trainer" not in options:
        data = module["coded"](picture, options)
        (vqcore.unpack if isinstance(picture, bytes) else vqcore.decode)(data)
print(len(warm) > 0, [(function.__qualname__, types) for function, types in variants() - warm])
"""


@pytest.fixture
def vqi(tmp_path):
    """The command, with a codec installed whose one kernel has never been compiled."""
    (tmp_path / "tiny.py").write_text(CODEC)
    info = tmp_path / "tiny-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: tiny\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[vqcore]\ncodec.tiny = tiny\n")

    def run(line, **settings):
        return subprocess.run(
            [sys.executable, "-c", "from vqcore.cli import main; main()", *line.split()],
            env={**os.environ, "PYTHONPATH": str(tmp_path), **settings},
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )

    return run


def test_a_first_run_says_that_it_compiles_and_one_after_warmup_does_not(vqi, tmp_path):
    camera = (TESTS / "camera.png").read_bytes()
    (tmp_path / "a.png").write_bytes(camera)
    cold = vqi("encode a.png --codec tiny --json", NUMBA_CACHE_DIR=str(tmp_path / "other"))
    assert (cold.stdout[0], cold.stderr.count("Compiling")) == ("{", 1)
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert vqi("warmup tiny", **cache).stdout.startswith("tiny: compiled in")
    warm = vqi("encode a.png --codec tiny --force", **cache)
    assert (warm.returncode, warm.stderr) == (0, "")


def test_it_says_when_the_cache_cannot_be_written(vqi, tmp_path):
    # A file in the way stops root too, as permissions would not.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    places = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME", "LOCALAPPDATA")
    result = vqi("warmup tiny", **dict.fromkeys(places, str(blocked)))
    assert result.returncode == 1
    assert f"cannot be written in {blocked}" in result.stderr


def test_it_covers_every_kind_of_golden_file_and_the_next_process_needs_no_numba(python):
    check = NOTHING_NEW
    if os.name == "posix":
        python(WARM_UP_ALL)
        check = "import sys; sys.modules['numba'] = None" + NOTHING_NEW
    assert python(check, TESTS) == "True []"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86-64 has levels")
def test_a_portable_cache_serves_an_older_processor(vqi, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def way(**settings):
        listing = json.loads(vqi("plugins --json", **cache, **settings).stdout)["codecs"]
        return next(each["kernels"]["way"] for each in listing if each["name"] == "tiny")

    assert (way(), way(NUMBA_DISABLE_JIT="1")) == ("jit", "python")
    assert vqi("warmup tiny --portable", **cache).returncode == 0
    assert way(NUMBA_CPU_NAME="generic") == "cached"
    assert (
        vqi("warmup tiny", NUMBA_CPU_NAME="generic", **cache).stdout == "tiny: already compiled\n"
    )
