"""Writes a TIFF a page at a time, with Deflate.

Pillow's writer takes the layout of the pixels from stale EXIF, changes the encoding of texts, and
writes EXIF's groups only into files that are not compressed.
"""

import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np
from PIL import Image
from PIL.ExifTags import Base

from ...arrays import Array
from ...coding.stills import Still
from ...format import exif, ifd
from ...format.annotations import IPTC, pack_resources
from ...format.ifd import (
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
from ...format.modes import BANDS, WITHOUT_SHADES
from ..sources import tiff
from ..sources import tiff_fields as fields
from .picture import Frame, OutputPicture, strips, without_key

_DEFLATE, _DIFFERENCES, _INCH = 8, 2, 2
_STRIP_BYTES = 1 << 18
_COLOURS = {
    "RGB": fields.RGB,
    "RGBA": fields.RGB,
    "P": fields.INDEXED,
    "PA": fields.INDEXED,
    "CMYK": fields.CMYK,
}


def write(out: IO[bytes], picture: OutputPicture, load: Callable[[int], Frame]) -> None:
    """Write the picture, with the same metadata on every page."""
    order, tags = _start(out, picture.info.get("exif", b""))
    if "comment" in picture.info:
        # TIFF has no comments, and other tools put them here too.
        text = picture.info["comment"].rstrip(b"\0") + b"\0"
        tags.setdefault(Base.ImageDescription, Tag(ASCII, text, order))
    shared = ifd.write_values(out, {**tags, **_own_tags(picture.info, order)}, order)
    pointer, source = 4, exif.tags_of(picture.info.get("exif", b""))
    for loaded in picture.frames(load):
        frame = loaded if isinstance(loaded, Still) else without_key(loaded)
        entries = ifd.write_values(out, _write_pixels(out, frame, source, order), order)
        page = ifd.write_directory(out, shared | entries, order)
        end = out.tell()
        ifd.link(out, pointer, page, order)
        pointer = end - 4


def _start(out: IO[bytes], block: bytes) -> tuple[str, Directory]:
    """Start the file, and return its byte order and the tags that EXIF gives its pages.

    A block of EXIF is itself the start of a TIFF. Its groups stay where they are, and so the
    offsets in a maker's note stay true.
    """
    kept, _ = tiff.descriptive(exif.tags_of(block))
    if not kept or (file := Directories(exif.bare(block))).is_big:
        out.write(ifd.header("<"))
        return "<", {}
    out.write(exif.bare(block))
    first = next(file.pages())
    if ifd.number(kept, Base.Orientation) not in exif.ORIENTATIONS:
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


def _write_pixels(out: IO[bytes], frame: Frame, source: Tree, order: str) -> Directory:
    """Write a frame's strips, and return the tags that describe them.

    `source` has the tags of the TIFF that it came from.
    """
    shorts = _sample_tags(frame, source) if isinstance(frame, Still) else _image_tags(frame)
    is_planar = shorts[Base.PlanarConfiguration] == [fields.PLANAR]
    (width, height), (bands,) = frame.size, shorts[Base.SamplesPerPixel]
    rows = max(_STRIP_BYTES // (width * (1 if is_planar else bands)), 1)
    if frame.mode in WITHOUT_SHADES:
        assert isinstance(frame, Image.Image)
        raw = (strip.tobytes() for strip in strips(frame, rows))
    else:
        shorts[Base.Predictor] = [_DIFFERENCES]
        raw = (_differences(strip, order) for strip in _arrays(frame, rows, is_planar))
    places = [(ifd.append(out, data), len(data)) for data in map(zlib.compress, raw)]
    offsets, sizes = zip(*places, strict=True)
    longs = {
        Base.ImageWidth: [width],
        Base.ImageLength: [height],
        Base.RowsPerStrip: [rows],
        Base.StripOffsets: offsets,
        Base.StripByteCounts: sizes,
    }
    return {
        **{tag: Tag.of(LONG, values, order) for tag, values in longs.items()},
        **{tag: Tag.of(SHORT, values, order) for tag, values in shorts.items() if values},
    }


def _mode_tags(mode: str, bands: int, bits: int) -> dict[int, list[int]]:
    return {
        Base.BitsPerSample: [bits] * bands,
        Base.Compression: [_DEFLATE],
        Base.PhotometricInterpretation: [_COLOURS.get(mode, fields.BLACK_IS_ZERO)],
        Base.SamplesPerPixel: [bands],
        Base.PlanarConfiguration: [fields.INTERLEAVED],
        Base.ExtraSamples: [fields.ALPHA] if mode.endswith("A") else [],
    }


def _image_tags(frame: Image.Image) -> dict[int, list[int]]:
    tags = _mode_tags(frame.mode, len(frame.getbands()), {"1": 1, "I;16": 16}.get(frame.mode, 8))
    if frame.mode in ("P", "PA"):
        palette = bytes(frame.getpalette() or ()).ljust(768, b"\0")
        tags[Base.ColorMap] = [257 * value for band in range(3) for value in palette[band::3]]
    return tags


def _sample_tags(still: Still, source: Tree) -> dict[int, list[int]]:
    bands = still.layout.bands
    tags = _mode_tags(still.mode.removesuffix(";16"), bands, 8 * still.pixels.itemsize)
    if still.pixels.dtype.kind == "i":
        tags[Base.SampleFormat] = [fields.SIGNED] * bands
    if bands > 1 and ifd.number(source, Base.PlanarConfiguration) == fields.PLANAR:
        tags[Base.PlanarConfiguration] = [fields.PLANAR]
    if still.mode == BANDS:
        tags.update(_meaning_of_bands(bands, source))
    return tags


def _meaning_of_bands(bands: int, source: Tree) -> dict[int, list[int]]:
    """Say which bands are colours or alpha as the source did, if that fits. Otherwise none is."""
    colour = ifd.number(source, Base.PhotometricInterpretation)
    if colour not in fields.PLAIN_COLOURS or fields.COLOUR_BANDS.get(colour, 1) > bands:
        colour = fields.BLACK_IS_ZERO
    count = bands - fields.COLOUR_BANDS.get(colour, 1)
    extras = ifd.numbers(source, Base.ExtraSamples)
    if len(extras) != count or not {*extras} <= {*range(fields.ALPHA + 1)}:
        extras = (fields.UNSPECIFIED,) * count
    return {Base.PhotometricInterpretation: [int(colour)], Base.ExtraSamples: [*map(int, extras)]}


def _arrays(frame: Frame, rows: int, is_planar: bool) -> Iterator[Array]:
    if isinstance(frame, Image.Image):
        return map(np.asarray, strips(frame, rows))
    planes = np.moveaxis(frame.pixels, 2, 0) if is_planar else [frame.pixels]
    return (plane[top : top + rows] for plane in planes for top in range(0, len(plane), rows))


def _differences(strip: Array, order: str) -> bytes:
    samples = strip.copy()
    samples[:, 1:] = np.diff(strip, axis=1)
    return samples.astype(f"{order}u{samples.itemsize}").tobytes()
