"""Formats that grow: a plugin with two bitstream versions, and models that build on another."""

import io
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra import numpy as strategies
from PIL import Image

import vqcore
from vqcore import toolkit
from vqcore.format import container, vqm, wire

RANDOM = np.random.default_rng(0)
PIXELS = RANDOM.integers(0, 256, (5, 7), np.uint8)
COLOUR = RANDOM.integers(0, 256, (5, 7, 3), np.uint8)
TABLE = RANDOM.integers(0, 1 << 15, 20_000, np.int16)


class Old(vqcore.Codec):
    """Version 1: planes of blocks of 2, each value plus the model's offset."""

    name, exact, block, entropy = "grown", True, 2, "fixed"

    def encode(self, pixels, options, context):
        assert (context.version, len(pixels) % self.block) == (self.version, 0)
        writer = toolkit.PayloadWriter(context)
        writer.symbols(pixels + context.model.arrays["offset"], 256)
        return writer.finish()

    def decode(self, payload, context):
        assert context.version == self.version
        reader = toolkit.PayloadReader(payload, context)
        values = reader.symbols(np.prod(context.shape), 256).astype(np.uint8)
        reader.finish()
        return values.reshape(context.shape) - context.model.arrays["offset"]


class New(Old):
    """Version 2 has larger blocks, and takes colour whole."""

    version, block, modes = 2, 8, ("L", "RGB")

    def for_version(self, version):
        return Old() if version == 1 else self

    def version_for(self, options, model):
        return model.parameters["version"]


class Bytes(vqcore.EntropyCoder):
    name = "bytes"

    def pack(self, symbols, alphabet, contexts):
        return symbols.astype(np.uint8).tobytes()

    def unpack(self, data, count, alphabet, contexts):
        return np.frombuffer(data, np.uint8)


class ReversedBytes(Bytes):
    version = 2

    def pack(self, symbols, alphabet, contexts):
        return super().pack(symbols, alphabet, contexts)[::-1]

    def unpack(self, data, count, alphabet, contexts):
        return super().unpack(data[::-1], count, alphabet, contexts)

    def for_version(self, version):
        return Bytes() if version == 1 else self


