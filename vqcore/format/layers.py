"""The frames and layers of a `.vqi` file, which follow its header."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..errors import FormatError
from ..geometry import Rect
from . import limits, tags, wire

# The bits of a layer's first byte. Its lower bits have other meanings in an update.
_MORE_LAYERS, _IS_UPDATE = 0x40, 0x80
_COLOUR_MASK, _HAS_MODEL, _HAS_ENTROPY = 0x0F, 0x10, 0x20
_HAS_AREA, _IS_PREDICTED, _HAS_CODING, _RESERVED_UPDATE_BITS = 0x01, 0x02, 0x04, 0x38


class Coding(NamedTuple):
    """How a layer is coded."""

    codec: str
    codec_version: int = 1
    entropy: str | None = None
    entropy_version: int = 0
    colour: int = 0
    model_id: str | None = None


class Update(NamedTuple):
    """Says that a layer is the previous frame's, but for one rectangle, which its payload holds."""

    area: Rect
    is_predicted: bool = False
    """Whether the codec needs the previous frame's pixels in `area` to decode the payload."""


REPEAT = Update(Rect(0, 0, 0, 0))
"""The update of a layer that has not changed. Its payload is empty."""


class Layer(NamedTuple):
    """The colour of a frame, or its alpha."""

    coding: Coding
    payload: bytes
    update: Update | None = None
    """None for a key layer, which needs no other frame."""


class CodedFrame(NamedTuple):
    """One image, shown for `duration` milliseconds."""

    layers: tuple[Layer, ...]
    duration: int = 0


def write_frames(frames: Sequence[CodedFrame]) -> Iterator[bytes]:
    """Yield the bytes of all layers, in pieces."""
    for index, frame in enumerate(frames):
        for place, layer in enumerate(frame.layers):
            more = place + 1 < len(frame.layers)
            if layer.update is None:
                yield _write_coding(layer.coding, more)
            else:
                yield _write_update(layer, frames[index - 1].layers[place].coding, more)
            if layer.update != REPEAT and (more or index + 1 < len(frames)):
                yield wire.number(len(layer.payload))
            yield layer.payload


def _write_coding(coding: Coding, more: bool) -> bytes:
    flags = coding.colour | (_MORE_LAYERS if more else 0)
    rest = tags.write(coding.codec, coding.codec_version)
    if coding.entropy:
        flags |= _HAS_ENTROPY
        rest += tags.write(coding.entropy, coding.entropy_version)
    if coding.model_id:
        flags |= _HAS_MODEL
        rest += bytes.fromhex(coding.model_id)
    return bytes([flags]) + rest


def _write_update(layer: Layer, last_coding: Coding, more: bool) -> bytes:
    assert layer.update is not None
    flags = _IS_UPDATE | (_MORE_LAYERS if more else 0)
    if layer.update == REPEAT:
        return bytes([flags])
    area, is_predicted = layer.update
    flags |= _HAS_AREA | (_IS_PREDICTED if is_predicted else 0)
    rest = b"".join(map(wire.number, (area.left, area.top, area.width, area.height)))
    if layer.coding != last_coding:
        flags |= _HAS_CODING
        rest += _write_coding(layer.coding, more=False)
    return bytes([flags]) + rest


class LayerHead(NamedTuple):
    """What comes before a layer's payload."""

    coding: Coding
    update: Update | None
    more: bool
    """Whether the frame has another layer."""


def read_head(
    reader: wire.ByteReader, size: tuple[int, int], last_coding: Coding | None = None
) -> LayerHead:
    """Read up to a layer's payload. `size` is the frame's width and height.

    `last_coding` is that of the same layer in the previous frame, if there is one.
    """
    flags = reader.byte()
    more = bool(flags & _MORE_LAYERS)
    if not flags & _IS_UPDATE:
        return LayerHead(_read_coding(reader, flags), None, more)
    is_repeat = not flags & _HAS_AREA
    unused = _RESERVED_UPDATE_BITS | (_IS_PREDICTED | _HAS_CODING if is_repeat else 0)
    if flags & unused or last_coding is None:
        raise too_new(f"the layer byte {flags:#x}")
    if is_repeat:
        return LayerHead(last_coding, REPEAT, more)
    update = Update(_read_area(reader, *size), bool(flags & _IS_PREDICTED))
    if not flags & _HAS_CODING:
        return LayerHead(last_coding, update, more)
    if (flags := reader.byte()) & (_IS_UPDATE | _MORE_LAYERS):
        raise too_new(f"the layer byte {flags:#x}")
    return LayerHead(_read_coding(reader, flags), update, more)


def _read_area(reader: wire.ByteReader, width: int, height: int) -> Rect:
    left = reader.number("an update's left edge", 0, width - 1)
    top = reader.number("an update's top edge", 0, height - 1)
    columns = reader.number("an update's width", 1, width - left)
    rows = reader.number("an update's height", 1, height - top)
    return Rect(top, left, rows, columns)


def _read_coding(reader: wire.ByteReader, flags: int) -> Coding:
    codec, codec_version = tags.read(reader)
    entropy, entropy_version = tags.read(reader) if flags & _HAS_ENTROPY else (None, 0)
    model_id = reader.take(limits.MODEL_ID_BYTES).hex() if flags & _HAS_MODEL else None
    colour = flags & _COLOUR_MASK
    return Coding(codec, codec_version, entropy, entropy_version, colour, model_id)


def too_new(what: str) -> FormatError:
    """Return the error for something that only a later version could have written."""
    return FormatError(f"the .vqi file has {what}: it is damaged, or needs an upgrade of vqcore")
