"""Writes a TIFF a page at a time, with Deflate.

There is no predictor, since ImageJ before 1.53v ignores Deflate's and shows the differences.
Pillow's writer takes the layout of the pixels from stale EXIF, changes the encoding of texts, and
writes EXIF's groups only into files that are not compressed.
"""

import math
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from PIL import Image
from PIL.ExifTags import Base

from vqcore import Array, OutputImage
from vqcore.metadata import exif, ifd
from vqcore.metadata.ifd import (
    ASCII,
    BYTE,
    LONG,
    RATIONAL,
    SHORT,
    UNDEFINED,
    Directories,
    Directory,
    Tag,
    Tree,
)
from vqcore.metadata.photoshop import IPTC, pack_resources

from ..base import BANDS
from ..pillow import without_key
from . import fields
from .layout import palette_of
from .tags import descriptive

_INCH = 2
_STRIP_BYTES = 1 << 18
_COLOURS = {
    "RGB": fields.RGB,
    "RGBA": fields.RGB,
    "P": fields.INDEXED,
    "PA": fields.INDEXED,
    "CMYK": fields.CMYK,
}
_SAMPLE_FORMATS = {"i": [fields.SIGNED], "f": [fields.FLOAT]}
_Shorts = dict[int, list[int]]
"""The values of tags of 16 bits, by tag."""


def write(out: IO[bytes], image: OutputImage) -> None:
    """Write the image, with the same metadata on every page."""
    order, tags = _start(out, image.info.get("exif", b""))
    if "comment" in image.info:
        # TIFF has no comments, and other tools put them here too.
        text = image.info["comment"].rstrip(b"\0") + b"\0"
        tags.setdefault(Base.ImageDescription, Tag(ASCII, text, order))
    shared = ifd.write_values(out, {**tags, **_own_tags(image.info, order)}, order)
    pointer, source = 4, exif.tags_of(image.info.get("exif", b""))
    for loaded in image.frames():
        frame = without_key(loaded) if isinstance(loaded, Image.Image) else loaded
        entries = ifd.write_values(out, _write_pixels(out, frame, image, source, order), order)
        page = ifd.write_directory(out, shared | entries, order)
        end = out.tell()
        ifd.link(out, pointer, page, order)
        pointer = end - 4


def _start(out: IO[bytes], block: bytes) -> tuple[str, Directory]:
    """Start the file, and return its byte order and the tags that EXIF gives its pages.

    A block of EXIF is itself the start of a TIFF. Its groups stay where they are, and so the
    offsets in a maker's note stay true.
    """
    kept, _ = descriptive(exif.tags_of(block))
    if not kept or (file := Directories(exif.bare(block))).is_big:
        out.write(ifd.header("<"))
        return "<", {}
    out.write(exif.bare(block))
    first = next(file.pages())
    if ifd.number(kept, Base.Orientation) not in exif.ORIENTATIONS:
        # Phones write 0, of which libtiff complains.
        kept.pop(Base.Orientation, None)
    tags = {tag: first[tag] for tag, value in kept.items() if value}
    # TIFF readers do not know EXIF's UTF-8 type, but accept UTF-8 in the ASCII type.
    texts = {tag: each._replace(kind=ASCII) for tag, each in tags.items() if each.kind == ifd.UTF8}
    return file.order, tags | texts


def _own_tags(info: dict[str, Any], order: str) -> Directory:
    tags: Directory = {}
    if "icc_profile" in info:
        tags[Base.InterColorProfile] = Tag(UNDEFINED, info["icc_profile"], order)
    if "xmp" in info:
        tags[Base.XMLPacket] = Tag(BYTE, info["xmp"], order)
    resources = info.get("photoshop", {})
    if resources.get(IPTC):
        tags[Base.IPTCNAA] = Tag(UNDEFINED, resources[IPTC], order)
    if resources:
        tags[Base.ImageResources] = Tag(BYTE, pack_resources(resources), order)
    if "dpi" in info and all(0 < part < 2**31 for part in info["dpi"]):
        tags[Base.XResolution] = Tag.of(RATIONAL, info["dpi"][:1], order)
        tags[Base.YResolution] = Tag.of(RATIONAL, info["dpi"][1:], order)
        tags[Base.ResolutionUnit] = Tag.of(SHORT, [_INCH], order)
    return tags


