"""Packed files, as the core handles them for any codec: here a stranger's, for BMP and JPEG."""

import dataclasses
import io
import os
import pickle
import zlib

import numpy as np
import pytest
from PIL import Image, ImageFile

import pillow_vqi
import vqcore
from vqcore.format import container, limits, originals
from vqcore.format.metadata import Chunk
from vqcore.testing.cases import photo

pillow_vqi.register()


def saved(image, kind, **options):
    stream = io.BytesIO()
    image.save(stream, kind, **options)
    return stream.getvalue()


PHOTO = Image.fromarray(photo("RGB"))
BMP = saved(PHOTO.quantize(16), "BMP", dpi=(300, 300))
JPEG = saved(PHOTO, "JPEG", comment="A comment.", dpi=(96, 96))


class Deflated(vqcore.FileCodec):
    """Deflates a whole file."""

    name, formats, suffix = "deflated", ("BMP", "JPEG"), ".bmp"

    def recognises(self, start):
        return start.startswith(b"BM")

    def pack(self, data, options, context):
        return zlib.compress(data, options.effort)

    def unpack(self, payload, size, context):
        try:
            return zlib.decompressobj().decompress(payload, size + 1)
        except zlib.error as error:
            raise vqcore.FormatError(f"the payload is damaged: {error}") from error

    def examples(self):
        return [BMP]


@pytest.fixture(autouse=True)
def installed(monkeypatch):
    monkeypatch.setattr(vqcore.codecs(), "_added", {})
    vqcore.register(Deflated)
    vqcore.register(type("Any", (Deflated,), {"name": "any", "recognises": lambda *_: True}))
    # Only where it is named.
    monkeypatch.setattr("vqcore.convert.packing._packers", lambda: [vqcore.codecs()["deflated"]])


def opened(data):
    return Image.open(io.BytesIO(data))


def changed(packed, **changes):
    file, original = container.read(packed), vqcore.inspect(packed).original
    chunk = Chunk(b"FILE", originals.write(original._replace(**changes)))
    return container.write(dataclasses.replace(file, chunks=(chunk,)))


def test_a_strangers_codec_conforms(tmp_path):
    vqcore.testing.store_files(Deflated, tmp_path)
    vqcore.testing.assert_conforms(Deflated, stored=tmp_path)


@pytest.mark.parametrize(
    ("name", "suffix", "date"),
    [("a.BMP", ".BMP", 1_600_000_000_123_456_789), ("a", "", -5_000_000_001), ("a.b c", ".bmp", 0)],
)
def test_the_suffix_and_the_date_are_kept_but_no_path(tmp_path, name, suffix, date):
    (path := tmp_path / "private" / name).parent.mkdir()
    path.write_bytes(BMP)
    os.utime(path, ns=(date, date))
    packed = vqcore.pack(path)
    original = vqcore.inspect(packed).original
    assert (original.size, original.suffix) == (len(BMP), suffix)
    assert original.modified_ns == path.stat().st_mtime_ns
    assert b"private" not in packed
    assert vqcore.unpack(packed) == BMP


@pytest.mark.parametrize("data", [BMP, JPEG], ids=["BMP", "JPEG"])
def test_it_opens_as_its_original_does(data):
    packed, original = vqcore.pack(data, codec="any"), opened(data)
    image = opened(packed)
    assert (image.format, image.size, image.mode) == ("VQI", original.size, original.mode)
    assert image.info == original.info
    for each in (image, pickle.loads(pickle.dumps(image)), vqcore.Decoder.open(packed).image()):
        assert np.array_equal(each.convert("RGB"), original.convert("RGB"))
        assert each.info == original.info
    assert np.array_equal(vqcore.decode(packed), original)
    assert np.array_equal(vqcore.decode(packed, box=(3, 4, 50, 9)), original.crop((3, 4, 50, 9)))
    assert np.array_equal(opened(saved(image, "VQI", lossless=True, **image.info)), original)
    parser = ImageFile.Parser()
    for start in range(0, len(packed), 1024):
        parser.feed(packed[start : start + 1024])
    assert np.array_equal(parser.close(), original)


