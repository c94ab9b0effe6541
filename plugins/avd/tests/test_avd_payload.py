import io
import struct

import numpy as np
import pytest
from PIL import Image

import vqcore
from vq_avd import payload
from vqcore.toolkit import dct


def read(data, height, width, mode="L"):
    return payload.read_indices(payload.read(data, vqcore.Context(height, width, mode)))


def segment(marker, body):
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def build_jpeg(coded, dc=(0, 11), ac=(0, 0xF0), size=(8, 8), counts=None, extra=b""):
    """Build a grey JPEG whose Huffman tables each give the codes 0 and 1 to the given symbols."""
    counts = bytes([2] + [0] * 15) if counts is None else counts
    parts = [
        b"\xff\xd8" + extra,
        segment(0xDB, bytes([0] + [1] * 64)),
        segment(0xC0, struct.pack(">BHH", 8, *size) + b"\1\1\x11\0"),
        segment(0xC4, b"\0" + counts + bytes(dc) + b"\x10" + counts + bytes(ac)),
        segment(0xDA, b"\1\1\0\0\x3f\0"),
    ]
    bits = coded + "0" * (-len(coded) % 8)
    data = int(bits, 2).to_bytes(len(bits) // 8).replace(b"\xff", b"\xff\0")
    return b"".join(parts) + data + b"\xff\xd9"


@pytest.mark.parametrize("size", [(1, 1), (17, 40), (160, 192)])
@pytest.mark.parametrize("sampling", [[1], [1, 1, 1], [2, 1, 1]])
def test_the_indices_are_those_written(plain_jpeg, size, sampling):
    picture = plain_jpeg.random_picture(*size, [(each, each) for each in sampling])
    found = read(plain_jpeg.write(picture), *size, "RGB" if len(sampling) > 1 else "L")
    for ours, written, factor in zip(found, picture.planes, sampling, strict=True):
        rows, columns = (-(-side * factor // (8 * sampling[0])) for side in size)
        assert np.array_equal(ours[..., dct.ZIGZAG], written[:rows, :columns])


def test_the_largest_values_and_runs():
    coded = "1" + "0" * 11 + "000" + "1" + "1" * 10
    (indices,) = read(build_jpeg(coded, ac=(0xF0, 0xEA)), 8, 8)
    assert indices.ravel().tolist() == [-2047, *[0] * 62, 1023]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (build_jpeg("0" + "1" * 4), "codes"),  # zeros past the block's end
        (build_jpeg("00" + "0" * 8), "codes"),  # a byte left over
        (build_jpeg("1" * 8), "codes"),  # a value past the data's end
        (build_jpeg("1" + "1" * 12 + "0", dc=(0, 12)), "codes"),
        (build_jpeg("01" + "1" * 11 + "0", ac=(0, 11)), "codes"),
        (build_jpeg("010", ac=(0, 0x10)), "codes"),
        (build_jpeg("10", dc=[0], ac=[0], counts=bytes([1] + [0] * 15)), "codes"),
        (build_jpeg("00", dc=[0] * 3, ac=[0] * 3, counts=bytes([3] + [0] * 15)), "too many codes"),
        (build_jpeg("00", extra=segment(0xDD, b"\0\1")), "FF DD"),
        (build_jpeg("00", extra=segment(0xFE, b"") * 61), "64 segments"),
        (build_jpeg("00").replace(b"\1" * 64, bytes(64)), "step of zero"),
        (build_jpeg("00").replace(b"\1\1\0\0\x3f", b"\1\1\1\0\x3f"), "not there"),
        (build_jpeg("00").replace(b"\1\x11\0", b"\1\x22\0"), "sampling"),
        (build_jpeg("00", size=(8, 7)), "size"),
        (build_jpeg("00") + b"\xff\xd9", "end marker"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_the_format_leaves_out_is_refused(data, cause):
    with pytest.raises(vqcore.FormatError, match=cause):
        read(data, 8, 8)


def test_a_dc_that_adds_up_too_far_is_refused():
    with pytest.raises(vqcore.FormatError, match="codes"):
        read(build_jpeg(("1" * 12 + "0") * 2, size=(8, 16)), 8, 16)


def test_a_few_bytes_cannot_claim_a_large_picture():
    with pytest.raises(vqcore.FormatError, match="cannot hold"):
        read(build_jpeg("00", size=(20000, 20000)), 20000, 20000)


def test_other_kinds_of_jpeg_are_refused(photo, jpeg):
    with pytest.raises(vqcore.FormatError, match="FF C2"):
        read(jpeg(photo, progressive=True), 160, 192, "RGB")


def test_grey_ignores_subsampling(grey):
    data = vqcore.encode(grey, codec="avd", subsampling="4:2:0")
    assert data == vqcore.encode(grey, codec="avd")
    assert Image.open(io.BytesIO(data[data.index(b"\xff\xd8") :])).mode == "L"