def _write_pixels(
    out: IO[bytes], frame: Any, image: OutputImage, source: Tree, order: str
) -> Directory:
    """Write a frame's strips, and return the tags that describe them.

    `source` has the tags of the TIFF that it came from.
    """
    samples = np.atleast_3d(np.asarray(frame))
    mode = frame.mode if isinstance(frame, Image.Image) else image.mode
    shorts = _sample_tags(samples, mode, source) | _colour_map(frame, mode, source)
    is_planar = shorts[Base.PlanarConfiguration] == [fields.PLANAR]
    planes = np.moveaxis(samples, 2, 0) if is_planar else samples[None]
    rows = max(_STRIP_BYTES // planes[0, 0].size, 1)
    strips = map(zlib.compress, _strips(planes, rows, order))
    offsets, sizes = zip(*[(ifd.append(out, data), len(data)) for data in strips], strict=True)
    longs = {
        Base.ImageWidth: [image.size[0]],
        Base.ImageLength: [image.size[1]],
        Base.RowsPerStrip: [rows],
        Base.StripOffsets: offsets,
        Base.StripByteCounts: sizes,
    }
    return {
        **{tag: Tag.of(LONG, values, order) for tag, values in longs.items()},
        **{tag: Tag.of(SHORT, values, order) for tag, values in shorts.items() if values},
    }


def _sample_tags(samples: Array, mode: str, source: Tree) -> _Shorts:
    bands, plain_mode = samples.shape[2], mode.removesuffix(";16")
    is_planar = bands > 1 and ifd.number(source, Base.PlanarConfiguration) == fields.PLANAR
    tags: _Shorts = {
        Base.BitsPerSample: [1 if mode == "1" else 8 * samples.itemsize] * bands,
        Base.Compression: [fields.DEFLATE],
        Base.PhotometricInterpretation: [_COLOURS.get(plain_mode, fields.BLACK_IS_ZERO)],
        Base.SamplesPerPixel: [bands],
        Base.PlanarConfiguration: [fields.PLANAR if is_planar else fields.INTERLEAVED],
        Base.ExtraSamples: [fields.ALPHA] if plain_mode.endswith("A") else [],
        Base.SampleFormat: _SAMPLE_FORMATS.get(samples.dtype.kind, []) * bands,
    }
    return tags | (_meaning_of_bands(bands, source) if mode == BANDS else {})


def _meaning_of_bands(bands: int, source: Tree) -> _Shorts:
    """Say which bands are colours or alpha as the source did, if that fits. Otherwise none is."""
    colour = ifd.number(source, Base.PhotometricInterpretation)
    lacks_table = colour == fields.INDEXED and Base.ColorMap not in source
    if colour == fields.YCBCR or lacks_table or fields.COLOUR_BANDS.get(colour, math.inf) > bands:
        colour = fields.BLACK_IS_ZERO
    count = bands - fields.COLOUR_BANDS[colour]
    extras = ifd.numbers(source, Base.ExtraSamples)
    if len(extras) != count or not {*extras} <= {*range(fields.ALPHA + 1)}:
        extras = (fields.UNSPECIFIED,) * count
    return {Base.PhotometricInterpretation: [int(colour)], Base.ExtraSamples: [*map(int, extras)]}


def _colour_map(frame: Any, mode: str, source: Tree) -> _Shorts:
    """Return the source's colour table if it is still true of the frame, or else the palette."""
    tag = source.get(Base.ColorMap)
    carried = tag.numbers() if isinstance(tag, Tag) and tag.kind == SHORT else ()
    if mode in ("P", "PA"):
        palette = bytes(frame.getpalette() or ()).ljust(768, b"\0")
        if not carried or palette_of(carried).ljust(768, b"\0") != palette:
            return {Base.ColorMap: [257 * value for band in range(3) for value in palette[band::3]]}
    elif mode != BANDS:
        is_grey = ifd.number(source, Base.PhotometricInterpretation) == fields.BLACK_IS_ZERO
        carried = carried if is_grey and mode in ("L", "I;16") else ()
    if len(carried) < 3:
        return {}
    # Indices of fewer than 8 bits are written in 8, and need a table of that length.
    table = np.array(carried[: len(carried) // 3 * 3]).reshape(3, -1)
    table = np.pad(table, [(0, 0), (0, max(256 - table.shape[1], 0))])
    return {Base.ColorMap: table.ravel().tolist()}


def _strips(planes: Array, rows: int, order: str) -> Iterator[bytes]:
    for plane in planes:
        for strip in (plane[top : top + rows] for top in range(0, len(plane), rows)):
            if strip.dtype == bool:
                yield np.packbits(strip[..., 0], axis=1).tobytes()
            else:
                yield strip.astype(strip.dtype.newbyteorder("<" if order == "<" else ">")).tobytes()
