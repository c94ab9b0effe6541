"""Lists the blocks of a GIF."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PIL import Image

from vqcore import Array, FileFrame, LossKind

from ..canvas import Disposal, Patch, draw
from ..inventory import Inventory, shown
from ..pillow import decoded

CONTROL, COMMENT, APPLICATION = 0xF9, 0xFE, 0xFF
LOOP, XMP, ICC = b"NETSCAPE2.0", b"XMP DataXMP", b"ICCRGBG1012"
XMP_TRAILER = bytes([1, *range(255, -1, -1), 0])
"""GIF stores XMP without sub-blocks. This trailer leads a reader that expects them to the end."""
RESTORE_BACKGROUND = 2
_DISPOSALS = {RESTORE_BACKGROUND: Disposal.CLEAR, 3: Disposal.UNDO, 4: Disposal.UNDO}
"""Some old programs write 4 for disposal method 3, and browsers accept that."""
_GREYS = bytes(at // 3 for at in range(768))
_PLAIN_TEXT, _IMAGE, _END, _STRAY = 0x01, -1, -2, -3
_HEADER_SIZE, _DESCRIPTOR_SIZE, _SQUARE = 13, 10, (0, 49)
_OF_TABLE, _INTERLACED = 0x87, 0x40
_START = re.compile(rb"[!,;]")
_GAMMA = re.compile(rb"gamma=(\d{1,9}(\.\d+)?)")


class _Block(NamedTuple):
    label: int
    body: bytes
    """The block's sub-blocks with their length bytes. For the trailer, the rest of the file."""


class _GifFrame(NamedTuple):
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
    def box(self) -> tuple[int, int, int, int]:
        left, top, width, height = struct.unpack_from("<4H", self.image, 1)
        return left, top, left + width, top + height

    @property
    def own_table(self) -> bytes:
        size = _table_size(self.image[_DESCRIPTOR_SIZE - 1])
        return self.image[_DESCRIPTOR_SIZE : _DESCRIPTOR_SIZE + size]


def read(data: bytes) -> Inventory:
    """List what a GIF holds."""
    if len(data) < _HEADER_SIZE:
        raise ValueError("its header is cut short")
    contents, comments, blocks = Inventory(mode="RGB"), [], list(_blocks(data))
    if not (frames := list(_frames(blocks))):
        raise ValueError("it has no image")
    for label, body in blocks:
        if label == COMMENT:
            comments.append(_joined(body))
        elif label == APPLICATION:
            _read_application(contents, body, is_animated=len(frames) > 1)
        elif label == _END:
            contents.lose_trailer(body)
        elif label == _PLAIN_TEXT:
            contents.lose(LossKind.PICTURES, "the plain text that is drawn over it")
        elif label == _STRAY:
            contents.lose(LossKind.METADATA, "stray bytes between its blocks")
        elif label not in (_IMAGE, CONTROL):
            contents.lose(LossKind.METADATA, f"its extension block {label:#04x}")
    contents.carry_comments(comments)
    if data[12] not in _SQUARE:
        contents.lose(LossKind.SHAPE, f"its pixel aspect ratio of {data[12] + 15}:64")
    # Browsers widen the canvas for the first frame, and cut off any other.
    width, height = map(max, struct.unpack_from("<HH", data, 6), frames[0].box[2:])
    if any(frame.box[2] > width or frame.box[3] > height for frame in frames):
        contents.lose(LossKind.PICTURES, "the parts of its frames that lie outside its canvas")
    if blocks[-1].label not in (_END, _IMAGE):
        contents.lose(LossKind.PAGES, "any frames after the place where it is cut off")
    contents.shape, contents.frame_count = (height, width), len(frames)
    contents.frames = lambda: _drawn(data, frames, width, height)
    return contents


