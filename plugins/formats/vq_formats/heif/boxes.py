"""Lists the boxes, items and tracks of a HEIF file, be it AVIF or HEIC."""

import struct
from collections import defaultdict
from collections.abc import Iterator

from vqcore import LossKind

from ..inventory import Inventory, shown

Boxes = dict[bytes, list[memoryview]]
"""The content of a file's boxes, by their names."""
_UNSPECIFIED = 2
_SRGB_PRIMARIES, _SRGB_TRANSFER = 1, 13
_ALPHA = (b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha", b"urn:mpeg:hevc:2015:auxid:1")
# The boxes that hold others, and the size of the fields that come before those.
_PARENTS = {
    **dict.fromkeys((b"iprp", b"ipco", b"moov", b"trak", b"edts", b"mdia", b"minf", b"stbl"), 0),
    **{b"meta": 4, b"stsd": 8, b"av01": 78},
}
_STRUCTURE = {
    *(b"ftyp", b"mdat", b"free", b"skip", b"hdlr", b"pitm", b"iloc", b"iinf", b"iref", b"idat"),
    *(b"dinf", b"grpl", b"ipma", b"ispe", b"pixi", b"auxC", b"irot", b"imir", b"a1op", b"a1lx"),
    *(b"lsel", b"mvhd", b"tkhd", b"tref", b"elst", b"mdhd", b"vmhd", b"stco", b"co64", b"stsc"),
    *(b"stsz", b"stss", b"stts", b"sdtp", b"ctts", b"sgpd", b"sbgp", b"ccst", b"auxi", b"btrt"),
    *(b"fiel", b"av1C", b"hvcC", b"colr", b"clap", *_PARENTS),
}
_PICTURE_ITEMS = (b"av01", b"grid", b"iovl", b"iden", b"hvc1", b"jpeg", b"sato")
_DEEPEST, _LONGEST_FILE_TYPE = 8, 256


def each_box(view: memoryview, depth: int = 0) -> Iterator[tuple[bytes, memoryview]]:
    """Yield the name and the content of the boxes at every level, each before those in it."""
    at = 0
    while at + 8 <= len(view):
        (size, name), start = struct.unpack_from(">I4s", view, at), at + 8
        if size == 1:
            size, start = int.from_bytes(view[start : start + 8]), start + 8
        end = max(at + size, start) if size else len(view)
        yield name, view[start:end]
        if name in _PARENTS and depth < _DEEPEST:
            yield from each_box(view[start + _PARENTS[name] : end], depth + 1)
        at = end


def brands(data: bytes) -> set[bytes]:
    """Return the brands that a file's first box names."""
    end = min(int.from_bytes(data[:4]), _LONGEST_FILE_TYPE) if data[4:8] == b"ftyp" else 0
    return {data[at : at + 4] for at in range(8, end, 4)}


def account_for(contents: Inventory, data: bytes) -> Boxes:
    """Report the boxes and items that neither AVIF's reader nor HEIC's carries."""
    boxes: Boxes = defaultdict(list)
    for name, body in each_box(memoryview(data)):
        boxes[name].append(body)
        _read_box(contents, name, body)
    if boxes[b"iinf"] and boxes[b"pitm"]:
        _read_items(contents, boxes)
    if len(boxes[b"ftyp"]) > 1:
        contents.lose(LossKind.PICTURES, "the video or picture that follows it")
    return boxes


def duration_field(name: bytes, header: memoryview) -> slice:
    """Return where the duration lies in a `tkhd` or an `mvhd` box."""
    width = 8 if header[0] else 4
    start = 2 * width + (12 if name == b"tkhd" else 8)
    return slice(start, start + width)


def play_duration(edits: memoryview) -> int:
    """Return the duration of one play, from an `elst` box."""
    return int.from_bytes(edits[8:16] if edits[0] else edits[8:12])


def _read_box(contents: Inventory, name: bytes, body: memoryview) -> None:
    if name == b"pasp":
        if body[:4] != body[4:8]:
            contents.lose(LossKind.SHAPE, "its pixel aspect ratio")
    elif name in (b"clli", b"mdcv"):
        if any(body):
            contents.lose(LossKind.COLOUR, f"its HDR light levels {shown(name)}")
    elif name == b"mpvd":
        contents.lose(LossKind.PICTURES, "the video of its motion photo")
    elif name in (b"auxC", b"auxi") and not bytes(body[4:]).startswith(_ALPHA):
        contents.lose(LossKind.PICTURES, "its auxiliary picture, such as a depth map or a gain map")
    elif name not in _STRUCTURE and name.strip(b"\0"):
        contents.lose(LossKind.METADATA, f"its box {shown(name)}")


def carry_colour_space(contents: Inventory, primaries: int, transfer: int) -> None:
    """Keep the primaries and the transfer function, unless they are those of sRGB."""
    is_srgb = primaries in (_SRGB_PRIMARIES, _UNSPECIFIED)
    if not (is_srgb and transfer in (_SRGB_TRANSFER, _UNSPECIFIED)):
        # The pixels become RGB of full range, whatever their matrix was.
        contents.carry("cicp", (primaries & 0xFF, transfer & 0xFF, 0, 1))


def _read_items(contents: Inventory, boxes: Boxes) -> None:
    """Report the items that are no part of the main image."""
    links = list(_references(boxes[b"iref"][0])) if boxes[b"iref"] else []
    main = {int.from_bytes(boxes[b"pitm"][0][4:])}
    previews = {source for name, source, _ in links if name == b"thmb"}
    for parts in (main, previews):
        parts |= {source for name, source, target in links if name == b"auxl" and target in parts}
        parts |= {target for name, source, target in links if name == b"dimg" and source in parts}
        # A grid's alpha may be kept tile by tile.
        parts |= {source for name, source, target in links if name == b"auxl" and target in parts}
    items = list(_items(boxes[b"iinf"][0]))
    has_gain_map = any(kind == b"tmap" for _, kind, _ in items)
    seen = set()
    for item, kind, rest in items:
        is_carried = kind == b"Exif" or (kind == b"mime" and b"application/rdf+xml" in rest)
        if item in main or (is_carried and kind not in seen):
            seen.add(kind)
        elif item in previews:
            contents.lose(LossKind.PREVIEW, "its thumbnail")
        elif has_gain_map and kind in (b"tmap", *_PICTURE_ITEMS):
            contents.lose(LossKind.GAIN_MAP, "its HDR gain map")
        elif kind in _PICTURE_ITEMS:
            contents.lose(LossKind.PICTURES, "the pictures beside its main one")
        else:
            contents.lose(LossKind.METADATA, f"its item {shown(kind)}")


def _references(body: memoryview) -> Iterator[tuple[bytes, int, int]]:
    """Yield the type of each link in an `iref` box, and the items that it leads from and to."""
    code = "I" if body[0] else "H"
    for name, link in each_box(body[4:], depth=_DEEPEST):
        source, count = struct.unpack_from(f">{code}H", link)
        for target in struct.unpack_from(f">{code}H{count}{code}", link)[2:]:
            yield name, source, target


def _items(body: memoryview) -> Iterator[tuple[int, bytes, bytes]]:
    """Yield the number, the type and the remaining fields of each item in an `iinf` box."""
    for _, entry in each_box(body[8:] if body[0] else body[6:], depth=_DEEPEST):
        layout = ">4xI2x4s" if entry[0] > 2 else ">4xH2x4s"
        item, kind = struct.unpack_from(layout, entry)
        yield item, kind, bytes(entry[struct.calcsize(layout) :])


def plays(boxes: Boxes) -> int:
    """Return the loop count, which is the track's duration divided by that of one play."""
    if not boxes[b"elst"]:
        return 0
    edits, header = boxes[b"elst"][0], boxes[b"tkhd"][0]
    if not edits[3] & 1:
        return 1
    whole, one = header[duration_field(b"tkhd", header)], play_duration(edits)
    is_endless = not one or not bytes(whole).strip(b"\xff")
    return 0 if is_endless else -(-int.from_bytes(whole) // one)