@pytest.mark.parametrize("request_", [("RGB", (50, 40)), ("L", (20, 20)), ("YCbCr", None)])
def test_draft_does_what_the_originals_does(request_):
    ours, theirs = opened(vqcore.pack(JPEG, codec="any")), opened(JPEG)
    for each in (request_, (None, (1, 1))):
        assert ours.draft(*each) == theirs.draft(*each)
    assert (ours.mode, ours.size) == (theirs.mode, theirs.size)
    assert np.array_equal(ours, theirs)


def test_it_has_a_preview_only_if_asked(monkeypatch):
    monkeypatch.setattr("vqcore.coding.previews.DEFAULT_MIN_PIXELS", 1)
    assert vqcore.inspect(vqcore.pack(JPEG, codec="any")).preview_size is None
    packed = vqcore.pack(JPEG, codec="any", preview=96)
    assert vqcore.unpack(packed) == JPEG
    image = opened(packed)
    assert image.draft(None, (90, 90)) == ("RGB", (0, 0, 96, 80))
    assert vqcore.psnr(np.asarray(PHOTO.resize((96, 80))), np.asarray(image)) > 28


@pytest.mark.parametrize("data", [b"BM" + bytes(500), BMP[:2000]], ids=["no header", "cut"])
def test_what_pillow_cannot_read_is_kept_and_says_so(data):
    packed = vqcore.pack(data, preview=8)
    assert vqcore.unpack(packed) == data
    for decode in (vqcore.decode, lambda packed: opened(packed).load()):
        with pytest.raises(vqcore.FormatError, match=r"Pillow cannot read the BMP.*unpack"):
            decode(packed)


def test_no_file_grows_by_more_than_a_hundred_bytes(tmp_path):
    for data in (b"BM", b"BM" + np.random.default_rng(0).bytes(3 << 20)):
        (tmp_path / "a.longest").write_bytes(data)
        packed = vqcore.pack(tmp_path / "a.longest")
        assert len(packed) <= len(data) + 100
        assert vqcore.unpack(packed) == data


@pytest.mark.parametrize("fault", [lambda *_: b"", lambda *_: zlib.compress(b"BM"), None])
def test_a_faulty_codec_loses_nothing(fault):
    vqcore.register(type("Faulty", (Deflated,), {"pack": fault}))
    with pytest.warns(RuntimeWarning, match="codec 'deflated' failed"):
        packed = vqcore.pack(BMP)
    assert vqcore.unpack(packed) == BMP
    assert np.array_equal(opened(packed), opened(BMP))


def test_wrong_input_is_named(tmp_path):
    (tmp_path / "a.txt").write_text("Plain text.")
    with pytest.raises(vqcore.FormatError, match=r"cannot pack .*a\.txt: it is not a BMP"):
        vqcore.pack(tmp_path / "a.txt")
    with pytest.raises(vqcore.FileError, match="absent"):
        vqcore.pack(tmp_path / "absent")
    with pytest.raises(vqcore.OptionError, match="bytes, a path or a binary file object"):
        vqcore.pack(PHOTO)
    with pytest.raises(vqcore.OptionError, match="'vq' codes pixels"):
        vqcore.pack(BMP, codec="vq")
    with pytest.raises(vqcore.TargetError):
        vqcore.pack(BMP, bpp=0.01)
    with pytest.raises(vqcore.OptionError, match="holds whole BMP files, not pixels"):
        vqcore.encode(PHOTO, codec="deflated")
    with pytest.raises(vqcore.FormatError, match="holds pixels"):
        vqcore.unpack(vqcore.encode(PHOTO, codec="vq"))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"digest": bytes(8)}, "does not match its hash"),
        ({"size": len(BMP) - 1}, "does not match its hash"),
        ({"size": limits.MAX_ORIGINAL_BYTES}, "past the limit for so few pixels"),
        ({"size": 1 << 40}, "size of its original"),
        ({"suffix": "./../x"}, "is no suffix"),
    ],
)
def test_a_wrong_description_is_refused(changes, cause):
    with pytest.raises(vqcore.FormatError, match=cause):
        vqcore.decode(changed(vqcore.pack(BMP), **changes))


def test_a_header_cannot_hide_a_larger_picture():
    file = dataclasses.replace(container.read(vqcore.pack(BMP)), width=1, height=1)
    with pytest.raises(vqcore.FormatError, match="not the one that the header states"):
        opened(container.write(file))
