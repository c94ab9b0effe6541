"""What is past a limit is refused before memory is set aside for it."""

import hashlib
import json
import sys

import numpy as np
import pytest
import zstandard

import vqcore
from vqcore.format import container, limits, tags, vqm, wire
from vqcore.format.header import parse_header
from vqcore.models import store
from vqcore.models.cache import ModelCache

linux = pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
LARGEST = 23170
N = wire.number

# Prints, for each file and each way of opening it, the error and the most memory in use.
OPEN_ALL = """
import json, os, resource, sys, tracemalloc
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
import pillow_vqi, vqcore.coding.decoder  # Imported now, so as not to count as a file's memory.
from PIL import Image

Image.MAX_IMAGE_PIXELS = None
pillow_vqi.VqiImageFile.max_threads = 2
found = {}
for name in sys.argv[1:]:
    ways = [lambda: vqcore.decode(name, max_threads=2), lambda: Image.open(name).load()]
    for way in [lambda: vqcore.load_model(name)] if name.endswith(".vqm") else ways:
        if os.environ.get("TRACE"):
            tracemalloc.start()
        try:
            way()
            message = "no error"
        except vqcore.VQError as error:
            message = str(error)
        found.setdefault(name, []).append((message, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
print(json.dumps(found))
"""


def vqi(width=8, height=8, chunks=(), frames=0, model_id=None):
    """A valid file but for what it claims. A chunk is its name, its stated size and its bytes."""
    body = N(width) + N(height) + bytes([0x10 * bool(chunks) | 0x20 * bool(frames)])
    if chunks:
        body += N(len(chunks)) + b"".join(name + N(size) + data for name, size, data in chunks)
    if frames:
        body += N(frames) + bytes(min(frames, 70000))
    body += bytes([0x10 * bool(model_id)]) + tags.write("vq", 1) + bytes.fromhex(model_id or "")
    return wire.with_checksum([vqcore.MAGIC, b"\1", N(len(body) + 4), body])


def packed(body):
    front = vqm.MAGIC + b"\1" + hashlib.sha256(body).digest()[:8]
    return wire.with_checksum([front, zstandard.compress(body)])


def listing(arrays):
    return wire.blob(json.dumps({"codec": "vq", "arrays": arrays, "parameters": {}}).encode())


def bomb(start):
    """A model whose body goes on with 4 GB of zeros."""
    packer = zstandard.ZstdCompressor().compressobj()
    frame = packer.compress(start) + packer.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)
    run = (1 << 17 << 3 | 2).to_bytes(3, "little") + b"\0"  # A block that repeats one byte.
    return wire.with_checksum([vqm.MAGIC, b"\1", bytes(8), frame, run * (1 << 15), b"\1\0\0"])


def embedded(model):
    return vqi(chunks=[(b"MODL", len(model), model)], model_id=vqm.id_of(model))


def past_the_limits():
    models = {
        "size": bomb(listing([["a", "uint8", [1 << 16, 1 << 16]]])),
        "sum": bomb(listing([[str(n), "int16", [1 << 26]] for n in range(3)])),
        "index": bomb(N(1 << 31)),
        "arrays": packed(listing([[str(n), "uint8", [0]] for n in range(4097)])),
        "axes": packed(listing([["a", "uint8", [1] * 17]]) + b"\0"),
    }
    return {
        "side.vqi": vqi(limits.MAX_SIDE + 1, 1),
        "pixels.vqi": vqi(LARGEST + 1, LARGEST + 1),
        "frames.vqi": vqi(frames=limits.MAX_FRAMES + 1),
        "frames-by-pixels.vqi": vqi(LARGEST, LARGEST, frames=129),
        "chunks.vqi": vqi(chunks=[(b"note", 0, b"")] * 257),
        "metadata.vqi": vqi(chunks=[(b"iccp", limits.MAX_METADATA_BYTES + 1, b"")]),
        "metadata-in-all.vqi": vqi(chunks=[(b"exif", 1, b"x"), (b"iccp", 1 << 26, b"")]),
        "model-chunk.vqi": vqi(chunks=[(b"MODL", 1 << 29, b"")]),
        "models.vqi": vqi(chunks=[(b"MODL", 0, b"")] * 3),
        **{f"{name}.vqm": data for name, data in models.items()},
        **{f"embedded-{name}.vqi": embedded(data) for name, data in models.items()},
    }


