"""A third party's file format is used as the bundled ones are, and its faults are found."""

import itertools
import struct
from pathlib import Path

import numpy as np
import pytest

import vqcore
from vqcore import testing

HEADER = struct.Struct(">4sHH")
COUNTER = itertools.count()


class Raw(vqcore.FileFormat):
    """Grey bytes behind a header. Any further bytes are another image."""

    name = "raw"
    suffixes = written_suffixes = (".raw8",)

    def recognises(self, data):
        return data.startswith(b"RAW8")

    def read(self, data):
        _, *shape = HEADER.unpack_from(data)
        contents = vqcore.FileContents(
            tuple(shape), lambda: [vqcore.FileFrame(self.pixels(data, shape))]
        )
        if len(data) > HEADER.size + np.prod(shape):
            contents.lose(vqcore.LossKind.PICTURES, "its second image")
        return contents

    def pixels(self, data, shape):
        return np.frombuffer(data, np.uint8, np.prod(shape), HEADER.size).reshape(shape)

    def refusal(self, image):
        return None if image.mode == "L" else "it holds grey"

    def write(self, out, image):
        out.write(raw_file(np.asarray(image.load(0))))

    def examples(self):
        yield raw_file(np.arange(1, 49, dtype=np.uint8).reshape(6, 8))


def raw_file(pixels):
    return HEADER.pack(b"RAW8", *pixels.shape) + pixels.tobytes()


@pytest.fixture
def installed():
    with vqcore.formats().using("raw", Raw()):
        yield


def test_every_command_reads_it(installed, vqi, grey):
    Path("scans").mkdir()
    Path("scans/a.raw8").write_bytes(original := raw_file(grey[:64, :80]))
    vqi("encode scans -o small --lossless --workers 1")
    assert vqi("verify small --against scans -j 1 --json")["exact"] == ["a.vqi"]
    vqi("decode small/a.vqi -o back.raw8")
    assert Path("back.raw8").read_bytes() == original
    assert np.array_equal(vqcore.Pictures(["scans"])[0], grey[:64, :80])
    assert "raw" in [each["name"] for each in vqi("plugins --json")["formats"]]


def test_its_losses_stop_an_exact_conversion(installed, vqi, grey):
    Path("a.raw8").write_bytes(raw_file(grey) + b"more")
    assert "its second image" in vqi("encode a.raw8 --lossless", code=1).output
    assert not Path("a.vqi").exists()


def padded(_, data, shape):
    samples = data[HEADER.size :].ljust(48, b"\0")
    return np.frombuffer(samples, np.uint8, np.prod(shape)).reshape(shape)


def with_wrong_metadata(self, data):
    contents = Raw.read(self, data)
    if data != next(self.examples()):
        contents.info["no_such_key"] = 1
    return contents


FAULTS = {
    "declaration": {"suffixes": ("RAW",)},
    "recognition": {"recognises": lambda *_: True},
    "reading": {"pixels": lambda _, data, shape: np.full(shape, next(COUNTER) % 256, np.uint8)},
    "truncation": {"pixels": padded},
    "damage": {"read": with_wrong_metadata},
    "writing": {"write": lambda _, out, image: out.write(raw_file(~np.asarray(image.load(0))))},
}


def test_a_sound_format_conforms():
    testing.assert_conforms(Raw)
    assert {*testing.check_names(Raw)} == {*FAULTS}


@pytest.mark.parametrize("check", FAULTS)
def test_a_fault_is_found(check):
    broken = type("Broken", (Raw,), {"__doc__": "Broken.", **FAULTS[check]})
    with pytest.raises(AssertionError, match=f"^{check}: "):
        testing.assert_conforms(broken, only=[check])
