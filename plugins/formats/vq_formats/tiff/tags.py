"""Sorts a TIFF's tags: which describe the image, and which mark it as a measurement."""

import contextlib
import re
from collections.abc import Mapping

from PIL import ExifTags, TiffTags
from PIL.ExifTags import Base

from vqcore import FileContents
from vqcore.metadata import exif
from vqcore.metadata.ifd import ASCII, LONG, Tag, Tree

OWN_KEYS = (Base.InterColorProfile, Base.XMLPacket, Base.ImageResources, Base.IPTCNAA)
"""The tags that have a key of `info` to themselves."""
LAYERS = 37724
GDAL_METADATA, GDAL_NODATA = 42112, 42113
IMAGEJ_METADATA = (50838, 50839)
INSTRUMENT_TAGS = (
    *(33471, 33560, 34361, 34362),  # Olympus
    *(33628, 33629, 33630, 33631),  # MetaMorph
    *(34118, 34412),  # Zeiss
    *(34680, 34682, 34683),  # FEI
    *(37706, 43314, 50431, 51123, 65420),  # TVIPS, NIH Image, Tescan, Micro-Manager, Hamamatsu
)
MICROSCOPE_TEXT = re.compile(
    rb"^(ImageJ=|SCIFIO=|Aperio |<MetaData>|state\.|frameNumbers|SI\.|Philips DP)"
    rb"|<(\w+:)?OME\b|PerkinElmer-QPI|leica-microsystems|MetaMorph|MetaSeries|ScanImage"
)
_MAP_TAGS = (
    *(exif.PIXEL_SCALE, exif.TIE_POINTS, exif.TRANSFORMATION, exif.RPC),
    *(exif.GEO_KEYS, exif.GEO_KEYS + 1, exif.GEO_KEYS + 2, GDAL_NODATA),
)
# GDAL also notes the colour of each band in an ordinary image, which says nothing of its values.
_GDAL_ITEM = re.compile(rb'<Item (?![^>]*role="colorinterp")')
# These tags hold offsets, of data that would be left behind.
_POINTERS = (400, 34412, 50740)


def describe_measurement(tags: Tree) -> bool:
    """Tell whether tags mark an image as a map, or as a microscope's data."""
    if not tags.keys().isdisjoint((*_MAP_TAGS, *INSTRUMENT_TAGS, *IMAGEJ_METADATA)):
        return True
    texts = (text_of(tags, tag) for tag in (Base.ImageDescription, Base.Software))
    has_gdal_item = _GDAL_ITEM.search(text_of(tags, GDAL_METADATA)) is not None
    return has_gdal_item or any(map(MICROSCOPE_TEXT.search, texts))


def of_map(tags: Tree) -> Tree:
    """Return those tags that place an image on the earth."""
    wanted = (*_MAP_TAGS, GDAL_METADATA)
    return {tag: value for tag, value in tags.items() if tag in wanted and exif.is_plain(value)}


def no_data(tags: Tree) -> float | None:
    """Return the value that marks a sample as missing, if there is one. It may be NaN."""
    with contextlib.suppress(ValueError):
        value = float(text_of(tags, GDAL_NODATA))
        return int(value) if value.is_integer() and abs(value) <= 2**32 else value
    return None


def text_of(tags: Tree, tag: int) -> bytes:
    """Return a tag's text, which is empty if the tag is missing."""
    found = tags.get(tag)
    return bytes(found.data).rstrip(b"\0") if isinstance(found, Tag) else b""


def order_of(tags: Tree) -> str:
    """Return the byte order that the tags share."""
    return next((tag.order for _, tag in exif.each_tag(tags)), "<")


def replace_tags(contents: FileContents, changes: Mapping[int, Tag | bytes | None]) -> None:
    """Set tags of the carried EXIF, which is laid out anew. Bytes are a text, and None removes."""
    tree = exif.tags_of(contents.info.get("exif", b""))
    order = order_of(tree)
    if not any(value is not None or tag in tree for tag, value in changes.items()):
        return
    for tag, value in changes.items():
        if value is None:
            tree.pop(tag, None)
        else:
            tree[tag] = value if isinstance(value, Tag) else Tag(ASCII, value + b"\0", order)
    del contents.info["exif"]
    contents.carry("exif", exif.from_tags(_without_damaged(tree)))


def _without_damaged(tree: Tree) -> Tree:
    return {
        tag: value if isinstance(value, Tag) else _without_damaged(value)
        for tag, value in tree.items()
        if not isinstance(value, Tag) or exif.is_plain(value)
    }


def descriptive(tree: Tree, group: int = 0) -> tuple[dict[int, Tag | Tree], list[str]]:
    """Part a page's tags into those that EXIF can carry, and the names of those that are lost."""
    kept: dict[int, Tag | Tree] = {}
    lost = []
    for tag, value in tree.items():
        if not group and tag in (*exif.LAYOUT, *OWN_KEYS, LAYERS):
            continue
        if not isinstance(value, Tag):
            kept[tag], inner = descriptive(value, tag)
            lost += inner
        elif exif.is_plain(value) and (group or not _may_point(tag, value)):
            kept[tag] = value
        else:
            lost.append(exif.name_of(tag, group))
    return kept, lost


def _may_point(tag: int, value: Tag) -> bool:
    is_known = tag in ExifTags.TAGS or tag in TiffTags.TAGS
    return tag in _POINTERS or (value.kind == LONG and not is_known)
