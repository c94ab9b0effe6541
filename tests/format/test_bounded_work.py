"""A small file takes little memory and time, in a process that has a cap on both."""

import dataclasses
import json
import sys
import tracemalloc
import zipfile

import numpy as np
import pytest
from PIL import Image

import vqcore
from vqcore.format import container, limits, vqm, wire
from vqcore.format.header import MODEL_CHUNK
from vqcore.format.layers import CodedFrame
from vqcore.format.metadata import Chunk

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")
MEGABYTE = 1 << 20
# Prints what a folder run reports, and the most memory that it had in use.
DECODE = """
import dataclasses
import json
import tracemalloc, os, resource, sys, tracemalloc
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
import vqcore
vqcore.decode("good.vqi")
tracemalloc.start()
report = vqcore.decode_folder(sys.argv[1], "out", workers=1, max_pixels=10**8)
print(json.dumps([report.written, report.failed, tracemalloc.get_traced_memory()[1]]))
"""


@pytest.fixture
def good(tmp_path, grey):
    vqcore.save(tmp_path / "good.vqi", grey[:8, :8], lossless=True)
    return (tmp_path / "good.vqi").read_bytes()


def claiming(data, size):
    """The start of a file, with another stated size."""
    reader = wire.ByteReader(data, "file", len(vqcore.MAGIC) + 1)
    reader.number()
    front = data[: len(vqcore.MAGIC) + 1]
    return front + wire.number(size - len(front) - len(wire.number(size))) + data[reader.at :]


def with_model(data, model):
    file = container.read(data)
    (layer,) = file.frames[0].layers
    layer = layer._replace(coding=layer.coding._replace(model_id=vqm.id_of(model)))
    return dataclasses.replace(file, frames=(CodedFrame((layer,)),))


def test_a_zip_member_inflates_only_as_far_as_its_header_makes_plausible(tmp_path, python, good):
    size, file = 100 * MEGABYTE, container.read(good)
    huge = container.write(dataclasses.replace(file, width=20000, height=20000))
    starts = {
        "zeros.vqi": (b"", "not a .vqi file"),
        "padded.vqi": (good, "its header says"),
        "liar.vqi": (claiming(good, size), "past the limit for 8x8"),
        "huge.vqi": (claiming(huge, size), "past the limit of 100,000,000"),
        "model.vqm": (vqm.MAGIC, "past the limit for a model"),
    }
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("good.vqi", good)
        for name, (start, _) in starts.items():
            archive.writestr(name, start.ljust(size, b"\0"))
    written, failed, peak = json.loads(python(DECODE, "a.zip"))
    assert (written, failed.keys()) == (1, starts.keys())
    assert all(cause in failed[name] for name, (_, cause) in starts.items()), failed
    assert peak < 16 * MEGABYTE


def test_real_files_that_deflate_far_are_read(tmp_path):
    blank = np.zeros((1500, 1500), np.uint8)
    files = {
        "payload.vqi": vqcore.encode(blank, codec="vq", entropy="fixed", quality=100),
        "metadata.vqi": vqcore.encode(blank[:1, :1], lossless=True, xmp=b" " * (9 * MEGABYTE)),
    }
    file = container.read(files["payload.vqi"])
    files["payload.vqi"] = container.write(dataclasses.replace(file, frames=file.frames * 4))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    assert min(map(len, files.values())) > 20 * (tmp_path / "a.zip").stat().st_size + MEGABYTE
    pictures = vqcore.Collection(tmp_path / "a.zip")
    assert {name: pictures.read(name) for name in files} == files


def test_a_model_in_a_picture_or_a_zip_does_not_unpack_far(tmp_path, python, good):
    model = vqcore.Model("lossless", {"a": np.zeros(limits.FREE_MODEL_BYTES + MEGABYTE, np.uint8)})
    needy = with_model(good, model.to_bytes())
    holding = dataclasses.replace(needy, chunks=(Chunk(MODEL_CHUNK, model.to_bytes()),))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("good.vqi", good)
        archive.writestr("embedded.vqi", container.write(holding))
        archive.writestr("needy.vqi", container.write(needy))
        archive.writestr("model.vqm", model.to_bytes())
    written, failed, peak = json.loads(python(DECODE, "a.zip"))
    assert (written, sorted(failed)) == (1, ["embedded.vqi", "needy.vqi"])
    assert all("past the limit" in message for message in failed.values())
    assert peak < 16 * MEGABYTE


def test_such_a_model_is_not_put_where_it_would_be_refused(tmp_path, grey, monkeypatch):
    shipped = vqcore.codecs()["lossless"].default_model(vqcore.Options())
    model = vqcore.Model("lossless", {**shipped.arrays, "a": np.zeros(MEGABYTE, np.uint8)})
    Image.fromarray(grey[:8, :8]).save(tmp_path / "a.png")
    monkeypatch.setattr(limits, "FREE_MODEL_BYTES", 1000)
    with pytest.raises(vqcore.OptionError, match="cannot embed"):
        vqcore.encode(grey[:8, :8], model=model, embed_model=True)
    with pytest.raises(vqcore.OptionError, match="in a zip"):
        vqcore.encode_folder(tmp_path, tmp_path / "a.zip", model=model)
    assert vqcore.encode_folder(tmp_path, tmp_path / "out", model=model).written == 1


@pytest.mark.parametrize("dtype", [np.uint8, np.int16])
def test_a_model_is_held_once_while_it_unpacks(dtype):
    data = vqcore.Model("x", {"a": np.ones(16 * MEGABYTE, np.uint8).view(dtype)}).to_bytes()
    tracemalloc.start()
    try:
        assert vqcore.Model.from_bytes(data).arrays["a"].view(np.uint8).all()
        assert tracemalloc.get_traced_memory()[1] < 20 * MEGABYTE
    finally:
        tracemalloc.stop()