def write_all(folder, files):
    for name, data in files.items():
        (folder / name).write_bytes(data)


@linux
def test_what_is_past_a_limit_is_refused_with_little_memory(tmp_path, python, monkeypatch):
    files = {**past_the_limits(), "long.vqi": vqi(1 << 21, 1), "long.vqm": packed(b"")}
    causes = dict.fromkeys(files, "limit")
    files["unlisted.vqm"], causes["unlisted.vqm"] = bomb(listing([])), "follow its last array"
    files["liar.vqi"] = vqcore.MAGIC + b"\1" + N(1 << 40) + vqi()[6:]
    causes["liar.vqi"] = "truncated"
    write_all(tmp_path, files)
    for name in ("long.vqi", "long.vqm"):
        with open(tmp_path / name, "ab") as file:
            file.truncate(3 << 30)
    monkeypatch.setenv("TRACE", "1")
    found = json.loads(python(OPEN_ALL, *files))
    assert found.keys() == files.keys()
    for name, results in found.items():
        for message, peak in results:
            assert causes[name] in message, name
            assert peak < 8 << 20, name


@linux
def test_a_tiny_file_that_claims_the_largest_picture_is_refused(tmp_path, python, photo):
    files = {}
    for codec in (name for name, codec in vqcore.codecs().items() if codec.modes):
        file = container.read(vqcore.encode(photo[:16, :16], codec=codec))
        claim = container.Container(LARGEST, LARGEST, file.mode, file.frames)
        files[f"{codec}.vqi"] = container.write(claim)
    write_all(tmp_path, files)
    for name, results in json.loads(python(OPEN_ALL, *files)).items():
        assert all("damaged" in message for message, _ in results), (name, results)


def test_a_picture_at_the_limits_is_taken():
    header = parse_header(vqi(1 << 20, 1 << 9, frames=128))
    assert header.width * header.height * header.frame_count == limits.MAX_PIXELS_IN_ALL_FRAMES
    assert parse_header(vqi(frames=limits.MAX_FRAMES)).frame_count == 65536


def test_what_no_reader_would_take_is_not_written(monkeypatch):
    pixel = np.zeros((1, 1), np.uint8)
    with pytest.raises(vqcore.OptionError, match="limit"):
        vqcore.encode(np.broadcast_to(pixel, (LARGEST + 1, LARGEST + 1)))
    with pytest.raises(vqcore.OptionError, match="limit"):
        vqcore.Model("vq", {"a": np.broadcast_to(pixel, (1 << 15, 1 << 15))})
    monkeypatch.setattr(limits, "MAX_METADATA_BYTES", 10)
    with pytest.raises(vqcore.OptionError, match="metadata is past the limit"):
        vqcore.encode(pixel, codec="vq", xmp=bytes(6), exif=bytes(6))
    monkeypatch.setattr(limits, "MAX_PIXELS_IN_ALL_FRAMES", 2)
    with pytest.raises(vqcore.OptionError, match="3 frames"):
        vqcore.encode(pixel, append_images=[pixel] * 2)


def test_a_lack_of_memory_is_a_clear_error(grey, monkeypatch):
    data = vqcore.encode(grey, codec="vq")
    for method in ("encode", "decode"):
        monkeypatch.setattr(vqcore.codecs()["vq"], method, lambda *_: np.empty(1 << 60, np.uint8))
    with pytest.raises(vqcore.FileError, match="not enough memory to decode a picture of 256x256"):
        vqcore.decode(data)
    with pytest.raises(vqcore.FileError, match="not enough memory to encode"):
        vqcore.encode(grey, codec="vq")


def test_models_that_nobody_holds_do_not_pile_up(monkeypatch):
    monkeypatch.setattr(store, "CACHE", ModelCache(max_count=32, max_bytes=2500))
    ids = [store.remember(vqcore.Model("x", {"a": np.full(125, n / 7)})).id for n in range(4)]
    assert [store.loaded(each) is not None for each in ids] == [False, False, True, True]
