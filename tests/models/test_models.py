import dataclasses
import hashlib
import pickle
import shutil
import zlib
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import zstandard
from PIL import Image

import pillow_vqi
import vq_fusion
import vqcore
from vqcore.format import container, wire
from vqcore.format.header import MODEL_CHUNK
from vqcore.format.metadata import Chunk

pillow_vqi.register()

OPEN = """
import sys, pillow_vqi, PIL.Image
try:
    print(sum(PIL.Image.open(sys.argv[1]).tobytes()))
except OSError as error:
    print(error)
"""


@pytest.fixture(scope="module")
def model(grey):
    return vqcore.train([grey], "vq", codebook_size=32)


@pytest.fixture(scope="module")
def other(grey):
    return vqcore.train([grey.T], "vq", codebook_size=8)


def pixel_sum(path):
    return str(int(vqcore.decode(path).sum()))


def test_round_trip_and_id():
    arrays = {
        "a": np.arange(6, dtype=">i2").reshape(2, 3),
        "b": np.float32(2),
        "c": np.zeros((0, 2)),
    }
    model = vqcore.Model("x", arrays, {"size": [1, 2]})
    for copy in (vqcore.Model.from_bytes(model.to_bytes()), pickle.loads(pickle.dumps(model))):
        assert (copy.id, copy.codec, copy.parameters) == (model.id, "x", {"size": [1, 2]})
        assert all(np.array_equal(copy.arrays[name], arrays[name]) for name in arrays)
    assert vqcore.Model("x", arrays, {"size": [1, 3]}).id != model.id


def test_training_is_seeded(grey, model):
    assert vqcore.train([Image.fromarray(grey)], "vq", codebook_size=32).id == model.id
    assert vqcore.train([grey], "vq", codebook_size=32, seed=1).id != model.id


def test_a_cut_or_altered_model_is_refused(other):
    data = other.to_bytes()
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(vqcore.ModelError):
                vqcore.Model.from_bytes(damaged)


def test_a_picture_outlives_its_models_file(tmp_path, grey, model, other, python):
    model.save(tmp_path / "mine.vqm")
    (tmp_path / "out").mkdir()
    Image.fromarray(grey).save(tmp_path / "out/a.vqi", model=tmp_path / "mine.vqm")
    other.save(tmp_path / "mine.vqm")
    assert python(OPEN, "out/a.vqi") == pixel_sum(tmp_path / "out/a.vqi")
    assert vqcore.inspect(vqcore.encode(grey, model=tmp_path / "mine.vqm")).model_id == other.id


def test_each_place_is_searched(tmp_path, grey, model, python, monkeypatch):
    path = tmp_path / "deep/er/a.vqi"
    path.parent.mkdir(parents=True)
    path.write_bytes(vqcore.encode(grey, model=model))
    message = python(OPEN, path)
    assert all(part in message for part in (model.id, str(path.parent), "VQI_MODEL_PATH"))
    model.save(tmp_path / f"{model.id}.vqm")
    assert python(OPEN, path) == pixel_sum(path)
    (tmp_path / "aside").mkdir()
    shutil.move(tmp_path / f"{model.id}.vqm", tmp_path / "aside")
    monkeypatch.setenv("VQI_MODEL_PATH", str(tmp_path / "aside"))
    assert python(OPEN, path) == pixel_sum(path)
    monkeypatch.delenv("VQI_MODEL_PATH")
    vqcore.add_model(model)
    assert python(OPEN, path) == pixel_sum(path)


def test_no_copy_is_left_where_none_is_needed(tmp_path, grey, model, python):
    vqcore.save(tmp_path / "shipped.vqi", grey, codec="vq")
    vqcore.save(tmp_path / "embedded.vqi", grey, model=model, embed_model=True)
    assert python(OPEN, "embedded.vqi") == pixel_sum(tmp_path / "embedded.vqi")
    vqcore.add_model(model)
    vqcore.save(tmp_path / "stored.vqi", grey, model=model)
    assert not list(tmp_path.glob("*.vqm"))


def test_a_damaged_copy_is_replaced(tmp_path, grey, model):
    (tmp_path / f"{model.id}.vqm").write_bytes(model.to_bytes()[:-9])
    vqcore.save(tmp_path / "a.vqi", grey, model=model)
    assert (tmp_path / f"{model.id}.vqm").read_bytes() == model.to_bytes()


