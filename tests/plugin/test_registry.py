"""Strangers' plugins, laid out as installed packages in a new process's working folder."""

import json

import numpy as np
import pytest

import vqcore

HALF = """
import numpy as np, vqcore

class Half(vqcore.Codec):
    name = "half"
    block = 2

    def encode(self, pixels, options, context):
        return pixels[::2, ::2].tobytes()

    def decode(self, payload, context):
        small = np.frombuffer(payload, np.uint8).reshape(context.height // 2, -1)
        return small.repeat(2, 0).repeat(2, 1)

@vqcore.hookimpl
def vqcore_codecs():
    return [Half()]
"""
REPORT = """
import vqcore
assert "vq" in dict(vqcore.codecs()) and "half" not in vqcore.codecs()
try:
    vqcore.codecs()["half"]
except vqcore.PluginError as error:
    print(error)
"""


@pytest.fixture
def install(tmp_path):
    def lay_out(package, source, needs="vqcore>=0.1"):
        info = tmp_path / f"{package}-1.0.dist-info"
        info.mkdir()
        facts = f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\nRequires-Dist: {needs}\n"
        (info / "METADATA").write_text(facts)
        (info / "entry_points.txt").write_text(f"[vqcore]\ncodec.half = {package}\n")
        (tmp_path / f"{package}.py").write_text(source)

    return lay_out


def test_a_one_plane_codec_gets_colour_and_odd_sizes(install, python):
    install("stranger", HALF)
    code = """
import numpy as np, vqcore
pixels = np.full((5, 7, 3), (200, 30, 90), np.uint8)
print(vqcore.psnr(pixels, vqcore.decode(vqcore.encode(pixels, codec="half"))))
"""
    assert float(python(code)) > 45


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import absent_library", "absent_library"),
        ("raise SystemExit(3)", "SystemExit"),
        (HALF.replace("vqcore_codecs", "vqcore_codec"), "unknown hook"),
        (HALF.replace('"half"', '"other"'), "no Codec instance of that name"),
        (HALF.replace("block = 2", "block = 0"), "block must be"),
        (HALF.replace("block = 2", "Options = dict"), "subclass of vqcore.Options"),
    ],
)
def test_a_broken_plugin_is_named_and_harms_no_other(install, python, source, cause):
    install("stranger", source)
    message = python(REPORT)
    assert "stranger 1.0" in message
    assert cause in message


def test_two_plugins_with_one_name_are_both_named(install, python):
    install("first", HALF)
    install("second", HALF)
    message = python(REPORT)
    assert "first 1.0" in message
    assert "second 1.0" in message


@pytest.mark.parametrize(
    ("packages", "cause"),
    [
        ([("broken", "import absent_library")], "absent_library"),
        ([("first", HALF), ("second", HALF)], "uninstall one"),
        ([("later", "from vqcore import Future", "vqcore>=99")], "needs vqcore>=99, but this is"),
    ],
)
def test_vqi_plugins_shows_the_fault_beside_the_others(install, python, packages, cause):
    for package in packages:
        install(*package)
    listing = json.loads(python("from vqcore.cli import main; main()", "plugins", "--json"))
    errors = {each["name"]: each["error"] for each in listing["codecs"] if each["error"]}
    assert [*errors] == ["half"]
    assert cause in errors["half"]


def test_a_class_is_registered_at_run_time(monkeypatch):
    monkeypatch.setattr(vqcore.codecs(), "_added", {})
    names = {}
    exec(HALF, names)
    half = names["Half"]
    assert vqcore.register(half) is half
    data = vqcore.encode(np.full((4, 4), 7, np.uint8), codec="half")
    assert (vqcore.decode(data) == 7).all()
    assert "half" in list(vqcore.codecs())

    @vqcore.register
    class Edited(half):
        def decode(self, payload, context):
            return super().decode(payload, context) + 1

    assert (vqcore.decode(data) == 8).all()
    for name, cause in (("vq", "take another name"), ("Half", "a name is")):
        with pytest.raises(vqcore.PluginError, match=cause):
            vqcore.register(type("Other", (half,), {"name": name}))
    with pytest.raises(vqcore.PluginError, match="abstract"):
        vqcore.register(vqcore.Codec)
    with pytest.raises(vqcore.OptionError, match="not a Codec"):
        vqcore.register(dict)
