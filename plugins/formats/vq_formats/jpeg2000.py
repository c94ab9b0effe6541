"""JPEG 2000, as a JP2 file or a bare codestream. OpenJPEG codes the pixels."""

import contextlib
import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

import vqcore
from vqcore import Array, FileContents, FileFrame, LossKind, OutputImage
from vqcore.metadata import exif

from .base import BANDS, ORDINARY_MODES, BundledFormat, example_image, quieten
from .heif.boxes import each_box
from .inventory import Inventory, shown
from .pillow import (
    carry_common_info,
    common_options,
    read_with_pillow,
    saved,
    without_key,
)
from .tiff import tags as tiff_tags

_START_OF_CODESTREAM = b"\xff\x4f\xff\x51"
_SIZES = struct.Struct(">8x4I16xH")
_STRUCTURE = (
    *(b"jP  ", b"ftyp", b"rreq", b"ihdr", b"bpcc", b"pclr", b"cmap", b"cdef", b"res "),
    *(b"jpch", b"jplh"),
)
_GEOTIFF = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_EXIF = b"JpgTiffExif->JP2"
_BY_NUMBER, _GREY, _YCC, _CMYK = 1, 17, 18, 12
_SIGNED = 0x80


class _Codestream(NamedTuple):
    """What the first marker of a codestream says of its components."""

    height: int
    width: int
    bits: list[int]
    signs: set[bool]

    @classmethod
    def of(cls, stream: bytes | memoryview) -> "_Codestream":
        if bytes(stream[:4]) != _START_OF_CODESTREAM or len(stream) < _SIZES.size:
            raise ValueError("its codestream is missing or cut short")
        right, bottom, left, top, count = _SIZES.unpack_from(stream)
        depths = bytes(stream[_SIZES.size : _SIZES.size + 3 * count])[::3]
        bits = [(depth & ~_SIGNED) + 1 for depth in depths]
        return cls(bottom - top, right - left, bits, {depth >= _SIGNED for depth in depths})


class Jpeg2000(BundledFormat):
    """JPEG 2000. Deep, signed and georeferenced samples keep their values."""

    name = "jpeg2000"
    signature = rb"\0\0\0\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51"
    suffixes = written_suffixes = (".jp2", ".j2k", ".jpc", ".jpf", ".jpx", ".j2c")
    written_modes = (*ORDINARY_MODES, "I;16", "CMYK")
    holds_frames = False

    def read(self, data: bytes) -> FileContents:
        contents, boxes = Inventory(), _boxes(data)
        header = _Codestream.of(next((body for name, body in boxes if name == b"jp2c"), b""))
        for name, body in boxes:
            _account_for_box(contents, name, body)
        if [name for name, _ in boxes].count(b"jp2c") > 1:
            contents.lose(LossKind.PAGES, "all of its codestreams but the first")
        depths, has_palette = {*header.bits}, any(name == b"pclr" for name, _ in boxes)
        keeps_look = max(depths) <= 8 and (depths == {8} or not contents.is_measurement)
        most_bands = 2 if _GREY in _colour_spaces(boxes) else 4
        is_picture = header.signs == {False} and len(header.bits) <= most_bands
        if is_picture and (keeps_look or has_palette):
            # Pillow also applies a palette and a colour space, and scales samples to 8 bits.
            carry_common_info(contents, read_with_pillow(contents, data, "JPEG2000"))
            contents.lose_depth(max(depths))
            return contents
        with contextlib.suppress(OSError), vqcore.open_with_pillow(data, "JPEG2000") as image:
            carry_common_info(contents, image.info)
        _read_samples(contents, header, boxes)
        return contents

    def write(self, out: IO[bytes], image: OutputImage) -> None:
        without_key(image.load(0)).save(out, "JPEG2000", **common_options(image))

    def examples(self) -> Iterator[bytes]:
        yield from (saved(example_image(mode), "JPEG2000") for mode in ("RGB", "I;16"))
        yield saved(example_image("L"), "JPEG2000", no_jp2=True)


def _boxes(data: bytes) -> list[tuple[bytes, memoryview]]:
    """Return a file's boxes, with those in its header in place of that."""
    if data.startswith(_START_OF_CODESTREAM):
        return [(b"jp2c", memoryview(data))]
    boxes: list[tuple[bytes, memoryview]] = []
    for name, body in each_box(memoryview(data)):
        boxes += each_box(body) if name == b"jp2h" else [(name, body)]
    return boxes


def _colour_spaces(boxes: list[tuple[bytes, memoryview]]) -> set[int]:
    """Return the colour spaces that a file names by number."""
    bodies = (body for name, body in boxes if name == b"colr")
    return {int.from_bytes(body[3:7]) for body in bodies if body[0] == _BY_NUMBER}


def _account_for_box(contents: Inventory, name: bytes, body: memoryview) -> None:
    label = bytes(body[:16]) if name == b"uuid" else b""
    if label == _GEOTIFF:
        # It is a TIFF of one pixel, for the sake of its tags.
        contents.carry("exif", exif.from_tags(tiff_tags.of_map(exif.tags_of(bytes(body[16:])))))
        contents.is_measurement = True
    elif label in (_XMP, _EXIF):
        contents.carry("xmp" if label == _XMP else "exif", bytes(body[16:]))
    elif name == b"colr":
        contents.carry("icc_profile", None if body[0] == _BY_NUMBER else bytes(body[3:]))
    elif name == b"asoc" and b"gml." in bytes(body[:64]):
        contents.lose(LossKind.GEOTAGS, "its description in GML")
        contents.is_measurement = True
    elif name not in (*_STRUCTURE, b"jp2c") and name.strip(b"\0"):
        contents.lose(LossKind.METADATA, f"its box {shown(name)}")


def _read_samples(
    contents: Inventory, header: _Codestream, boxes: list[tuple[bytes, memoryview]]
) -> None:
    """Set the frames to the codestream's stored values, without any colour conversion."""
    bits, count = max(header.bits), len(header.bits)
    if bits > 16 or len(header.signs) > 1:
        raise ValueError(f"its {count} components of {bits} bits fit no one type of up to 16 bits")
    contents.dtype = f"{'int' if True in header.signs else 'uint'}{8 if bits <= 8 else 16}"
    contents.shape = (header.height, header.width, count)[: 2 if count == 1 else 3]
    spaces = _colour_spaces(boxes)
    if count > 1:
        # Alpha must be of the full range, and only RGB has a mode of its own.
        is_colour = spaces.isdisjoint((_YCC, _CMYK)) and (count == 3 or {*header.bits} == {16})
        contents.mode = None if is_colour and contents.dtype == "uint16" else BANDS
    stream = next(body for name, body in boxes if name == b"jp2c")
    contents.frames = lambda: [FileFrame(_decoded(bytes(stream), contents))]


def _decoded(codestream: bytes, contents: FileContents) -> Array:
    with vqcore.optional_imports("reading this kind of JPEG 2000"):
        import imagecodecs

    quieten("imagecodecs")
    samples = imagecodecs.jpeg2k_decode(codestream, planar=False)
    if (samples.shape, samples.dtype.name) != (contents.shape, contents.dtype):
        raise ValueError("its samples are not of the shape and type that it states")
    return samples
