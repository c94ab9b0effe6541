"""Checks a `.vqi` file against its header, and splits it into frames and a preview."""

import contextlib
from collections.abc import Iterator
from typing import IO

from ..errors import FormatError
from . import originals, wire
from .header import (
    BOUND_CHUNK,
    FILE,
    PREVIEW_CHUNK,
    SAMPLE_MAP_CHUNK,
    STACK_CHUNK,
    Header,
    parse_header,
)
from .layers import REPEAT, CodedFrame, Layer, LayerHead, read_head, too_new
from .modes import WITHOUT_ALPHA

_MOST_PLANES = 6
_SMALL_FILE = 1 << 20


def read_start(stream: IO[bytes], size: int) -> bytes:
    """Read a stream's first `size` bytes, or all that it has."""
    if size > _SMALL_FILE:
        # `read` allocates the whole size first, and a damaged header may state any size.
        stream.seek(0, 2)
        size = min(size, stream.tell())
    stream.seek(0)
    return stream.read(size)


def read_frames(data: bytes, header: Header) -> tuple[CodedFrame, ...]:
    """Check a whole file against its header and checksum, and split it into frames."""
    size = header.file_size
    if len(data) < size:
        raise FormatError(f"the .vqi file is truncated: it has {len(data)} of its {size} bytes")
    if len(data) > size:
        raise FormatError("the .vqi file is damaged: more bytes follow its end")
    if not wire.ends_in_its_checksum(data):
        raise FormatError("the .vqi file is damaged: its checksum does not match")
    if len(header.durations) == 1 and not header.has_alpha_layer:
        layer = Layer(header.coding, data[header.payload_at : -wire.CHECKSUM])
        return (CodedFrame((layer,), header.durations[0]),)
    return tuple(_each_frame(data, header))


def _each_frame(data: bytes, header: Header) -> Iterator[CodedFrame]:
    """Yield the frames without checking the checksum. A truncated file raises at the cut."""
    end = header.file_size - wire.CHECKSUM
    reader = wire.ByteReader(data, FILE, header.payload_at, min(end, len(data)))
    head, previous = LayerHead(header.coding, None, header.has_alpha_layer), list[Layer]()
    for index, duration in enumerate(header.durations):
        layers: list[Layer] = []
        while not layers or head.more:
            if index or layers:
                last = previous[len(layers)].coding if len(layers) < len(previous) else None
                head = read_head(reader, (header.width, header.height), last)
            if head.more:
                _check_room_for_layer(len(layers) + 1, header)
            ends_file = index == len(header.durations) - 1 and not head.more
            layers.append(Layer(head.coding, _payload(reader, head, ends_file, end), head.update))
        if len(layers) != len(previous) and any(layer.update for layer in layers):
            raise reader.damaged("a frame has other layers than the one that it updates")
        yield CodedFrame(tuple(layers), duration)
        previous = layers


def _check_room_for_layer(count: int, header: Header) -> None:
    if header.is_wide:
        if count >= _MOST_PLANES:
            raise too_new(f"a frame of more than {_MOST_PLANES} planes")
    elif count > 1:
        raise too_new("a frame of more than two layers")
    elif header.mode not in WITHOUT_ALPHA:
        raise too_new(f"a second layer in mode {header.mode}")


def _payload(reader: wire.ByteReader, head: LayerHead, ends_file: bool, end: int) -> bytes:
    if head.update != REPEAT:
        return reader.take(end - reader.at) if ends_file else reader.blob()
    if ends_file and reader.at != end:
        raise reader.damaged("more bytes follow its last frame")
    return b""


def read_preview(header: Header) -> tuple[bytes, Header, tuple[CodedFrame, ...]] | None:
    """Check and parse the preview, which is a nested file that shares the outer file's chunks."""
    if header.preview_size is None:
        return None
    data = dict(header.chunks)[PREVIEW_CHUNK]
    small = parse_header(data)
    own = (PREVIEW_CHUNK, BOUND_CHUNK, STACK_CHUNK, SAMPLE_MAP_CHUNK, originals.CHUNK)
    shared = tuple(chunk for chunk in header.chunks if chunk.name not in own)
    return data, small._replace(chunks=shared + small.chunks), read_frames(data, small)


def whole_frames(data: bytes, header: Header) -> tuple[CodedFrame, ...]:
    """Return the complete frames of a truncated file, without checking the checksum."""
    frames = []
    with contextlib.suppress(FormatError):
        for frame in _each_frame(data, header):
            frames.append(frame)
    return tuple(frames)
