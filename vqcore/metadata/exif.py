"""Reads and builds the EXIF block, which also keeps the descriptive tags of a TIFF source."""

import contextlib
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from PIL import ExifTags, TiffTags
from PIL.ExifTags import IFD, Base

from . import MAX_BYTES, ifd
from .ifd import SHORT, Directories, Tag, Tree, number

PREFIX = b"Exif\0\0"
PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, GEO_KEYS, RPC = 33550, 33922, 34264, 34735, 50844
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
_FIRST_SIDEWAYS, _WHITE_IS_ZERO = 5, 0
_INCH, _CENTIMETRE = 2, 3
_XMP_ORIENTATION = re.compile(rb'tiff:Orientation(?:="|>)([1-8])')


def bare(exif: bytes) -> bytes:
    """Return EXIF without the prefix that JPEG gives it."""
    return exif.removeprefix(PREFIX).removeprefix(PREFIX)


def tags_of(exif: bytes) -> dict[int, Tag | Tree]:
    """Return the main image's tags, or none if the block is damaged."""
    with contextlib.suppress(ValueError):
        block = Directories(bare(exif))
        return block.tree(next(block.pages(), {}))
    return {}


def each_tag(tree: Tree, group: int = 0) -> Iterator[tuple[tuple[int, int], Tag]]:
    """Yield ((group, number), tag) for every tag, including those in nested directories."""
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
    if sum(len(tag.data) for tag in tags) > MAX_BYTES:
        raise ValueError(f"its tags are past the limit of {MAX_BYTES} bytes")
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


def overwrite(info: dict[str, Any], tag: Tag, values: Sequence[float]) -> None:
    """Overwrite a tag of `info["exif"]` in place.

    Moving tags would break a maker note's offsets.
    """
    data, block = Tag.of(tag.kind, values, tag.order).data, bytearray(bare(info["exif"]))
    block[tag.at : tag.at + len(data)] = data
    info["exif"] = PREFIX + bytes(block)


def reset_orientation(info: dict[str, Any]) -> None:
    """Correct the metadata of pixels that have been turned upright."""
    if orientation_of(info) >= _FIRST_SIDEWAYS and "dpi" in info:
        info["dpi"] = info["dpi"][::-1]
    if "xmp" in info:
        info["xmp"] = _XMP_ORIENTATION.sub(lambda match: match[0][:-1] + b"1", info["xmp"])
    tag = tags_of(info.get("exif", b"")).get(Base.Orientation)
    if isinstance(tag, Tag) and tag.numbers():
        overwrite(info, tag, [1])


def dpi_of(tags: Tree) -> tuple[float, float] | None:
    """Return the resolution that tags give in inches or centimetres."""
    across, down = (number(tags, tag, 0) for tag in RESOLUTION[:2])
    scale = {_INCH: 1, _CENTIMETRE: 2.54}.get(number(tags, Base.ResolutionUnit, _INCH))
    if scale and all(0 < part < 2**32 for part in (across, down)):
        return across * scale, down * scale
    return None


def is_georeferenced(info: Mapping[str, Any]) -> bool:
    """Return whether GeoTIFF tags place the image on the earth."""
    return bool(tags_of(info.get("exif", b"")).keys() & {TIE_POINTS, TRANSFORMATION, RPC})


def has_own_look(info: Mapping[str, Any]) -> bool:
    """Tell whether tags define how samples are displayed, by min-is-white or a colour table."""
    tags = tags_of(info.get("exif", b""))
    colour = number(tags, Base.PhotometricInterpretation)
    return colour == _WHITE_IS_ZERO or (colour is not None and Base.ColorMap in tags)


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
    return isinstance(tag, Tag) and tag.kind in ifd.PLAIN_KINDS


def _plain(tree: Tree, wanted: tuple[int, ...]) -> dict[int, Tag | Tree]:
    return {tag: tree[tag] for tag in wanted if is_plain(tree.get(tag))}
