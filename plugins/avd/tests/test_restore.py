import io
import multiprocessing
import os
import re
import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image, ImageDraw

import vqcore
from vq_avd import restore
from vq_avd.restorer import reading
from vqcore.toolkit import dct, to_blocks


def gain(pixels, data):
    plain, restored = Image.open(io.BytesIO(data)), restore(data)
    assert (restored.size, restored.mode) == (plain.size, plain.mode)
    original = np.asarray(Image.fromarray(pixels).convert(plain.mode))
    return vqcore.psnr(original, restored) - vqcore.psnr(original, plain)


def segment(marker, body):
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def patched(data, marker, offset, replacement):
    at = data.index(bytes([0xFF, marker])) + offset
    return data[:at] + replacement + data[at + len(replacement) :]


@pytest.mark.parametrize(
    "options",
    [
        *({"mode": mode, "quality": q} for mode in ("L", "RGB") for q in (10, 25, 50, 75)),
        {"subsampling": "4:4:4"},
        {"subsampling": "4:2:2"},
        {"mode": "CMYK"},
        {"keep_rgb": True},
        {"quality": -1, "qtables": [[25] * 64]},
        {"quality": -1, "qtables": [list(range(10, 330, 5)), [30] * 64, [60] * 64]},
    ],
    ids=str,
)
def test_every_kind_gains_a_decibel(photo, jpeg, options):
    assert gain(photo, jpeg(photo, **options)) > 1


@pytest.mark.parametrize("first", [(2, 1), (1, 4), (3, 1), (4, 2), None])
def test_rare_samplings(photo, plain_jpeg, first):
    sampling = [first, (1, 1), (1, 1)] if first else [(1, 1), (2, 2), (2, 1)]
    data = plain_jpeg.of_pixels(photo[:157, :187], sampling, step=20)
    assert reading.read(data)[0].components[1 if first else 0].reduction == (first or (2, 2))
    assert gain(photo[:157, :187], data) > 0.5


def test_ycck(photo, jpeg):
    data = patched(jpeg(photo, "CMYK", quality=90), 0xEE, 15, b"\2")
    assert reading.read(data)[0].space == "YCCK"
    assert vqcore.psnr(restore(data), Image.open(io.BytesIO(data))) > 35


@pytest.mark.parametrize("size", [(1, 1), (9, 17), (17, 9), (8, 8), (1, 150), (33, 2)])
@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_odd_sizes(photo, jpeg, size, mode):
    pixels = photo[: size[0], : size[1]]
    restored = restore(jpeg(pixels, mode, quality=90))
    assert vqcore.psnr(Image.fromarray(pixels).convert(mode), restored) > 33


@pytest.mark.parametrize("quality", [5, 50, 90, 100])
@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_text_and_flat_art_are_not_harmed(jpeg, quality, mode):
    image = Image.new("RGB", (160, 96), "white")
    pen = ImageDraw.Draw(image)
    pen.rectangle((5, 50, 120, 90), "navy", "red")
    pen.text((8, 8), "The quick brown fox\njumps over\n\nthe lazy dog", "darkorange")
    assert gain(np.asarray(image), jpeg(np.asarray(image), mode, quality=quality)) > 0


@pytest.mark.parametrize("quality", [98, 100])
def test_full_chroma_at_the_finest_steps_gains(photo, jpeg, quality):
    assert gain(photo, jpeg(photo, quality=quality, subsampling="4:4:4")) > 0.5


@pytest.mark.parametrize("quality", [75, 95, 100])
def test_chroma_that_was_halved_before_is_not_harmed(photo, jpeg, quality):
    earlier = np.asarray(Image.open(io.BytesIO(jpeg(photo, quality=100))))[1:, 1:]
    assert gain(earlier, jpeg(earlier, quality=quality)) > 0


