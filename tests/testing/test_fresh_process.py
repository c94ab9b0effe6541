"""The check `fresh_process` finds a decoder that depends on state left by its encoder."""

import importlib
import sys

import pytest

import vqcore
from vqcore import testing

PLUGINS = '''
import io, os, threading, zlib
import numpy as np
from PIL import Image
import vqcore

GLOBAL = {}


class Keeper:
    """Stores data in the payload, or else keeps it in the process and stores only a key."""

    name, on_class, place = "keeper", {}, None

    def __init__(self):
        self.on_instance = {}

    def table(self):
        return {"instance": self.on_instance, "class": self.on_class, "module": GLOBAL}[self.place]

    def put(self, data):
        if self.place is None:
            return zlib.compress(data)
        key = zlib.crc32(data).to_bytes(4)
        self.table()[key] = data
        return key

    def get(self, payload):
        print("Printing must not disturb the check.")
        return zlib.decompress(payload) if self.place is None else self.table()[payload]


class Codec(Keeper, vqcore.Codec):
    def encode(self, pixels, options, context):
        return self.put(pixels.tobytes())

    def decode(self, payload, context):
        return np.frombuffer(self.get(payload), np.uint8).reshape(context.shape)


class Entropy(Keeper, vqcore.EntropyCoder):
    def pack(self, symbols, alphabet, contexts):
        return self.put(symbols.tobytes())

    def unpack(self, data, count, alphabet, contexts):
        return np.frombuffer(self.get(data), np.int32)


class Files(Keeper, vqcore.FileCodec):
    formats, suffix = ("BMP",), ".bmp"

    def recognises(self, start):
        return start.startswith(b"BM")

    def pack(self, data, options, context):
        return self.put(data)

    def unpack(self, payload, size, context):
        return self.get(payload)

    def examples(self):
        Image.new("L", (40, 40)).save(stream := io.BytesIO(), "BMP")
        return [stream.getvalue()]


for base in (Codec, Entropy, Files):
    for place in ("instance", "class", "module"):
        name = f"{base.__name__}_{place}"
        globals()[name] = type(name, (base,), {"place": place, "__module__": __name__})


class Offset(Codec):
    """Gives wrong pixels in a new process, and no error."""

    offset = 0

    def encode(self, pixels, options, context):
        Offset.offset = 1
        return super().encode(pixels ^ 1, options, context)

    def decode(self, payload, context):
        return super().decode(payload, context) ^ self.offset


class Crashing(Offset):
    def decode(self, payload, context):
        return super().decode(payload, context) if self.offset else os._exit(7)


class Configured(Codec):
    """A sound codec with an argument, a model in memory and a coder registered at run time."""

    entropy = "keeper"

    def __init__(self, mask):
        self.mask = mask

    def default_model(self, options):
        return vqcore.open_model(vqcore.Model("keeper", {"mask": np.uint8([self.mask])}))

    def encode(self, pixels, options, context):
        return context.entropy.encode(pixels ^ self.mask, 256)

    def decode(self, payload, context):
        assert context.model.arrays["mask"] == self.mask
        symbols = context.entropy.decode(payload, context.height * context.width, 256)
        return symbols.astype(np.uint8).reshape(context.shape) ^ self.mask


class Locked(Codec):
    def __init__(self):
        self.lock = threading.Lock()


@vqcore.hookimpl
def vqcore_codecs():
    return [Codec_instance()]
'''


@pytest.fixture
def plugins(tmp_path, monkeypatch):
    (tmp_path / "keepers.py").write_text(PLUGINS)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("keepers")
    del sys.modules["keepers"]


def outcome(plugin):
    (result,) = testing.check(plugin, only="fresh_process")
    return f"{result.status}: {result.detail}"


@pytest.mark.parametrize("kind", ["Codec", "Entropy", "Files"])
def test_a_sound_class_passes(plugins, kind):
    assert outcome(getattr(plugins, kind)) == "passed: "


@pytest.mark.parametrize("place", ["instance", "class", "module"])
@pytest.mark.parametrize("kind", ["Codec", "Entropy", "Files"])
def test_state_is_found_wherever_it_is_kept(plugins, kind, place):
    found = outcome(getattr(plugins, f"{kind}_{place}"))
    assert found.startswith("failed")
    assert "state that the encoder left" in found


def test_wrong_pixels_and_a_crash_are_failures(plugins):
    assert "a new process decodes it differently" in outcome(plugins.Offset)
    assert "failed: the new process ended with status 7" in outcome(plugins.Crashing)


def test_an_instance_fails_again_when_it_is_checked_twice(plugins):
    codec = plugins.Codec_instance()
    assert [outcome(codec)[:6] for _ in range(2)] == ["failed"] * 2


def test_arguments_models_and_entropy_coders_reach_the_new_process(plugins):
    with vqcore.entropy_coders().using("keeper", plugins.Entropy()):
        assert outcome(plugins.Configured(5)) == "passed: "


def test_an_installed_plugin_is_loaded_from_its_entry_point(plugins, tmp_path, python):
    (info := tmp_path / "keepers-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: keepers\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[vqcore]\ncodec.keeper = keepers\n")
    code = """
from vqcore.cli import main
main(["check", "keeper", "--only", "round_trips", "--only", "fresh_process"], standalone_mode=False)
"""
    printed = python(code)
    assert "state that the encoder left" in printed
    assert "1 of 2 checks failed" in printed


def test_a_class_of_a_script_or_a_notebook_is_skipped(python):
    printed = python(PLUGINS + "print(*vqcore.testing.check(Codec, only='fresh_process'))")
    assert "status='skipped', detail='Codec is defined in a script or a notebook" in printed


def test_a_plugin_that_cannot_reach_a_new_process_is_skipped(plugins, tmp_path):
    class Local(plugins.Codec):
        pass

    assert "skipped: Local cannot be sent to a new process" in outcome(Local)
    assert "skipped: Locked cannot be sent to a new process" in outcome(plugins.Locked())
    (tmp_path / "keepers.py").unlink()
    assert "skipped: a new process cannot import the plugin" in outcome(plugins.Codec)


def test_a_module_may_check_its_plugin_on_import(tmp_path, python):
    line = "print(next(vqcore.testing.check(Codec, only='fresh_process')).status)"
    (tmp_path / "eager.py").write_text(PLUGINS + line)
    assert python("import eager").endswith("passed")
