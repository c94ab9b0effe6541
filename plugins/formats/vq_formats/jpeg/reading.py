"""Lists the segments of a JPEG, and the images that follow it."""

import contextlib
import re
import struct
from collections import defaultdict
from collections.abc import Iterator

from PIL import UnidentifiedImageError

from vqcore import LossKind
from vqcore.metadata import exif
from vqcore.metadata.ifd import Directories

from ..inventory import Inventory, shown
from ..pillow import read_with_pillow

APP0, APP1, APP2, APP13, APP14, COMMENT = 0xE0, 0xE1, 0xE2, 0xED, 0xEE, 0xFE
XMP, PHOTOSHOP = b"http://ns.adobe.com/xap/1.0/\0", b"Photoshop 3.0\0"
_END, _START_OF_SCAN = 0xD9, 0xDA
_STARTS_OF_FRAMES = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}
# In a scan, 0xFF before 0 is data. Restart markers, 1 and a repeated start have no length.
_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
_PREFIXES = (
    (APP0, b"JFIF\0", "jfif"),
    (APP0, b"JFXX\0", "thumbnail"),
    (APP0, b"AVI1", "structure"),
    (APP1, exif.PREFIX, "exif"),
    (APP1, XMP, "xmp"),
    # Flickr's servers damage the name in this way.
    (APP1, b"XMP\0://ns.adobe.com/xap/1.0/\0", "xmp"),
    (APP1, b"http://ns.adobe.com/xmp/extension/\0", "extended xmp"),
    (APP2, b"ICC_PROFILE\0", "icc"),
    (APP2, b"MPF\0", "index"),
    (APP13, PHOTOSHOP, "photoshop"),
    (APP14, b"Adobe", "structure"),
    (COMMENT, b"", "comment"),
)
# The starts of segments that hold samples: a thermal camera's, and JPEG XT's further bits.
_SAMPLES = ((APP1, b"FLIR\0"), (0xEB, b"HDR_RI"))
# Photoshop's "Save for Web" notes its quality setting.
_ONLY_QUALITY = re.compile(rb"Ducky\0\x01\0\x04.{4}\0*", re.DOTALL)
_GAIN_MAP = re.compile(rb"hdr-gain-map|HDRGainMap|hdrgainmap|urn:iso:std:iso:ts:21496")
_PICTURES_IN_XMP = re.compile(rb"G(Depth|Image):Data")
_INDEX_ENTRIES = 0xB002
_PREVIEW_TYPES = range(0x010001, 0x010006)


def read(data: bytes) -> Inventory:
    """List what a JPEG holds."""
    contents, parts, end = Inventory(), defaultdict(list), len(data)
    summary = "a JPEG whose header is missing or damaged"
    for marker, start, body in _segments(data, contents):
        if marker == _END:
            end = start
        elif name_and_prefix := _known(marker, body):
            parts[name_and_prefix[0]].append(body[len(name_and_prefix[1]) :])
        elif marker in _STARTS_OF_FRAMES and len(body) >= 6:
            bits, height, width, bands = struct.unpack_from(">BHHB", body)
            summary = f"a JPEG of {width}x{height} and {bands}x{bits} bits a pixel"
        elif not 0xC0 <= marker < APP0:
            _lose_segment(contents, marker, body)
    _carry_exif(contents, parts["exif"])
    _carry_profile(contents, parts["icc"])
    _carry_resolution(contents, parts["jfif"])
    for packet in parts["xmp"]:
        contents.carry("xmp", packet)
    contents.carry_comments(parts["comment"])
    contents.carry_resources(b"".join(parts["photoshop"]))
    _lose_extended_xmp(contents, parts["extended xmp"])
    if parts["thumbnail"] or any(body[9:] and body[7] for body in parts["jfif"]):
        contents.lose(LossKind.PREVIEW, "its JFIF thumbnail")
    _lose_further_pictures(contents, parts["index"], data[end:])
    try:
        read_with_pillow(contents, data, "JPEG", indices=[0])
    except UnidentifiedImageError as error:
        raise ValueError(f"it is {summary}, which Pillow does not read") from error
    return contents


def _segments(data: bytes, contents: Inventory) -> Iterator[tuple[int, int, bytes]]:
    """Yield each marker, the offset after it and its content, up to the end of the image."""
    at, in_scan = 2, False
    while match := _MARKER.search(data, at):
        marker, start = match[1][0], match.end()
        if not in_scan and data[at : match.start()].strip(b"\0\xff"):
            contents.lose(LossKind.METADATA, "stray bytes between its segments")
        size = 0 if marker == _END else max(int.from_bytes(data[start : start + 2]), 2)
        at, in_scan = start + size, marker == _START_OF_SCAN
        yield marker, start, data[start + 2 : at]
        if marker == _END:
            return


