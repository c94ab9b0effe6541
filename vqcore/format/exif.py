"""Reads and builds the EXIF block, which also keeps the descriptive tags of a TIFF source."""

import contextlib
import io
import re
from collections.abc import Iterator, Mapping
from typing import Any

from PIL import ExifTags, TiffTags
from PIL.ExifTags import IFD, Base

from . import ifd
from .ifd import SHORT, Directories, Tag, Tree, number
from .limits import MAX_METADATA_BYTES

PREFIX = b"Exif\0\0"
PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, GEO_KEYS, RPC = 33550, 33922, 34264, 34735, 50844
_GDAL_METADATA, _GDAL_NODATA = 42112, 42113
_MAP_TAGS = (PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, GEO_KEYS, RPC, _GDAL_METADATA, _GDAL_NODATA)
_MICROSCOPE_TAGS = (
    *(33471, 33560, 34361, 34362),  # Olympus
    *(33628, 33629, 33630, 33631),  # MetaMorph
    *(34118, 34412),  # Zeiss
    *(34680, 34682, 34683),  # FEI
    *(37706, 43314, 50431, 65420),  # TVIPS, NIH Image, Tescan, Hamamatsu
    *(50838, 50839, 51123),  # ImageJ, Micro-Manager
)
_MICROSCOPE_TEXT = re.compile(
    rb"^(ImageJ=|SCIFIO=|Aperio |<MetaData>|state\.|frameNumbers|SI\.|Philips DP)"
    rb"|<(\w+:)?OME\b|PerkinElmer-QPI|leica-microsystems|MetaMorph|MetaSeries|ScanImage"
)
RESOLUTION = (Base.XResolution, Base.YResolution, Base.ResolutionUnit)
ORIENTATIONS = range(1, 9)
LAYOUT = {
    *(254, 255, 256, 257, 258, 259, 262, 263, 264, 265, 266, 273, 277, 278, 279, 284, 288, 289),
    *(292, 293, 297, 317, 320, 322, 323, 324, 325, 330, 338, 339, 347, 512, 513, 514, 515, 517),
    *(518, 519, 520, 521, 529, 530, 531, 532, 32995, 32996, 32997, 32998, 50674),
}
"""The tags that say how a TIFF's own pixels are stored, and mean nothing in another file."""
_COLOUR = (Base.TransferFunction, Base.WhitePoint, Base.PrimaryChromaticities)
_UNCALIBRATED, _INTEROP_INDEX = 0xFFFF, 1
_FIRST_SIDEWAYS = 5
_INCH, _CENTIMETRE = 2, 3
_XMP_ORIENTATION = re.compile(rb'tiff:Orientation(?:="|>)([1-8])')


def bare(exif: bytes) -> bytes:
    """Return EXIF without the prefix that JPEG gives it."""
    return exif.removeprefix(PREFIX).removeprefix(PREFIX)


def tags_of(exif: bytes) -> dict[int, Tag | Tree]:
    """Return the main picture's tags, or none if the block is damaged."""
    with contextlib.suppress(ValueError):
        block = Directories(bare(exif))
        return block.tree(next(block.pages(), {}))
    return {}


def each_tag(tree: Tree, group: int = 0) -> Iterator[tuple[tuple[int, int], Tag]]:
    """Yield each tag at any level, after the number of its group and its own."""
    for tag, value in tree.items():
        if isinstance(value, Tag):
            yield (group, tag), value
        else:
            yield from each_tag(value, tag)


def group_of(tree: Tree, group: int) -> Tree:
    """Return one of a tree's `GROUPS`, which is empty if it is missing or damaged."""
    found = tree.get(group, {})
    return {} if isinstance(found, Tag) else found


def from_tags(tree: Tree) -> bytes:
    """Return a block of EXIF with these tags, which have one byte order. It is empty for none."""
    tags = [tag for _, tag in each_tag(tree)]
    if not tags:
        return b""
    if sum(len(tag.data) for tag in tags) > MAX_METADATA_BYTES:
        raise ValueError(f"its tags are past the limit of {MAX_METADATA_BYTES} bytes")
    out, order = io.BytesIO(), tags[0].order
    out.write(ifd.header(order))
    first = ifd.write_directory(out, ifd.write_values(out, tree, order), order)
    ifd.link(out, 4, first, order)
    return PREFIX + out.getvalue()


