"""Writes a TIFF a page at a time, with Deflate.

Pillow's writer takes the layout of the pixels from stale EXIF, changes the encoding of texts, and
writes EXIF's groups only into files that are not compressed.
"""

import zlib
from typing import IO, Any

import numpy as np
from PIL import Image
from PIL.ExifTags import Base

from ...format.annotations import IPTC, pack_resources
from .. import directories, exif
from ..directories import ASCII, BYTE, LONG, RATIONAL, SHORT, UNDEFINED, Directories, Directory, Tag
from ..sources import tiff
from .picture import Load, OutputPicture, strips, without_key

_DEFLATE, _DIFFERENCES, _INCH = 8, 2, 2
_STRIP_BYTES = 1 << 18
_COLOURS = {
    "RGB": tiff.RGB,
    "RGBA": tiff.RGB,
    "P": tiff.INDEXED,
    "PA": tiff.INDEXED,
    "CMYK": tiff.CMYK,
}


def write(out: IO[bytes], picture: OutputPicture, load: Load) -> None:
    """Write the picture, with the same metadata on every page."""
    order, tags = _start(out, picture.info.get("exif", b""))
    if "comment" in picture.info:
        # TIFF has no comments, and other tools put them here too.
        text = picture.info["comment"].rstrip(b"\0") + b"\0"
        tags.setdefault(Base.ImageDescription, Tag(ASCII, text, order))
    shared = directories.write_values(out, {**tags, **_own_tags(picture.info, order)}, order)
    pointer = 4
    for frame in map(without_key, picture.frames(load)):
        entries = directories.write_values(out, _write_pixels(out, frame, order), order)
        page = directories.write_directory(out, shared | entries, order)
        end = out.tell()
        directories.link(out, pointer, page, order)
        pointer = end - 4


def _start(out: IO[bytes], block: bytes) -> tuple[str, Directory]:
    """Start the file, and return its byte order and the tags that EXIF gives its pages.

    A block of EXIF is itself the start of a TIFF. Its groups stay where they are, and so the
    offsets in a maker's note stay true.
    """
    kept, _ = tiff.descriptive(exif.tags_of(block))
    if not kept or (file := Directories(exif.bare(block))).is_big:
        out.write(directories.header("<"))
        return "<", {}
    out.write(exif.bare(block))
    first = next(file.pages())
    if directories.number(kept, Base.Orientation) not in exif.ORIENTATIONS:
        # Phones write 0, of which libtiff complains.
        kept.pop(Base.Orientation, None)
    return file.order, {tag: first[tag] for tag, value in kept.items() if value}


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


def _write_pixels(out: IO[bytes], frame: Image.Image, order: str) -> Directory:
    """Write a frame's strips, and return the tags that describe them."""
    bands, bits = len(frame.getbands()), {"1": 1, "I;16": 16}.get(frame.mode, 8)
    rows = max(_STRIP_BYTES // (frame.width * bands), 1)
    is_smooth = frame.mode not in ("1", "P", "PA")
    coded = (_compressed(strip, is_smooth, order) for strip in strips(frame, rows))
    places = [(directories.append(out, data), len(data)) for data in coded]
    offsets, sizes = zip(*places, strict=True)
    longs = {
        Base.ImageWidth: [frame.width],
        Base.ImageLength: [frame.height],
        Base.RowsPerStrip: [rows],
        Base.StripOffsets: offsets,
        Base.StripByteCounts: sizes,
    }
    shorts = {
        Base.BitsPerSample: [bits] * bands,
        Base.Compression: [_DEFLATE],
        Base.PhotometricInterpretation: [_COLOURS.get(frame.mode, tiff.BLACK_IS_ZERO)],
        Base.SamplesPerPixel: [bands],
        Base.PlanarConfiguration: [1],
    }
    if is_smooth:
        shorts[Base.Predictor] = [_DIFFERENCES]
    if frame.mode.endswith("A"):
        shorts[Base.ExtraSamples] = [tiff.ALPHA]
    if frame.mode in ("P", "PA"):
        palette = bytes(frame.getpalette() or ()).ljust(768, b"\0")
        shorts[Base.ColorMap] = [257 * value for band in range(3) for value in palette[band::3]]
    return {
        **{tag: Tag.of(LONG, values, order) for tag, values in longs.items()},
        **{tag: Tag.of(SHORT, values, order) for tag, values in shorts.items()},
    }


def _compressed(strip: Image.Image, is_smooth: bool, order: str) -> bytes:
    if not is_smooth:
        return zlib.compress(strip.tobytes())
    samples = np.array(strip)
    samples[:, 1:] = np.diff(samples, axis=1)
    return zlib.compress(samples.astype(f"{order}u{samples.itemsize}").tobytes())