def _drawn(data: bytes, frames: list[_GifFrame], width: int, height: int) -> Iterator[FileFrame]:
    """Yield each frame in the simplest mode that holds it. A plain still keeps its palette."""
    patches = (_patch(data, frame) for frame in frames)
    first = frames[0]
    if len(frames) == 1 and (first.box == (0, 0, width, height) or first.has_clear_index):
        yield FileFrame(_still(next(patches), (width, height)))
        return

    def decode(patch: Patch) -> Array:
        left, top, _, _ = patch.box
        return np.asarray(decoded(patch.file, "GIF").convert("RGBA"))[
            : height - top, : width - left
        ]

    def over(under: Array, pixels: Array) -> Array:
        return np.where(pixels[..., 3:] > 0, pixels, under)

    is_grey = all(_GREYS.startswith(frame.own_table or _shared_table(data)) for frame in frames)
    for pixels, duration in draw(np.empty((height, width, 4), np.uint8), patches, decode, over):
        image = Image.fromarray(pixels)
        if not first.has_clear_index and pixels[..., 3].all():
            image = image.convert("L" if is_grey else "RGB")
        yield FileFrame(image, duration)


def _still(patch: Patch, size: tuple[int, int]) -> Image.Image:
    """Return a lone frame with its palette. Any canvas around it gets its transparent index."""
    image = decoded(patch.file, "GIF")
    whole = image.resize(size, Image.Resampling.NEAREST)
    whole.paste(image.info.get("transparency", 0), (0, 0, *size))
    whole.paste(image, patch.box[:2])
    return whole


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


def _read_application(contents: Inventory, body: bytes, is_animated: bool) -> None:
    name, content = body[1:12], _joined(body)[11:]
    if name in (LOOP, b"ANIMEXTS1.0"):
        # GIF counts the repeats after the first play. Sub-block 2 is a hint for buffering.
        if is_animated and content[:1] == b"\1":
            repeats = int.from_bytes(content[1:3], "little")
            contents.carry_plays(repeats + 1 if repeats else 0)
    elif name == XMP:
        contents.carry("xmp", body[12 : -len(XMP_TRAILER)] if XMP_TRAILER in body else content)
    elif name == ICC:
        contents.carry("icc_profile", content)
    elif name == b"ImageMagick" and (gamma := _GAMMA.fullmatch(content)):
        contents.carry("gamma", float(gamma[1]) or None)
    elif name == b"MGK8BIM0000":
        contents.carry_resources(content)
    elif name == b"MGKIPTC0000":
        contents.carry_iptc(content)
    else:
        contents.lose(LossKind.METADATA, f"its application block {shown(name)}")


def _frames(blocks: list[_Block]) -> Iterator[_GifFrame]:
    control = b""
    for label, body in blocks:
        if label == CONTROL:
            control = _joined(body)[:4]
        elif label == _IMAGE:
            yield _GifFrame(control.ljust(4, b"\0"), body)
            control = b""


def _patch(data: bytes, frame: _GifFrame) -> Patch:
    """Return a frame as a GIF of its own, whose only table is the one that the frame uses."""
    size, flags = frame.image[5:9], frame.image[_DESCRIPTOR_SIZE - 1]
    table = frame.own_table or _shared_table(data)
    screen = size + bytes([(flags if frame.own_table else data[10]) & _OF_TABLE, 0, 0]) + table
    control = b"!" + bytes([CONTROL, 4, frame.control[0] & 1, 0, 0, frame.control[3], 0])
    codes = frame.image[_DESCRIPTOR_SIZE + len(frame.own_table) :]
    descriptor = b"," + bytes(4) + size + bytes([flags & _INTERLACED])
    duration = 10 * int.from_bytes(frame.control[1:3], "little")
    disposal = _DISPOSALS.get(frame.disposal, Disposal.KEEP)
    file = b"GIF89a" + screen + control + descriptor + codes + b";"
    hidden = table[3 * frame.control[3] :][:3] if frame.has_clear_index else b""
    return Patch(file, frame.box, duration, disposal, True, tuple(hidden.ljust(4, b"\0")))
