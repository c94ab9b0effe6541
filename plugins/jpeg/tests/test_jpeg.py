"""The codec: what is modelled, what is kept as bytes, and that all of it comes back."""

import hashlib
import io
import lzma
import struct

import numpy as np
import pytest
from PIL import Image

import vqcore
from vq_jpeg import JpegCodec, compression, contents, limits, regions
from vqcore.toolkit import PayloadReader, PayloadWriter, jpeg

CODEC = JpegCodec()
SAMPLING = [(2, 2), (1, 1), (1, 1)]


def context(max_threads=1):
    return vqcore.Context(0, 0, max_threads=max_threads, given_model=CODEC.default_model(None))


def pack(data, max_threads=1):
    """Return the payload, once it has been seen to unpack."""
    payload = CODEC.pack(data, vqcore.Options(effort=1), context(max_threads))
    assert CODEC.unpack(payload, len(data), context(max_threads)) == data
    assert len(payload) <= len(data) + 1
    return payload


def saving(data):
    return 1 - len(pack(data)) / len(data)


def modelled(data):
    """Return the count of scans in each image that is modelled."""
    reader = PayloadReader(pack(data))
    if not (size := reader.number()):
        return []
    side = compression.SideData(reader, size)
    return [len(each.holes) for each in contents.read(side, len(data), limits.Budget(len(data)))[1]]


def saved(pixels, mode=None, kind="JPEG", **options):
    Image.fromarray(pixels).convert(mode).save(stream := io.BytesIO(), kind, **options)
    return stream.getvalue()


def with_segment(data, marker, body):
    return data[:2] + struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body + data[2:]


def noise(size, seed=0):
    return np.random.default_rng(seed).bytes(size)


@pytest.fixture(scope="module")
def picture(plain_jpeg, photo):
    return plain_jpeg.transformed(photo[:157, :187], SAMPLING, step=5)


@pytest.fixture(scope="module")
def plain_size(plain_jpeg, picture):
    return len(pack(plain_jpeg.write(picture)))


@pytest.mark.parametrize("script", [None, "ONE_SCAN_EACH", "LIBJPEG_PROGRESSION"])
@pytest.mark.parametrize(
    "habits",
    [
        {"restart": 1},
        {"restart": 3, "padding": "0", "spare": bytes(16) + b"\xff\xff"},
        {"longest_run": 1, "tables": "missing"},
        {"longest_run": 4, "zero_runs": 1, "tables": "twice", "line_count": True},
    ],
    ids=str,
)
def test_an_oddity_costs_little(plain_jpeg, picture, plain_size, script, habits):
    data = plain_jpeg.write(picture, script and getattr(plain_jpeg, script), **habits)
    allowance = 60 + 25 * data.count(b"\xff\xda")
    assert len(pack(data)) < plain_size + allowance
    assert len(pack(data[:-2])) < plain_size + allowance


def test_inconsistent_encoder_choices_are_modelled(plain_jpeg, picture):
    habits = {"restart": 9, "padding": "01", "breaks": 0.1, "zero_runs": 0.02}
    assert modelled(plain_jpeg.write(picture, plain_jpeg.LIBJPEG_PROGRESSION, **habits)) == [10]


@pytest.mark.parametrize(
    "options",
    [{"mode": "L"}, {"mode": "CMYK"}, {"keep_rgb": True}, {"subsampling": "4:2:2"}],
    ids=str,
)
@pytest.mark.parametrize("progressive", [False, True])
def test_every_kind_of_colour(photo, options, progressive):
    assert saving(saved(photo, progressive=progressive, **options)) > 0.12


@pytest.mark.parametrize(
    "options", [{}, {"progressive": True}, {"restart_marker_rows": 1}], ids=str
)
@pytest.mark.parametrize("share", [0.3, 0.55, 0.8])
def test_a_cut_file_saves_about_as_much(photo, options, share):
    data = saved(np.hstack([photo, photo[::-1]]), quality=92, **options)
    assert saving(data[: int(share * len(data))]) > saving(data) - 0.06