def test_a_wrong_model_is_named(tmp_path, grey, model, other, python):
    vqcore.save(tmp_path / "a.vqi", grey, model=model)
    with pytest.raises(vqcore.ModelError, match=f"needs {model.id}, not {other.id}"):
        vqcore.decode(tmp_path / "a.vqi", model=other)
    other.save(tmp_path / f"{model.id}.vqm")
    assert "wrong model" in python(OPEN, "a.vqi")
    with pytest.raises(vqcore.OptionError, match="is for codec 'vq', not 'mrvq'"):
        vqcore.encode(grey, model=model, codec="mrvq")
    with pytest.raises(vqcore.ModelError, match=r"absent\.vqm"):
        vqcore.encode(grey, model=tmp_path / "absent.vqm")


@pytest.mark.parametrize(
    "arrays",
    [
        {},
        {"other": np.zeros(1)},
        {"codebook/4/2": np.zeros((2, 15), np.int16)},
        {"codebook/4/2": np.full((2, 16), 999, np.int16)},
    ],
)
def test_a_model_that_does_not_fit_is_refused(grey, arrays):
    with pytest.raises(vqcore.ModelError, match="does not fit"):
        vqcore.encode(grey, model=vqcore.Model("mrvq", arrays))


def test_a_newer_model_asks_for_an_upgrade(tmp_path, grey, model):
    newer = wire.with_checksum([model.to_bytes()[:4], b"\3", model.to_bytes()[5:-4]])
    (tmp_path / "newer.vqm").write_bytes(newer)
    with pytest.raises(vqcore.ModelError, match=r"newer\.vqm.*version 3.*upgrade"):
        vqcore.open_model(tmp_path / "newer.vqm")
    file = container.read(vqcore.encode(grey, model=model))
    chunks = (Chunk(MODEL_CHUNK, newer),)
    with pytest.raises(vqcore.ModelError, match="upgrade"):
        vqcore.decode(container.write(dataclasses.replace(file, chunks=chunks)))


def test_a_model_cannot_take_anothers_id(model, other):
    forged = wire.with_checksum([model.to_bytes()[:13], other.to_bytes()[13:-4]])
    with pytest.raises(vqcore.ModelError, match="does not match its id"):
        vqcore.Model.from_bytes(forged)


@pytest.mark.parametrize(
    ("values", "low", "high", "fits"),
    [
        (np.array([-128, 127], np.int8), -128, 127, True),
        (np.array([-128, 0], np.int8), -127, 127, False),
        (np.array([0, 255], np.uint8), 0, 254, False),
        (np.array([0.5, 1], np.float32), 0, 1, True),
        (np.array([0, np.nan]), -np.inf, np.inf, False),
        (np.array([0, np.inf]), -np.inf, np.inf, False),
    ],
)
def test_the_range_of_an_array_is_checked(values, low, high, fits):
    model = vqcore.Model("x", {"a": values})
    with nullcontext() if fits else pytest.raises(vqcore.ModelError, match="outside"):
        assert not model.array("a", values.dtype, (2,), low, high).flags.writeable


@pytest.mark.parametrize(
    "arguments", [(7, {}), ("x", {7: [1]}), ("x", {"a": [True]}), ("x", {}, {"a": np.nan})]
)
def test_what_a_file_cannot_hold_is_no_model(arguments):
    with pytest.raises(vqcore.OptionError, match="a model is"):
        vqcore.Model(*arguments)


def test_a_model_can_be_read_by_the_spec_alone():
    values = np.array([[1, -2, 300], [4, 5, -600]], np.int16)
    data = vqcore.Model("x", {"b": values, "a": np.float32(1)}, {"k": 1}).to_bytes()
    assert data[:5] == bytes.fromhex("8956514d01")
    assert data[-4:] == zlib.crc32(data[:-4]).to_bytes(4, "little")
    body = zstandard.ZstdDecompressor().decompress(data[13:-4], 1000)
    assert data[5:13] == hashlib.sha256(body).digest()[:8]
    index = b'{"arrays":[["a","float32",[]],["b","int16",[2,3]]],"codec":"x","parameters":{"k":1}}'
    planes = bytes.fromhex("0000803f 01fe2c0405a8 00ff010000fd")
    assert body == bytes([len(index)]) + index + planes


def test_a_model_folder_reads_as_a_path_and_serves_its_models():
    codec = vqcore.codecs()["fusion"]
    assert codec.models == type(codec).models == Path(vq_fusion.__file__).with_name("models")
    assert codec.shipped_model("v2.vqm") == vqcore.load_model(codec.models / "v2.vqm")
