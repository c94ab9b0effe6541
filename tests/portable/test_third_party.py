"""A plugin's codec reaches C and the browser. The plugin is the example in the manual."""

import importlib.util
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import vqcore
from vqcore.testing.cases import animation, photo

HERE = Path(__file__).parent
Decoder, Refused = map(runpy.run_path(str(HERE / "library.py")).get, ("Decoder", "Refused"))
SECTION = (
    (HERE.parents[1] / "docs" / "plugins.md").read_text("utf-8").partition("## In browsers")[2]
)
needs_zig = pytest.mark.skipif(not importlib.util.find_spec("ziglang"), reason="no ziglang")
CASES = [
    (photo("L", 7, 9), {}),
    (photo("RGB", 9, 11), {}),
    (photo("RGB", 10, 12), {"subsampling": "4:4:4"}),
    (photo("CMYK", 5, 4), {"mode": "CMYK"}),
    (animation("RGB", 11, 13), {"stack": True}),
]
IN_NODE = """
import { readFileSync } from "node:fs";
import { decode } from "./vqi.js";
process.stdout.write(Buffer.from((await decode(readFileSync(0))).data));
"""


@pytest.fixture
def codec(tmp_path, monkeypatch):
    (tmp_path / "vq_shades.py").write_text(re.search(r"```py\n(.*?)```", SECTION, re.DOTALL)[1])
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "vq_shades", raising=False)
    codec = importlib.import_module("vq_shades").Shades()
    with vqcore.codecs().using(codec.name, codec):
        yield codec


def test_python_runs_the_same_kernel(codec):
    pixels = photo("L", 7, 9)
    decoded = vqcore.decode(vqcore.encode(pixels, codec=codec.name))
    assert np.array_equal(decoded, pixels // 16 * 17)
    with pytest.raises(vqcore.FormatError, match="damaged: it has another size"):
        codec.decode(b"", vqcore.Context(2, 2))


@needs_zig
@pytest.mark.slow
def test_in_c(codec, vqi, tmp_path):
    vqi(f"build-decoder --target c -o lib --codec {codec.name}")
    decoder = Decoder(tmp_path / "lib")
    for pixels, options in CASES:
        decoder.open(data := vqcore.encode(pixels, codec=codec.name, **options))
        for index, frame in enumerate(vqcore.decode(data, frame="all")):
            assert decoder.read(index).tobytes() == frame.tobytes()
    with pytest.raises(Refused, match="the codec 'lossless'"):
        decoder.open(vqcore.encode(photo("L", 4, 4), lossless=True)).read()


@needs_zig
@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("node"), reason="Node is not on PATH")
def test_in_webassembly(codec, vqi, tmp_path):
    vqi(f"build-decoder --target wasm -o site --codec {codec.name}")
    data = vqcore.encode(photo("RGB", 9, 11), codec=codec.name)
    command = ["node", "--input-type=module", "-e", IN_NODE]
    found = subprocess.check_output(command, input=data, cwd=tmp_path / "site")
    assert found == vqcore.Decoder.open(data).image().convert("RGBA").tobytes()


@needs_zig
@pytest.mark.slow
def test_a_build_replaces_only_an_earlier_build(codec, vqi, tmp_path):
    (tmp_path / "package.json").write_text("{}")
    command = f"build-decoder --target wasm -o . --codec {codec.name}"
    assert "package.json exists" in vqi(command, code=1).output
    assert not (tmp_path / "vqi.js").exists()
    vqi(f"{command} --force")
    vqi(command)


def test_what_cannot_be_linked_is_named(vqi):
    assert "no portable decoder" in vqi("build-decoder --target c -o x --codec vq", code=2).output
    vqcore.codecs()["vq"].shipped_model("default.vqm").save("vq.vqm")
    result = vqi("build-decoder --target c -o x --codec fusion --model vq.vqm", code=2)
    assert "is for codec 'vq'" in result.output