@pytest.mark.parametrize(
    "damage", [b"\xff\0" * 4, b"\xff\xc4", b"\xff\xff\0", b"\xfe" * 500, noise(600)], ids=len
)
@pytest.mark.parametrize("options", [{}, {"restart_marker_rows": 1}], ids=str)
def test_modelling_goes_on_after_damage(photo, damage, options):
    data = saved(np.hstack([photo, photo[::-1]]), quality=95, **options)
    at = len(data) // 4
    assert saving(data[:at] + damage + data[at:]) > 0.75 * saving(data)


def test_damage_before_a_height_that_follows_the_scan(plain_jpeg, picture):
    data = plain_jpeg.write(picture, line_count=True)
    assert modelled(data) == [1]
    assert modelled(data[:-99] + b"\xff\xff\0" + data[-99:]) == []


def test_pictures_in_metadata_and_after_the_end_are_modelled(plain_jpeg, picture, photo):
    innermost = saved(photo[:96, :96], progressive=True)
    thumbnail = with_segment(saved(photo[60:, 60:])[:-300], 0xED, innermost)
    trailing = plain_jpeg.write(picture, restart=2, padding="0", line_count=True)
    data = with_segment(saved(photo), 0xE1, b"Exif\0\0" + thumbnail) + noise(999) + trailing
    assert modelled(data) == [1, 1, 10, 1]
    head = CODEC.unpack_head(pack(data), len(data), context())
    assert head == data[: len(head)]
    assert len(head) == data.index(b"\xff\xda", len(thumbnail)) + 14


def test_the_frames_of_an_mpo_are_modelled(photo):
    more = [Image.fromarray(photo[::-1]), Image.fromarray(photo[:, ::-1])]
    assert modelled(saved(photo, kind="MPO", save_all=True, append_images=more)) == [1, 1, 1]


def test_the_head_decodes_neither_the_main_picture_nor_what_trails(photo, monkeypatch):
    data = saved(photo, optimize=True, comment="words") + bytes(3 * compression.CHUNK)
    payload, expanded, expand = pack(data), [], compression._decompress
    monkeypatch.setattr(
        compression, "_decompress", lambda *given: expanded.append(1) or expand(*given)
    )
    head = CODEC.unpack_head(payload, len(data), vqcore.Context(0, 0))
    assert Image.open(io.BytesIO(head)).info == Image.open(io.BytesIO(data)).info
    assert len(expanded) == 1


def test_tables_that_libjpeg_fitted_cost_next_to_nothing(photo):
    plain, fitted = (len(pack(saved(photo, optimize=each))) for each in (False, True))
    assert fitted < plain + 40
    assert len(pack(saved(photo, progressive=True))) < plain + 140


def test_large_metadata_and_trailing_data_are_kept(photo):
    plain, text = saved(photo), b"".join(b"<li>%d</li>" % n for n in range(30000))
    data = saved(photo, icc_profile=text) + noise(compression.CHUNK + 5)
    most = len(pack(plain)) + compression.CHUNK + 2 * len(lzma.compress(text))
    assert len(pack(data, max_threads=2)) < most


@pytest.mark.parametrize("script", [None, "ONE_SCAN_EACH", "LIBJPEG_PROGRESSION"])
@pytest.mark.parametrize("restart", [0, 5])
def test_many_regions_and_bands(plain_jpeg, picture, monkeypatch, script, restart):
    monkeypatch.setattr(regions, "REGION_BLOCKS", 300)
    monkeypatch.setattr(regions, "BAND_BLOCKS", 100)
    data = plain_jpeg.write(picture, script and getattr(plain_jpeg, script), restart=restart)
    for each in (data, data[:-1000]):
        assert modelled(each) == [each.count(b"\xff\xda")]
        assert pack(each) == pack(each, max_threads=3)


