"""Lists the blocks of a GIF."""

import itertools
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from ..losses import Kind
from .canvas import Disposal, Patch, draw
from .inventory import Inventory, shown

CONTROL, COMMENT, APPLICATION = 0xF9, 0xFE, 0xFF
LOOP, XMP, ICC = b"NETSCAPE2.0", b"XMP DataXMP", b"ICCRGBG1012"
XMP_TRAILER = bytes([1, *range(255, -1, -1), 0])
"""XMP is not cut into sub-blocks. A reader that takes it for them is led by this to its end."""
RESTORE_BACKGROUND = 2
_DISPOSALS = {RESTORE_BACKGROUND: Disposal.CLEAR, 3: Disposal.UNDO}
_GREYS = bytes(at // 3 for at in range(768))
_PLAIN_TEXT, _IMAGE, _END, _STRAY = 0x01, -1, -2, -3
_HEADER_SIZE, _DESCRIPTOR_SIZE, _SQUARE = 13, 10, (0, 49)
_START = re.compile(rb"[!,;]")
_GAMMA = re.compile(rb"gamma=(\d{1,9}(\.\d+)?)")


class _Block(NamedTuple):
    label: int
    body: bytes
    """Its sub-blocks with their lengths, or for the end all that follows."""


class _Frame(NamedTuple):
    control: bytes
    """The four bytes of its graphic control extension."""
    image: bytes

    @property
    def disposal(self) -> int:
        return (self.control[0] >> 2) & 7

    @property
    def has_clear_index(self) -> bool:
        return bool(self.control[0] & 1)

    @property
    def own_table(self) -> bytes:
        size = _table_size(self.image[_DESCRIPTOR_SIZE - 1])
        return self.image[_DESCRIPTOR_SIZE : _DESCRIPTOR_SIZE + size]


def take_inventory(data: bytes) -> Inventory:
    """List what a GIF holds."""
    found, comments, blocks = Inventory(data), [], list(_blocks(data))
    frames = list(_frames(blocks))
    for label, body in blocks:
        if label == COMMENT:
            comments.append(_joined(body))
        elif label == APPLICATION:
            _read_application(found, body, is_animated=len(frames) > 1)
        elif label == _END:
            found.lose_trailer(body)
        elif label == _PLAIN_TEXT:
            found.lose(Kind.PICTURES, "the plain text that is drawn over it")
        elif label == _STRAY:
            found.lose(Kind.METADATA, "stray bytes between its blocks")
        elif label not in (_IMAGE, CONTROL):
            found.lose(Kind.METADATA, f"its extension block {label:#04x}")
    found.frames = range(max(len(frames), 1))
    found.carry_comments(comments)
    if data[12] not in _SQUARE:
        found.lose(Kind.SHAPE, f"its pixel aspect ratio of {data[12] + 15}:64")
    if _is_misread(frames, _shared_table(data)):
        size = struct.unpack_from("<HH", data, 6)
        found.compose = lambda: draw(size, (_patch(data, frame) for frame in frames))
    return found


def _blocks(data: bytes) -> Iterator[_Block]:
    at = _HEADER_SIZE + _table_size(data[10])
    while at < len(data):
        if data[at] == ord(";"):
            yield _Block(_END, data[at + 1 :])
            return
        if data[at] == ord("!") and at + 1 < len(data):
            end = _end_of_sub_blocks(data, at + 2)
            yield _Block(data[at + 1], data[at + 2 : end])
        elif data[at] == ord(",") and at + _DESCRIPTOR_SIZE <= len(data):
            codes = at + _DESCRIPTOR_SIZE + _table_size(data[at + _DESCRIPTOR_SIZE - 1])
            end = _end_of_sub_blocks(data, codes + 1)
            yield _Block(_IMAGE, data[at:end])
        else:
            following = _START.search(data, at + 1)
            end = following.start() if following else len(data)
            if data[at:end].strip(b"\0"):
                yield _Block(_STRAY, b"")
        at = end


def _shared_table(data: bytes) -> bytes:
    return data[_HEADER_SIZE : _HEADER_SIZE + _table_size(data[10])]


def _table_size(flags: int) -> int:
    return 3 << ((flags & 7) + 1) if flags & 0x80 else 0


def _end_of_sub_blocks(data: bytes, at: int) -> int:
    while at < len(data) and data[at]:
        at += data[at] + 1
    return at + 1


def _joined(body: bytes) -> bytes:
    """Return the content of sub-blocks."""
    parts, at = [], 0
    while at < len(body):
        parts.append(body[at + 1 : at + 1 + body[at]])
        at += body[at] + 1
    return b"".join(parts)


def _read_application(found: Inventory, body: bytes, is_animated: bool) -> None:
    name, content = body[1:12], _joined(body)[11:]
    if name in (LOOP, b"ANIMEXTS1.0"):
        # GIF counts the repeats after the first play. Sub-block 2 is a hint for buffering.
        if is_animated and content[:1] == b"\1":
            repeats = int.from_bytes(content[1:3], "little")
            found.carry_plays(repeats + 1 if repeats else 0)
    elif name == XMP:
        found.carry("xmp", body[12 : -len(XMP_TRAILER)] if XMP_TRAILER in body else content)
    elif name == ICC:
        found.carry("icc_profile", content)
    elif name == b"ImageMagick" and (gamma := _GAMMA.fullmatch(content)):
        found.carry("gamma", float(gamma[1]) or None)
    elif name == b"MGK8BIM0000":
        found.carry_resources(content)
    elif name == b"MGKIPTC0000":
        found.carry_iptc(content)
    else:
        found.lose(Kind.METADATA, f"its application block {shown(name)}")


def _frames(blocks: list[_Block]) -> Iterator[_Frame]:
    control = b""
    for label, body in blocks:
        if label == CONTROL:
            control = _joined(body)[:4]
        elif label == _IMAGE:
            yield _Frame(control.ljust(4, b"\0"), body)
            control = b""


def _is_misread(frames: list[_Frame], shared_table: bytes) -> bool:
    """Return whether Pillow would lose transparency or colour, since it goes by the first frame."""
    is_grey = [_GREYS.startswith(frame.own_table or shared_table) for frame in frames]
    if is_grey and is_grey[0] and not all(is_grey):
        return True
    return any(
        before.disposal == RESTORE_BACKGROUND
        and after.has_clear_index
        and not (before.has_clear_index and frames[0].has_clear_index)
        for before, after in itertools.pairwise(frames)
    )


def _patch(data: bytes, frame: _Frame) -> Patch:
    left, top, width, height = struct.unpack_from("<4H", frame.image, 1)
    screen = frame.image[5:9] + data[10:_HEADER_SIZE] + _shared_table(data)
    control = b"!" + bytes([CONTROL, 4]) + frame.control + b"\0"
    file = b"GIF89a" + screen + control + b"," + bytes(4) + frame.image[5:] + b";"
    duration = 10 * int.from_bytes(frame.control[1:3], "little")
    disposal = _DISPOSALS.get(frame.disposal, Disposal.KEEP)
    return Patch(file, (left, top, left + width, top + height), duration, disposal)