def test_the_result_stays_in_the_cells(grey, jpeg):
    data = jpeg(grey // 2 + 64)
    parsed, (indices,) = reading.read(data)
    steps, indices = parsed.components[0].steps, indices.reshape(-1, 64)
    found = dct.forward(to_blocks(np.asarray(restore(data)), 8) - 128.0)
    # Rounding to 8 bits moves a coefficient a little.
    assert (np.abs(found - indices * steps) <= steps / 2 + 2).all()


def test_how_the_indices_are_coded_changes_nothing(photo, jpeg):
    data = jpeg(photo)
    scan = data.index(b"\xff\xda")
    same = [
        jpeg(photo, progressive=True),
        jpeg(photo, restart_marker_blocks=3),
        data + b"a trailer \xff\xd8",
        data[:-2] + bytes(40) + data[-2:],
        data[:-2] + b"junk" * 9 + data[-2:],
        re.sub(rb"(?=\xff[\xd0-\xd7])", b"U" * 16, jpeg(photo, restart_marker_blocks=3)),
        data[:scan] + b"\0\0\xff" + data[scan:],
        data[:2] + segment(0xFE, b"remark") * 300 + data[2:],
        data[:-2] + segment(0xDB, b"\0" + b"\1" * 64) + data[-2:],
        patched(data, 0xDA, 11, b"\0\0\0"),
    ]
    assert {restore(each).tobytes() for each in same} == {restore(data).tobytes()}


def test_arithmetic_coding(images):
    folder = images / "formats/jpeg"
    assert vqcore.psnr(restore(folder / "testimgari.jpg"), restore(folder / "testimgint.jpg")) > 40


def test_paths_files_and_bytes(photo, jpeg, tmp_path):
    data, path = jpeg(photo), tmp_path / "a.jpg"
    path.write_bytes(data)
    sources = (path, str(path), io.BytesIO(data), bytearray(data), memoryview(data))
    assert {restore(each).tobytes() for each in sources} == {restore(data).tobytes()}
    with pytest.raises(vqcore.FileError, match="absent"):
        restore(tmp_path / "absent.jpg")
    with pytest.raises(vqcore.OptionError, match="JpegImageFile"):
        restore(Image.open(io.BytesIO(data)))


def test_metadata_carries_over(photo, jpeg):
    exif, profile = Image.Exif(), bytes(range(256)) * 600
    exif[0x0112] = 6
    image = restore(jpeg(photo, exif=exif, icc_profile=profile, dpi=(300, 300)))
    assert (image.size, image.getexif()[0x0112]) == ((192, 160), 6)
    assert (image.info["icc_profile"], image.info["dpi"]) == (profile, (300, 300))


def test_threads_change_no_pixel(photo, jpeg):
    data = jpeg(np.tile(photo, (3, 4, 1)))
    assert restore(data, max_threads=1).tobytes() == restore(data, max_threads=3).tobytes()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "is empty"),
        (lambda data: b"\x89PNG" + data, "not a JPEG"),
        (lambda data: data[:-900] + data[-2:], "premature end"),
        (lambda data: data[:-900] + data[-1300:], "extraneous"),
        (lambda data: patched(data, 0xC0, 4, b"\x0c"), "12-bit"),
        (lambda data: patched(data, 0xC0, 1, b"\xc3"), "lossless"),
        (lambda data: patched(data, 0xC0, 1, b"\xc5"), "hierarchical"),
        (lambda data: patched(data, 0xC0, 5, b"\0\0"), "no height"),
        (lambda data: patched(data, 0xC0, 5, b"\xff\0\xff\0"), "65280x65280"),
        (lambda data: patched(data, 0xC0, 5, b"\x20\0\x20\0"), "cannot hold"),
        (lambda data: patched(data, 0xC0, 1, b"\xc9\0\x11\x08\x30\0\x30\0"), "claims 12288x"),
        (lambda data: patched(data, 0xC0, 7, b"\0\0"), "width is zero"),
        (lambda data: patched(data, 0xC0, 14, b"\x31"), "fraction"),
        (lambda data: patched(data, 0xDB, 9, b"\0"), "step is zero"),
        (lambda data: patched(data, 0xC4, 5, b"\xff"), "Huffman"),
        (lambda data: data[:-2] + segment(0xDA, b"\1\1\0\0\x3f\0") * 300 + data[-2:], "scans"),
    ],
)
def test_errors_name_the_cause_and_print_nothing(photo, jpeg, capfd, spoil, cause):
    with pytest.raises(vqcore.FormatError, match=cause):
        restore(spoil(jpeg(photo)))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("progressive", [False, True])
def test_a_cut_anywhere_is_an_error(photo, jpeg, progressive):
    data = jpeg(photo[:24, :24], progressive=progressive)
    for length in range(2, len(data)):
        with pytest.raises(vqcore.FormatError, match="truncated"):
            restore(data[:length])


@pytest.mark.parametrize("progressive", [False, True])
def test_altered_bytes_give_a_picture_or_an_error(photo, jpeg, progressive):
    data, rng = (
        jpeg(photo[:24, :24], progressive=progressive, optimize=True),
        np.random.default_rng(0),
    )
    refused = 0
    for at in rng.integers(len(data), size=120):
        try:
            assert restore(data[:at] + rng.bytes(1) + data[at + 1 :]).mode == "RGB"
        except vqcore.FormatError:
            refused += 1
    assert refused > 20


def outcome(data):
    try:
        return restore(data).tobytes()
    except vqcore.FormatError as error:
        return str(error)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_and_forks_get_their_own_results(photo, jpeg):
    files = [jpeg(photo[: 40 + 8 * turn]) for turn in range(8)]
    files += [data[:-200] + data[-2:] for data in files[::2]]
    expected = list(map(outcome, files))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(outcome, files * 2)) == expected * 2
    if hasattr(os, "fork"):
        with multiprocessing.get_context("fork").Pool(2) as forked:
            assert forked.map(outcome, files) == expected
    assert outcome(files[0]) == expected[0]


def test_a_packed_file_stands_for_its_jpeg(photo, jpeg, tmp_path):
    data = jpeg(photo, comment="words")
    (tmp_path / "a.vqi").write_bytes(vqcore.pack(data))
    found, expected = restore(tmp_path / "a.vqi"), restore(data)
    assert (found.tobytes(), found.info) == (expected.tobytes(), expected.info)
    with pytest.raises(vqcore.FormatError, match="holds no JPEG"):
        restore(vqcore.encode(photo[:8, :8], lossless=True))


def test_pillows_bound_on_pixels_holds(photo, jpeg, monkeypatch):
    data = jpeg(photo)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 160 * 192 // 2 - 1)
    with pytest.raises(vqcore.FormatError, match="MAX_IMAGE_PIXELS"):
        restore(data)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", None)
    assert restore(data).size == (192, 160)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({}, "luma/shifts"),
        ({"luma/shifts": np.zeros((257, 2), np.uint8)}, "256 passes"),
        ({"luma/0/classifier": np.zeros((260, 136), np.float32)}, "at most 256"),
        ({"luma/0/classifier": np.full((4, 136), 1e38, np.float32)}, "outside"),
    ],
)
def test_a_wrong_model_is_refused(photo, jpeg, arrays, cause):
    arrays = arrays and {"luma/shifts": np.zeros((1, 2), np.uint8), **arrays}
    with pytest.raises(vqcore.ModelError, match=cause):
        restore(jpeg(photo), model=vqcore.Model("restorer", arrays))


def test_the_codecs_model_is_no_restorer(photo, jpeg):
    with pytest.raises(vqcore.ModelError, match="is for the codec 'avd'"):
        restore(jpeg(photo), model=vqcore.codecs()["avd"].default_model(None))
