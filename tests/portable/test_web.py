"""The package that `vqi build-decoder --target wasm` writes, in Node and in Chromium.

The samples are stored files in new containers, so that no encoder has to be compiled.
"""

import base64
import dataclasses
import hashlib
import importlib.util
import io
import json
import runpy
import shutil
import struct
import subprocess
from pathlib import Path

import brotli
import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image, ImageCms, ImageOps
from selenium.webdriver.support.ui import WebDriverWait

import vqcore
from vqcore.cli import main
from vqcore.format import container, modes, wire
from vqcore.format.layers import REPEAT

HERE = Path(__file__).parent
STORED = HERE.parent / "stored"
GOLDEN = STORED / "golden"
Site = runpy.run_path(str(HERE / "web_site.py"))["Site"]
profiles = runpy.run_path(str(HERE / "web_profiles.py"))
OWN_MODEL = GOLDEN / "lossless.vqm"
TAG = '<script src="vqi/vqi-img.js"></script>'
MAX_PIXELS = 1 << 22
ABSENT = [name for name in ("node", "chromedriver") if not shutil.which(name)]
ABSENT += [] if importlib.util.find_spec("ziglang") else ["ziglang"]

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(bool(ABSENT), reason=f"these are not installed: {ABSENT}"),
]


def golden(name):
    return (GOLDEN / f"{name}.vqi").read_bytes()


PHOTO, GREY = golden("fusion.v2-visual-q75-e9-rgb"), golden("fusion.v2-psnr-q60-e3-l")
OTHER = golden("fusion.v2-screen-rgb")


def changed(data, **fields):
    return container.write(dataclasses.replace(container.read(data), **fields))


def with_chunks(data, **chunks):
    return changed(data, chunks=tuple(container.Chunk(k.encode(), v) for k, v in chunks.items()))


def with_orientation(data, orientation):
    exif = Image.Exif()
    exif[0x0112], exif.endian = orientation, "<>"[orientation % 2]
    return with_chunks(data, exif=exif.tobytes()[6 * (orientation > 4) :])


def layer_of(data):
    return container.read(data).frames[0].layers[0]


def animation(durations, plays):
    """Return frames of the photograph, and of another coding of it, that take turns and repeat."""
    first, second = layer_of(PHOTO), layer_of(golden("fusion.v2-visual-q0-e5-rgb"))
    layers = [first, second, second._replace(payload=b"", update=REPEAT)] * len(durations)
    frames = (container.CodedFrame((x,), ms) for x, ms in zip(layers, durations, strict=False))
    return with_chunks(changed(PHOTO, frames=tuple(frames)), loop=struct.pack("<H", plays))


def rgba_of(decoder, frame=0):
    image = decoder.image(frame)
    if image.mode != "I;16":
        return np.array(image.convert("RGBA"))
    samples = np.array(image)  # Pillow would clip them.
    alpha = 255 * (samples != image.info.get("transparency"))
    return np.dstack([samples >> 8] * 3 + [alpha]).astype(np.uint8)


def rgba(data, frame=0):
    return rgba_of(vqcore.Decoder.open(data), frame)


def described(pixels, kind="Uint8ClampedArray"):
    """The form of outcomes.mjs."""
    samples = pixels.astype("<u2" if kind == "Uint16Array" else "u1").tobytes()
    return [pixels.shape[1], pixels.shape[0], kind, hashlib.sha256(samples).hexdigest()]


def pixels_in_python(data):
    decoder = vqcore.Decoder.open(data, folder=GOLDEN)
    frames = range(decoder.header.frame_count)
    kind = "Uint16Array" if decoder.header.mode == "I;16" else "Uint8Array"
    shown = [described(rgba_of(decoder, frame)) for frame in frames]
    samples = [described(each, kind) for each in decoder.pixels("all")]
    return {"rgba": shown, "samples": samples, "last": shown[-1]}


def refusal_of(data, models):
    """Return the code and some words of the error that a file's headers call for, if any."""
    file = container.read(data)
    if file.mode in modes.ARRAY_MODES:
        return "unsupported", "plain bands" if file.mode == "bands" else "16-bit colour"
    for name, _ in file.chunks:
        if words := {b"FILE": "packed JPEG", b"MODL": "embedded model"}.get(name):
            return "unsupported", words
    for coding in (layer.coding for frame in file.frames for layer in frame.layers):
        if coding.codec not in ("fusion", "lossless"):
            return "unsupported", f"the codec '{coding.codec}'"
        if coding.codec_version < 2:
            return "unsupported", f"an old version of the codec '{coding.codec}'"
        if coding.model_id not in models:
            return "missing-model", coding.model_id
    return None


@pytest.fixture(scope="module")
def own_model(tmp_path_factory):
    """A model that is not shipped. It has a shipped model's arrays, and so decodes its payloads."""
    shipped = vqcore.codecs()["fusion"].shipped_model("light.vqm")
    model = vqcore.Model("fusion", shipped.arrays, {**shipped.parameters, "owner": "a test"})
    model.save(path := tmp_path_factory.mktemp("model") / "own.vqm")
    return path


@pytest.fixture(scope="module")
def build(tmp_path_factory, own_model):
    folder = tmp_path_factory.mktemp("build") / "vqi"
    line = ["build-decoder", "--target", "wasm", "-o", folder, "--model", own_model]
    result = CliRunner().invoke(main, list(map(str, line)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return folder
