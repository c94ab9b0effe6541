"""Symbol counts in a model: how they are learnt, checked, and used by any entropy coder."""

import numpy as np
import pytest
from PIL import Image

import vqcore
from vqcore import toolkit
from vqcore.plugin import registry

RANGE = vqcore.entropy_coders()["range"]


class Nibbles(vqcore.Codec):
    """Sends the high bits of each sample, in the context of its column's parity."""

    name, entropy = "nibbles", "range"

    def encode(self, pixels, options, context):
        assert pixels.shape == context.shape and pixels.flags.c_contiguous
        writer, contexts = toolkit.PayloadWriter(context), np.indices(context.shape)[1] % 2
        writer.symbols(pixels >> 4, 16, contexts, counts=context.mode)
        return writer.finish()

    def decode(self, payload, context):
        reader, contexts = toolkit.PayloadReader(payload, context), np.indices(context.shape)[1] % 2
        symbols = reader.symbols(contexts.size, 16, contexts, counts=context.mode)
        return (symbols << 4).astype(np.uint8).reshape(context.shape)


class Plain(vqcore.EntropyCoder):
    """Stores two bytes for each symbol, and has no use for counts."""

    name = "plain"

    def pack(self, symbols, alphabet, contexts):
        return symbols.astype("<u2").tobytes()

    def unpack(self, data, count, alphabet, contexts):
        return np.frombuffer(data, "<u2")


def learnt(pictures, *settings, **declared):
    codec = type("Declared", (Nibbles,), declared)()
    found = vqcore.Pictures(pictures, sample_types=codec.sample_types)
    return toolkit.learn_counts(codec, vqcore.Model("nibbles", {}, {"a": 1}), found, *settings)


def context_with(counts, coder=RANGE):
    model = vqcore.Model("nibbles", {"counts/L": counts})
    return vqcore.Context(4, 6, given_model=model, given_entropy=coder)


@pytest.fixture(scope="module")
def model(grey):
    return vqcore.train([grey], "vq", codebook_size=256)


def test_symbols_are_counted_by_context_once_for_each_setting(grey):
    model = learnt([grey[:100], grey[100:]], [{"quality": 1}, {"quality": 2}])
    expected = [np.bincount(grey[:, n::2].ravel() >> 4, minlength=16) * 2 for n in (0, 1)]
    assert np.array_equal(model.arrays["counts/L"], expected)
    assert (model.arrays["counts/L"].dtype, model.parameters) == (np.uint32, {"a": 1})


@pytest.mark.parametrize(
    ("declared", "name", "total"),
    [
        ({}, "L", 10 * 14 + 2 * 5 * 7),
        ({"block": 8}, "L", 16 * 16 + 2 * 8 * 8),
        ({"modes": ("L", "RGB"), "block": 4}, "RGB", 12 * 16 * 3),
        ({"modes": (), "sample_types": ("uint8",)}, "bands", 10 * 14 * 3),
    ],
)
def test_a_codec_is_given_pictures_as_the_core_gives_them(photo, declared, name, total):
    arrays = learnt([photo[:10, :14]], **declared).arrays
    assert {key: array.sum() for key, array in arrays.items()} == {f"counts/{name}": total}


def test_a_large_set_is_sampled(monkeypatch):
    monkeypatch.setattr("vqcore.toolkit.counts._MAX_PIXELS", 3000)
    assert learnt([np.zeros((1, 5000), np.uint8)] * 9).arrays["counts/L"].sum() == 3 * 1024


def test_mistakes_in_naming_streams_are_explained(grey):
    def two_alphabets(self, pixels, options, context):
        for alphabet in (2, 3):
            toolkit.PayloadWriter(context).symbols([0], alphabet, counts="a")

    with pytest.raises(vqcore.OptionError, match="alphabets of 2 and 3"):
        learnt([grey], encode=two_alphabets)
    with pytest.raises(vqcore.OptionError, match="no stream with a name"):
        learnt([grey], encode=lambda *_: b"")


def test_a_stream_whose_counts_the_model_lacks_starts_from_nothing():
    writer = toolkit.PayloadWriter(context_with(np.ones((1, 16), np.uint32)))
    writer.symbols([3] * 50, 16, counts="other")
    assert writer.finish()[1:] == RANGE.encode([3] * 50, 16)


@pytest.mark.parametrize("limit", [16, 60000])
def test_numbers_start_from_counts_too(limit):
    alphabet, numbers = 16, np.zeros(30, np.int32)
    context = context_with(np.eye(1, alphabet, dtype=np.uint32) * 9999)
    counted, plain = toolkit.PayloadWriter(context), toolkit.PayloadWriter(context)
    toolkit.write_numbers(counted, numbers, limit, counts="L")
    toolkit.write_numbers(plain, numbers, limit)
    assert len(counted.finish()) < len(plain.finish())
    reader = toolkit.PayloadReader(counted.finish(), context)
    assert np.array_equal(toolkit.read_numbers(reader, 30, limit, counts="L"), numbers)


@pytest.mark.parametrize("coder", [RANGE, Plain()], ids=["range", "plain"])
@pytest.mark.parametrize(
    "counts",
    [
        np.ones((2, 15), np.uint32),
        np.ones(16, np.uint32),
        np.ones((0, 16), np.uint32),
        np.ones((4097, 16), np.uint32),
        np.ones((2, 16), np.float32),
        np.full((2, 16), -1, np.int32),
        np.full((1, 16), 2**28, np.uint32),
    ],
)
def test_counts_from_a_model_are_checked(counts, coder):
    with pytest.raises(vqcore.ModelError, match="counts/L"):
        Nibbles().decode(b"\0", context_with(counts, coder))


@pytest.mark.parametrize(
    "counts", [[], [[1], [1, 2]], [[[1]]], [0.5], [-1], [2**63], np.ones((65, 65536), np.uint8)]
)
def test_counts_from_a_caller_are_checked(counts):
    with pytest.raises(vqcore.OptionError, match="counts must be"):
        RANGE.starting_from(counts)


def test_a_coder_that_ignores_counts_serves_a_model_that_has_them(grey, model):
    with registry.entropy_coders().using("plain", Plain()):
        decoded = vqcore.decode(vqcore.encode(grey, model=model, entropy="plain"))
    assert np.array_equal(decoded, vqcore.decode(vqcore.encode(grey, model=model)))


def test_a_coder_that_is_registered_anew_is_started_anew(grey, model):
    bundled = vqcore.encode(grey, model=model)
    with registry.entropy_coders().using("range", type("New", (Plain,), {"name": "range"})()):
        assert len(vqcore.encode(grey, model=model)) > 2 * grey.size // 16 > len(bundled)


@pytest.mark.parametrize("entropy", ["range", "huffman"])
def test_unseen_faces_take_fewer_bytes_for_the_same_pixels(images, entropy):
    seen, unseen = (sorted(images.glob(f"faces/s{n}?-01.png")) for n in ("[012]", "3"))
    models = [vqcore.train(seen, "vq", codebook_size=256, counts=on) for on in (False, True)]
    plain, counted = (
        [vqcore.encode(Image.open(path), model=model, entropy=entropy) for path in unseen]
        for model in models
    )
    assert sum(map(len, counted)) < 0.95 * sum(map(len, plain))
    assert np.array_equal([*map(vqcore.decode, plain)], [*map(vqcore.decode, counted)])