def name_of(tag: int, group: int = 0) -> str:
    """Return a tag's name, for messages."""
    names = ExifTags.GPSTAGS if group == IFD.GPSInfo else ExifTags.TAGS
    name = names.get(tag) or TiffTags.TAGS.get(tag)
    return f"{name} ({tag})" if name else str(tag)


def orientation_of(info: Mapping[str, Any]) -> int:
    """Return the orientation that EXIF gives, or else XMP, as Pillow finds it."""
    found = number(tags_of(info.get("exif", b"")), Base.Orientation)
    if found is None and (match := _XMP_ORIENTATION.search(info.get("xmp", b""))):
        found = int(match[1])
    return int(found) if found in ORIENTATIONS else 1


def forget_orientation(info: dict[str, Any]) -> None:
    """Correct metadata for pixels that have been turned upright. The EXIF is laid out anew."""
    if orientation_of(info) >= _FIRST_SIDEWAYS and "dpi" in info:
        info["dpi"] = info["dpi"][::-1]
    if "xmp" in info:
        info["xmp"] = _XMP_ORIENTATION.sub(lambda match: match[0][:-1] + b"1", info["xmp"])
    tags = tags_of(info.pop("exif", b""))
    tags.pop(Base.Orientation, None)
    if block := from_tags(tags):
        info["exif"] = block


def dpi_of(tags: Tree) -> tuple[float, float] | None:
    """Return the resolution that tags give in inches or centimetres."""
    across, down = (number(tags, tag, 0) for tag in RESOLUTION[:2])
    scale = {_INCH: 1, _CENTIMETRE: 2.54}.get(number(tags, Base.ResolutionUnit, _INCH))
    if scale and all(0 < part < 2**32 for part in (across, down)):
        return across * scale, down * scale
    return None


def is_georeferenced(info: Mapping[str, Any]) -> bool:
    """Return whether GeoTIFF tags place the picture on the earth."""
    return bool(tags_of(info.get("exif", b"")).keys() & {TIE_POINTS, TRANSFORMATION, RPC})


def no_data_of(info: Mapping[str, Any]) -> int | None:
    """Return the sample value that a GeoTIFF's tag marks as "no data", if it is a whole number."""
    tag = tags_of(info.get("exif", b"")).get(_GDAL_NODATA)
    with contextlib.suppress(ValueError):
        if isinstance(tag, Tag) and (value := float(bytes(tag.data).rstrip(b"\0"))).is_integer():
            return int(value)
    return None


def describes_measurement(tags: Tree) -> bool:
    """Tell whether tags mark an image as a map, or as a microscope's data."""
    if not tags.keys().isdisjoint((*_MAP_TAGS, *_MICROSCOPE_TAGS)):
        return True
    texts = (tags.get(tag) for tag in (Base.ImageDescription, Base.Software))
    return any(isinstance(text, Tag) and _MICROSCOPE_TEXT.search(text.data) for text in texts)


def essentials(info: Mapping[str, Any], orientation: int | None = None) -> bytes:
    """Return EXIF with only the tags that define colours, and `orientation` or else `info`'s."""
    tags = tags_of(info.get("exif", b""))
    order = next((tag.order for _, tag in each_tag(tags)), "<")
    kept = _plain(tags, _COLOUR)
    if (orientation := orientation or orientation_of(info)) != 1:
        kept[Base.Orientation] = Tag.of(SHORT, [orientation], order)
    # This is how a camera says Adobe RGB without a profile.
    details = group_of(tags, IFD.Exif)
    if number(details, Base.ColorSpace) == _UNCALIBRATED and "icc_profile" not in info:
        kept[IFD.Exif] = colour = _plain(details, (Base.ColorSpace, Base.Gamma))
        if interop := _plain(group_of(details, IFD.Interop), (_INTEROP_INDEX,)):
            colour[IFD.Interop] = interop
    return from_tags(kept)


def is_plain(tag: Tag | Tree | None) -> bool:
    """Return whether this is a tag with values, of a kind that any TIFF can hold."""
    return isinstance(tag, Tag) and ifd.DAMAGED < tag.kind <= ifd.LAST_PLAIN_KIND


def _plain(tree: Tree, wanted: tuple[int, ...]) -> dict[int, Tag | Tree]:
    return {tag: tree[tag] for tag in wanted if is_plain(tree.get(tag))}