def _known(marker: int, body: bytes) -> tuple[str, bytes] | None:
    for known, prefix, name in _PREFIXES:
        if marker == known and body.startswith(prefix):
            return name, prefix
    return None


def _lose_segment(contents: Inventory, marker: int, body: bytes) -> None:
    # Cameras pad their headers with segments of zeros.
    if not body.strip(b"\0") or _ONLY_QUALITY.fullmatch(body):
        return
    place = f"APP{marker - APP0}" if APP0 <= marker < APP0 + 16 else f"{marker:#x}"
    label = re.match(rb"[ -~]*", body)
    what = f"its {place} segment {shown(label[0]) if label and label[0] else 'without a name'}"
    if any(marker == known and body.startswith(prefix) for known, prefix in _SAMPLES):
        contents.lose(LossKind.PICTURES, f"the samples in {what}")
    else:
        contents.lose(LossKind.METADATA, what)


def _carry_exif(contents: Inventory, bodies: list[bytes]) -> None:
    """A segment continues the one before, unless it starts a block of its own."""
    blocks: list[list[bytes]] = []
    for body in bodies:
        if not blocks or body.startswith((b"II*\0", b"MM\0*")):
            blocks.append([exif.PREFIX])
        blocks[-1].append(body)
    for block in blocks:
        contents.carry("exif", b"".join(block))


def _carry_profile(contents: Inventory, bodies: list[bytes]) -> None:
    """Each piece starts with its number and the count of pieces."""
    pieces = sorted({body for body in bodies if len(body) > 2})
    if pieces and pieces[0][1] != len(pieces):
        contents.lose(LossKind.COLOUR, "its ICC profile, whose pieces do not fit together")
    else:
        contents.carry("icc_profile", b"".join(piece[2:] for piece in pieces))


def _carry_resolution(contents: Inventory, headers: list[bytes]) -> None:
    unit, across, down = 0, 1, 1
    if headers and len(headers[0]) >= 7:
        unit, across, down = struct.unpack_from(">BHH", headers[0], 2)
    if unit in (1, 2) and across and down:
        scale = 2.54 if unit == 2 else 1
        contents.carry("dpi", (across * scale, down * scale))
    elif dpi := exif.dpi_of(exif.tags_of(contents.info.get("exif", b""))):
        contents.carry("dpi", dpi)
    elif across and down and across != down:
        contents.lose(LossKind.SHAPE, f"its pixel aspect ratio of {down}:{across}")


def _lose_extended_xmp(contents: Inventory, bodies: list[bytes]) -> None:
    # Each piece starts with a digest, the whole length and its own offset.
    packet = b"".join(body[40:] for body in bodies)
    if _PICTURES_IN_XMP.search(packet):
        contents.lose(LossKind.PICTURES, "the depth map or second picture in its extended XMP")
    elif bodies:
        contents.lose(LossKind.METADATA, "its extended XMP")


def _lose_further_pictures(contents: Inventory, indexes: list[bytes], rest: bytes) -> None:
    """Account for what follows the image, which a multi-picture index may describe."""
    entries = _index_entries(indexes[0])[1:] if indexes and b"\xff\xd8\xff" in rest else []
    is_hdr = _GAIN_MAP.search(contents.info.get("xmp", b"")) or _GAIN_MAP.search(rest)
    for kind, size in entries:
        start = rest.find(b"\xff\xd8\xff")
        if start < 0:
            break
        contents.lose_trailer(rest[:start])
        rest = rest[start + max(size, 1) :]
        if kind in _PREVIEW_TYPES:
            contents.lose(LossKind.PREVIEW, "the preview that follows it (MPF)")
        elif is_hdr:
            contents.lose(LossKind.GAIN_MAP, "its HDR gain map")
        else:
            contents.lose(
                LossKind.PICTURES, f"all but the first of its {len(entries) + 1} frames (MPF)"
            )
    if is_hdr and not entries and b"\xff\xd8\xff" in rest:
        contents.lose(LossKind.GAIN_MAP, "its HDR gain map")
    contents.lose_trailer(rest)


def _index_entries(index: bytes) -> list[tuple[int, int]]:
    """Return the type and the size of each image."""
    with contextlib.suppress(ValueError, KeyError, struct.error):
        table = next(Directories(index).pages(), {})[_INDEX_ENTRIES]
        rows = struct.iter_unpack(f"{table.order}II8x", table.data)
        return [(flags & 0xFFFFFF, size) for flags, size in rows]
    return []