def model_for(version, offset):
    return vqcore.Model("grown", {"offset": np.uint8(offset), "table": TABLE}, {"version": version})


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a release of the plugin, with the models that it ships."""
    monkeypatch.setattr(vqcore.codecs(), "_added", {})
    monkeypatch.setattr(vqcore.entropy_coders(), "_added", {})
    folder = tmp_path / "models"
    folder.mkdir()
    model_for(1, 1).save(folder / "first.vqm")

    def release(codec):
        model_for(codec.version, codec.version).save(folder / "default.vqm")
        vqcore.register(type("Released", (codec,), {"models": folder}))
        return vqcore.codecs()["grown"].default_model(None)

    return release


def version_of(data):
    return vqcore.inspect(data).coding.codec_version


@pytest.mark.parametrize("pixels", [PIXELS, COLOUR], ids=["grey", "colour"])
def test_an_old_file_is_read_with_its_own_block_and_modes(install, pixels):
    install(Old)
    old = vqcore.encode(pixels, codec="grown")
    install(New)
    new = vqcore.encode(pixels, codec="grown")
    assert (version_of(old), version_of(new)) == (1, 2)
    for data in (old, new):
        assert np.array_equal(vqcore.decode(data), pixels)
        assert np.array_equal(vqcore.decode(data, box=(1, 2, 7, 4)), pixels[2:4, 1:])
    install(Old)
    with pytest.raises(vqcore.PluginError, match=r"version 2 of the codec 'grown'.*upgrade"):
        vqcore.decode(new)


def test_a_users_old_model_writes_the_same_file_as_before(install):
    mine = model_for(1, 77)
    install(Old)
    before = vqcore.encode(COLOUR, model=mine)
    install(New)
    assert vqcore.encode(COLOUR, model=mine) == before


@pytest.mark.parametrize("version", [0, 3, None, True])
def test_a_version_that_the_codec_lacks_is_never_written(install, version):
    install(New)
    with pytest.raises(vqcore.PluginError, match=f"chose to write version {version}"):
        vqcore.encode(PIXELS, model=model_for(version, 0))


def test_a_reader_must_be_a_codec(install):
    install(Old)
    old = vqcore.encode(PIXELS, codec="grown")
    install(type("Slip", (New,), {"for_version": lambda self, version: Old}))
    with pytest.raises(vqcore.PluginError, match="not an instance of Codec"):
        vqcore.decode(old)


def test_an_entropy_coder_reads_its_old_version(install, tmp_path):
    install(Old)
    files = []
    for coder in (Bytes, ReversedBytes):
        vqcore.register(coder)
        files.append(vqcore.encode(PIXELS, codec="grown", entropy="bytes"))
        vqcore.testing.store_files(coder, tmp_path / "stored")
    assert [vqcore.inspect(data).coding.entropy_version for data in files] == [1, 2]
    assert all(np.array_equal(vqcore.decode(data), PIXELS) for data in files)
    vqcore.testing.assert_conforms(ReversedBytes, stored=tmp_path / "stored", only=["stored"])


def test_a_model_with_a_base_is_complete_and_its_file_holds_the_difference(install):
    shipped = install(New)
    table = TABLE.copy()
    table[100] += 5
    mine = vqcore.Model("grown", {"table": table, "own": np.arange(3.0)}, {"a": 1}, base=shipped)
    whole = vqcore.Model("grown", mine.arrays, mine.parameters, base=shipped.id)
    assert len(mine.to_bytes()) < 300 < 30_000 < len(shipped.to_bytes())
    assert (mine.to_bytes()[4], shipped.to_bytes()[4]) == (2, 1)
    assert vqm.read(whole.to_bytes()).arrays.keys() == {"table", "own"}
    for copy in (whole, vqcore.Model.from_bytes(mine.to_bytes()), pickle.loads(pickle.dumps(mine))):
        assert (copy.id, copy.base, copy.parameters) == (
            mine.id,
            shipped.id,
            {"a": 1, "version": 2},
        )
        assert [*copy.arrays] == ["offset", "own", "table"]
        assert np.array_equal(copy.arrays["table"], table)
        assert not copy.arrays["table"].flags.writeable


@given(strategies.arrays(np.uint8, (2, 48)))
def test_differences_are_exact_for_every_type(bits):
    base, own = ({kind: row.view(kind) for kind in vqm._DTYPES} for row in bits)
    model = vqcore.Model("x", own, base=vqcore.Model("x", base))
    assert {name: array.tobytes() for name, array in model.arrays.items()} == dict.fromkeys(
        own, bits[1].tobytes()
    )


def test_the_base_is_neither_embedded_nor_copied(install, tmp_path):
    mine = vqcore.Model("grown", {"offset": np.uint8(9)}, base=install(New))
    embedded = vqcore.encode(PIXELS, model=mine, embed_model=True)
    assert container.read(embedded).chunks == ((b"MODL", mine.to_bytes()),)
    assert np.array_equal(vqcore.decode(embedded), PIXELS)
    (tmp_path / "in").mkdir()
    vqcore.save(tmp_path / "in/a.vqi", PIXELS, model=mine)
    assert {path.name for path in (tmp_path / "in").iterdir()} == {"a.vqi", f"{mine.id}.vqm"}
    Image.fromarray(PIXELS).save(tmp_path / "in/b.png")
    vqcore.encode_folder(tmp_path / "in", tmp_path / "all.zip", model=mine)
    names = zipfile.ZipFile(io.BytesIO((tmp_path / "all.zip").read_bytes())).namelist()
    assert [name for name in names if name.endswith(".vqm")] == [f"{mine.id}.vqm"]


def test_a_new_process_finds_the_base_among_the_shipped_models(tmp_path, python, grey):
    shipped = vqcore.codecs()["vq"].default_model(vqcore.codecs()["vq"].Options())
    darker = {"codebook/4/64": shipped.arrays["codebook/4/64"] // 2}
    mine = vqcore.Model("vq", darker, base=shipped)
    vqcore.save(tmp_path / "a.vqi", grey, model=mine, codebook_size=64)
    (tmp_path / "model.pickle").write_bytes(pickle.dumps(mine))
    assert python("import vqcore; print(vqcore.decode('a.vqi').max() < 128)") == "True"
    assert python("import pickle; print(pickle.load(open('model.pickle', 'rb')).id)") == mine.id


def test_a_base_that_is_not_shipped_is_named(install):
    install(New)
    private = model_for(2, 50)
    mine = vqcore.Model("grown", {"offset": np.uint8(9)}, base=private)
    cause = f"builds on {private.id}, which codec 'grown' does not ship"
    with pytest.raises(vqcore.ModelError, match=cause):
        vqcore.encode(PIXELS, model=mine)
    with pytest.raises(vqcore.ModelError, match=cause):
        vqcore.Model.from_bytes(mine.to_bytes())
    stranger = vqcore.Model("absent", {}, base=vqcore.Model("absent", {}))
    with pytest.raises(vqcore.ModelError, match="'absent', which is not installed"):
        vqcore.Model.from_bytes(stranger.to_bytes())
    with pytest.raises(vqcore.OptionError, match="base must be a model of codec 'vq'"):
        vqcore.Model("vq", {}, base=private)


def test_version_2_needs_a_base():
    plain = vqcore.Model("x", {}).to_bytes()
    with pytest.raises(vqcore.ModelError, match="its base is not the id of a model"):
        vqcore.Model.from_bytes(wire.with_checksum([plain[:4], b"\2", plain[5:-4]]))


def test_a_shipped_model_is_read_only_when_needed_and_then_checked(tmp_path):
    path, data = tmp_path / "default.vqm", model_for(1, 3).to_bytes()
    path.write_bytes(data)
    whole, cut, replaced = (vqcore.Model.open_lazily(path) for _ in range(3))
    assert (whole.codec, whole.arrays["offset"]) == ("grown", 3)
    path.write_bytes(data[:-1])
    with pytest.raises(vqcore.ModelError, match=r"default\.vqm.*checksum"):
        cut.to_bytes()
    model_for(1, 4).save(path)
    with pytest.raises(vqcore.ModelError, match="no longer holds"):
        replaced.to_bytes()
