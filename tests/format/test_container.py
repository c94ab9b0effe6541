import dataclasses
import io
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import vqcore
from vqcore.format import container, wire
from vqcore.format.container import Container
from vqcore.format.header import read_header
from vqcore.format.layers import REPEAT, CodedFrame, Coding, Layer, Update
from vqcore.format.metadata import Chunk
from vqcore.format.modes import PILLOW_LAYOUTS
from vqcore.geometry import Rect

names = st.from_regex(r"[a-z0-9_-]{1,22}", fullmatch=True)
versions = st.integers(1, 300)
codings = st.builds(
    lambda codec, version, entropy, colour, model: Coding(codec, version, *entropy, colour, model),
    names,
    versions,
    st.just((None, 0)) | st.tuples(names, versions),
    st.integers(0, 15),
    st.none() | st.binary(min_size=8, max_size=8).map(bytes.hex),
)
layers = st.lists(
    st.builds(Layer, codings, st.binary(max_size=300), st.none()), min_size=1, max_size=2
)
frames = st.builds(CodedFrame, layers.map(tuple), st.integers(0, 10**6))
chunks = st.builds(Chunk, st.sampled_from([b"note", b"MODL"]), st.binary(max_size=200))
files = st.builds(
    Container,
    st.integers(1, 20000),
    st.integers(1, 20000),
    st.sampled_from(["LA", "RGBA", "PA"]),
    st.lists(frames, min_size=1, max_size=3).map(tuple),
    st.lists(chunks, max_size=2).map(tuple),
)


@pytest.fixture(scope="module")
def small(grey):
    return vqcore.encode(grey[:24, :24], codec="mrvq")


@given(files)
def test_round_trip(file):
    data = container.write(file)
    assert container.read(data) == file
    header = read_header(io.BytesIO(data))
    assert (header.width, header.height, header.mode) == (file.width, file.height, file.mode)
    assert header.coding == file.frames[0].layers[0].coding
    assert header.file_size == len(data)


def test_a_plain_picture_has_at_most_40_bytes_of_overhead():
    layer = Layer(Coding("sidematch", 1, "huffman", 1, 2, "ab" * 8), bytes(3_000_000))
    assert len(container.write(Container(8000, 6000, "RGB", (CodedFrame((layer,)),)))) <= 3_000_040


def test_every_cut_is_named(small):
    for size in range(len(small)):
        with pytest.raises(vqcore.FormatError, match="truncated"):
            vqcore.decode(small[:size])


def test_every_altered_bit_is_refused(small):
    for bit in range(8 * len(small)):
        altered = bytearray(small)
        altered[bit // 8] ^= 1 << bit % 8
        with pytest.raises(vqcore.FormatError, match=r"damaged|truncated|not a \.vqi"):
            vqcore.decode(altered)


def test_trailing_bytes_are_refused(small):
    with pytest.raises(vqcore.FormatError, match="follow its end"):
        vqcore.decode(small + b"x")


def test_an_unknown_chunk_is_skipped_unless_it_is_needed(small):
    def with_chunk(name):
        return container.write(
            dataclasses.replace(container.read(small), chunks=(Chunk(name, b"?"),))
        )

    assert (vqcore.decode(with_chunk(b"what")) == vqcore.decode(small)).all()
    with pytest.raises(vqcore.FormatError, match=r"What.*upgrade"):
        vqcore.decode(with_chunk(b"What"))


@given(files, st.data())
def test_round_trip_with_updates(file, data):
    frames = list(file.frames)
    for _ in range(3):
        frames.append(CodedFrame(tuple(data.draw(updates(file, x)) for x in frames[-1].layers)))
    file = dataclasses.replace(file, frames=tuple(frames))
    assert container.read(container.write(file)) == file


def updates(file, layer):
    areas = st.builds(Rect, st.just(0), st.just(file.width - 1), st.just(file.height), st.just(1))
    changes = st.builds(Update, areas, st.booleans())
    coded = st.builds(Layer, st.just(layer.coding) | codings, st.binary(max_size=200), changes)
    return coded | st.just(Layer(layer.coding, b"", REPEAT))


@pytest.mark.parametrize(
    ("at", "bits"), [(4, 0x02), (8, 0x0F), (8, 0x40), (8, 0x80), (9, 0x08), (9, 0x40), (9, 0x80)]
)
def test_a_newer_version_mode_or_flag_asks_for_an_upgrade(at, bits):
    frame = CodedFrame((Layer(Coding("vq"), b""),))
    body = bytearray(container.write(Container(1, 1, "L", (frame,)))[:-4])
    body[at] |= bits
    with pytest.raises(vqcore.FormatError, match="upgrade"):
        vqcore.decode(wire.with_checksum([body]))


@given(st.integers(0, 2**62))
def test_numbers(value):
    reader = wire.ByteReader(wire.number(value), "test")
    assert (reader.number(), reader.left) == (value, 0)


def test_a_number_has_at_most_nine_bytes():
    assert wire.ByteReader(b"\x81" + b"\x80" * 7 + b"\0", "test").number() == 1
    with pytest.raises(vqcore.FormatError, match="runs past 9 bytes"):
        wire.ByteReader(b"\x81" + b"\x80" * 8 + b"\0", "test").number()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"codec": "nowhere"}, "codec 'nowhere', which is not installed"),
        ({"entropy": "nowhere"}, "entropy coder 'nowhere', which is not installed"),
        ({"codec_version": 9}, "version 9 .* upgrade"),
        ({"entropy_version": 9}, "version 9 of the entropy coder .* upgrade"),
        ({"model_id": "0123456789abcdef"}, "0123456789abcdef is missing"),
        ({"model_id": None}, "needs a model"),
        ({"entropy": None}, "needs an entropy coder"),
        ({"colour": 2}, "colour transform 2"),
    ],
)
def test_a_layer_that_cannot_be_decoded_says_why(small, change, cause):
    file = container.read(small)
    layer = file.frames[0].layers[0]
    changed = Layer(layer.coding._replace(**change), layer.payload)
    data = container.write(dataclasses.replace(file, frames=(CodedFrame((changed,)),)))
    with pytest.raises(OSError, match=cause) as caught:
        vqcore.decode(data)
    assert isinstance(caught.value, vqcore.VQError)


SPEC = (Path(__file__).parents[2] / "docs" / "formats.md").read_text("utf-8")


def test_the_example_in_the_spec():
    lines = SPEC.partition("```text\n")[2].partition("```")[0].splitlines()
    layer = Layer(Coding("vq", 1, "range", 1, 0, "0123456789abcdef"), b"\xaa\xbb\xcc")
    expected = container.write(Container(3, 1, "L", (CodedFrame((layer,)),)))
    assert bytes.fromhex("".join(line[:26] for line in lines)) == expected


def test_the_spec_gives_each_codecs_modes_and_block():
    rows = re.findall(r"^\| \[`(\w+)`\]\S+ \| (.+?) \| (\d+) \|", SPEC, re.MULTILINE)
    assert len(rows) == 9
    for name, modes, block in rows:
        codec = vqcore.codecs()[name]
        assert {*codec.modes} == {*(PILLOW_LAYOUTS if modes == "all" else modes.split(", "))}
        assert codec.block == int(block)