def test_scans_before_one_that_cannot_be_written_again_are_modelled(plain_jpeg, picture):
    data = bytearray(plain_jpeg.write(picture, plain_jpeg.ONE_SCAN_EACH))
    offset = list(jpeg.scans(jpeg.segments(data)))[2].members[0].offsets[0]
    # Two codes for one symbol: a writer cannot know which was used.
    data[offset + 16 + 1] = data[offset + 16]
    assert modelled(bytes(data)) == [2]


def test_a_scan_that_repeats_another_is_kept_as_bytes(plain_jpeg, picture):
    script = plain_jpeg.LIBJPEG_PROGRESSION
    assert modelled(plain_jpeg.write(picture, [*script[:6], script[1], *script[6:]])) == [6]


@pytest.mark.parametrize("marker", [0xC3, 0xC5, 0xC9, 0xF7])
def test_other_kinds_of_frame_are_kept_as_bytes(photo, marker):
    data = saved(photo).replace(b"\xff\xc0", bytes([0xFF, marker]), 1)
    assert modelled(data) == []
    assert modelled(data + saved(photo[::-1])) == [1]


@pytest.mark.parametrize(
    "rest",
    [b"", b"\xff", noise(5000), b"\xff" * 9999, b"\xff\xd8" * 9999, b"\xff\xfe\0\2" * 99999],
    ids=len,
)
def test_junk_is_kept(photo, rest):
    assert modelled(b"\xff\xd8" + rest) == []
    assert saving(saved(photo)[:-2] + rest) > 0.05


def test_a_size_that_the_data_cannot_fill_takes_no_memory(photo, monkeypatch):
    data = saved(photo, progressive=True)
    at, made, make = data.index(b"\xff\xc2") + 5, [], jpeg.Coefficients
    monkeypatch.setattr(jpeg, "Coefficients", lambda *of: made.append(make(*of)) or made[-1])
    pack(data[:at] + b"\xff\xff\x10\0" + data[at + 4 :])
    assert 0 < max(len(each.blocks) for each in made) <= 8 * len(data)


def test_a_scan_of_restart_markers_is_kept_as_bytes(photo):
    assert modelled(saved(photo)[:-2] + b"\xff\xd0" * 9999 + b"\xff\xd9") == []


def forged(photo, change):
    """Return a JPEG's size, and its payload with a change to its one entry."""
    data = saved(photo)
    reader = PayloadReader(pack(data))
    side = compression.SideData(reader, reader.number())
    head_size, (entry,) = contents.read(side, len(data), limits.Budget(len(data)))
    entries, writer = change(entry), PayloadWriter()
    compression.write(writer, contents.write(head_size, entries) + side.take(side.left), 1)
    writer.parts([reader.take(reader.left)] * max(len(entries), 1))
    return writer.finish(), len(data)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda entry: [entry, entry], "overlap"),
        (lambda entry: [], "left over"),
        (lambda entry: [entry._replace(start=1)], "cannot be parsed"),
        (lambda entry: [entry._replace(holes=[entry.holes[0][1:]])], "do not add up"),
        (lambda entry: [entry._replace(header_end=entry.holes[0].start + 1)], "not where it says"),
        (lambda entry: [entry._replace(side_info=b"\x7f" + entry.side_info[1:])], "count of rows"),
        (lambda entry: [entry._replace(side_info=entry.side_info + b"\0")], "left over"),
        (
            lambda entry: [entry._replace(side_info=b"\x0a\1" + entry.side_info[2:])],
            "Huffman table",
        ),
    ],
)
def test_a_forged_payload_is_refused(photo, change, cause):
    with pytest.raises(vqcore.FormatError, match=cause):
        CODEC.unpack(*forged(photo, change), context())


def test_the_dictionary_is_frozen():
    assert hashlib.sha256(compression.dictionary()).hexdigest()[:16] == "35613f33617a0a8c"


def test_the_shared_odd_files(images):
    paths = sorted((images / "jpegs/odd").glob("*.jpg"))
    assert len(paths) > 40
    for path in paths:
        found = saving(path.read_bytes())
        assert found > 0.1 or path.stem == "made-arithmetic" or path.stem.startswith("suite"), path
