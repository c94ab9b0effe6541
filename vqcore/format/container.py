"""The `.vqi` container. `docs/formats.md` gives the layout."""

import contextlib
import itertools
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

from ..errors import FileError, FormatError, OptionError, out_of_memory
from . import limits, metadata, modes, originals, source_record, wire
from .layers import REPEAT, LayerHead, read_head, too_new, write_frames
from .layers import CodedFrame as CodedFrame
from .layers import Coding as Coding
from .layers import Layer as Layer
from .metadata import Chunk as Chunk
from .modes import BANDS, LAYOUTS, MODES, STORED_TYPES, WITHOUT_ALPHA, PixelLayout

MAGIC = b"\x89VQI"
VERSION = 1
MODEL_CHUNK = b"MODL"
PREVIEW_CHUNK = b"prvw"
BOUND_CHUNK = b"merr"
STACK_CHUNK = b"stck"
SAMPLE_MAP_CHUNK = b"SMAP"
CHUNK_OVERHEAD = 9
"""The most bytes that a chunk of up to 256 MiB adds to a file, beside its content."""

KNOWN_CHUNKS = (
    MODEL_CHUNK,
    originals.CHUNK,
    metadata.PALETTE,
    metadata.TRANSPARENCY,
    SAMPLE_MAP_CHUNK,
)
# The bits of the header's mode byte, and of a layer's first byte.
_MODE_MASK, _HAS_CHUNKS, _HAS_FRAMES, _RESERVED_HEADER_BITS = 0x0F, 0x10, 0x20, 0xC0
_CHUNK_NAME_BYTES = 4
_MOST_PLANES = 6
_FLOAT_BOUND = struct.Struct("<d")
_TYPICAL_HEADER_BYTES = 40
_READ_AHEAD = 1024
_SMALL_FILE = 1 << 20
_FILE = ".vqi file"


class Header(NamedTuple):
    """What a file's header says, which needs no decoding. `coding` describes the first layer."""

    width: int
    height: int
    mode: str
    chunks: tuple[Chunk, ...]
    durations: tuple[int, ...]
    """How long each frame is shown, in milliseconds."""
    timestamps: tuple[int, ...]
    """When each frame starts, in milliseconds."""
    coding: Coding
    file_size: int
    payload_at: int
    """The offset of what follows the first layer's coding."""
    has_alpha_layer: bool
    """Whether the first frame has a second layer."""
    layout: PixelLayout

    @property
    def dtype(self) -> str:
        """The name of the samples' type, such as "uint8"."""
        return self.layout.dtype

    @property
    def bands(self) -> int:
        """The number of samples in a pixel."""
        return self.layout.bands

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a decoded frame."""
        return self.layout.shape(self.height, self.width)

    @property
    def max_error(self) -> float | None:
        """The most by which a sample may be off, if the file was coded with such a bound.

        It is an `int` unless the samples are floats.
        """
        data = dict(self.chunks).get(BOUND_CHUNK)
        return None if data is None else _read_bound(data, self.dtype)

    @property
    def is_wide(self) -> bool:
        """Whether the layers hold planes that a map turns into the samples."""
        return self.mode == BANDS and self.dtype in modes.WIDE_TYPES

    def pillow_mode(self) -> str:
        """Return the mode of a frame as a PIL image, or raise a `FileError` if there is none."""
        mode = modes.pillow_mode(self.mode, self.layout)
        if mode is None:
            raise FileError(
                f"Pillow has no mode for {self.layout}: read the file with vqcore.decode"
            )
        return mode

    @property
    def frame_count(self) -> int:
        """The number of frames."""
        return len(self.durations)

    @property
    def is_stack(self) -> bool:
        """Whether the frames are the slices of one array, which `decode` returns whole."""
        return bool(self.chunks) and any(chunk.name == STACK_CHUNK for chunk in self.chunks)

    @property
    def is_timed(self) -> bool:
        """Whether the file stores durations, as an animation does."""
        return self.durations != (0,)

    @property
    def info(self) -> dict[str, Any]:
        """The file's metadata under Pillow's names, and its RGB `palette` if it has one."""
        return metadata.from_chunks(self.chunks, self.mode) if self.chunks else {}

    def frame_info(self, frame: int) -> dict[str, Any]:
        """Return the `info` of a frame as a PIL image: with an animation's times in ms too."""
        info = self.info
        if self.mode == "RGB;16" and "transparency" in info:
            info["transparency"] = tuple(sample >> 8 for sample in info["transparency"])
        if self.is_timed:
            info.update(duration=self.durations[frame], timestamp=self.timestamps[frame])
        return info

    @property
    def original(self) -> originals.Original | None:
        """For a packed file, the `size`, `suffix` and `modified_ns` of the file that it holds."""
        data = dict(self.chunks).get(originals.CHUNK) if self.chunks else None
        if data is not None and (self.is_timed or self.has_alpha_layer):
            raise FormatError("the .vqi file is damaged: a packed file has only one layer")
        if data is not None and self.mode in modes.ARRAY_MODES:
            raise FormatError(f"the .vqi file is damaged: no packed file has mode {self.mode}")
        return None if data is None else originals.read(data)

    @property
    def source(self) -> source_record.SourceRecord | None:
        """What a converted or packed file records of the file that it was made from."""
        if original := self.original:
            return source_record.SourceRecord(original.digest, keeps_all_pixels=True)
        return source_record.find(self.chunks)

    @property
    def preview_size(self) -> tuple[int, int] | None:
        """The width and height of the preview, or None if the file has no preview."""
        data = dict(self.chunks).get(PREVIEW_CHUNK)
        if data is None:
            return None
        try:
            small = parse_header(data)
        except FormatError as error:
            raise FormatError(f"the .vqi file's preview cannot be read: {error}") from error
        fits = small.width <= self.width and small.height <= self.height
        is_alike = (small.mode, small.layout) == (self.mode, self.layout)
        has_metadata = any(name != SAMPLE_MAP_CHUNK or not self.is_wide for name, _ in small.chunks)
        if not fits or not is_alike or has_metadata or small.is_timed:
            raise FormatError("the .vqi file is damaged: its preview does not suit its picture")
        return small.width, small.height

    @property
    def codec(self) -> str:
        """The codec's name."""
        return self.coding.codec

    @property
    def entropy(self) -> str | None:
        """The entropy coder's name, if the codec uses one."""
        return self.coding.entropy

    @property
    def model_id(self) -> str | None:
        """The model's id in hex, if the codec uses one."""
        return self.coding.model_id


@dataclass(frozen=True)
class Container:
    """The complete content of a file."""

    width: int
    height: int
    mode: str
    frames: tuple[CodedFrame, ...]
    chunks: tuple[Chunk, ...] = ()
    layout: PixelLayout | None = None
    """The layout of plain bands. Any other mode implies its layout."""


def write(file: Container) -> bytes:
    """Return the bytes of a file."""
    timed = len(file.frames) > 1 or file.frames[0].duration > 0
    flags = MODES.index(file.mode)
    if file.chunks:
        flags |= _HAS_CHUNKS
    if timed:
        flags |= _HAS_FRAMES
    parts = [wire.number(file.width), wire.number(file.height), bytes([flags])]
    if file.mode == BANDS:
        assert file.layout is not None
        parts.append(_write_layout(file.layout))
    if violation := _chunk_violation([(name, len(data)) for name, data in file.chunks]):
        raise OptionError(f"cannot code the picture: {violation}")
    if file.chunks:
        parts.append(wire.number(len(file.chunks)))
        parts += [
            part for name, data in file.chunks for part in (name, wire.number(len(data)), data)
        ]
    if timed:
        parts.append(wire.number(len(file.frames)))
        parts += [wire.number(frame.duration) for frame in file.frames]
    parts += write_frames(file.frames)
    size = wire.number(sum(map(len, parts)) + wire.CHECKSUM)
    return wire.with_checksum([MAGIC, wire.number(VERSION), size, *parts])


def _write_layout(layout: PixelLayout) -> bytes:
    last_axis = layout.bands if layout.bands > 1 or layout.keeps_axis else 0
    return bytes([STORED_TYPES.index(layout.dtype)]) + wire.number(last_axis)


def bound_chunk(max_error: float, dtype: str) -> Chunk:
    """Return the chunk that states the bound on the error of samples of a type."""
    is_float = dtype.startswith("float")
    return Chunk(
        BOUND_CHUNK, _FLOAT_BOUND.pack(max_error) if is_float else wire.number(int(max_error))
    )


def _read_bound(data: bytes, dtype: str) -> float:
    reader = wire.ByteReader(data, f"{_FILE}'s bound")
    if not dtype.startswith("float"):
        return reader.number()
    (bound,) = _FLOAT_BOUND.unpack(reader.take(_FLOAT_BOUND.size))
    if not 0 <= bound < math.inf:
        raise reader.damaged(f"it is {bound}")
    return bound


def read_header(stream: IO[bytes]) -> Header:
    """Read the header of the `.vqi` file that a binary stream is at, and little more.

    Neither the file's length nor its checksum is checked yet.
    """
    try:
        return _read_header(stream)
    except MemoryError:
        raise out_of_memory("read the file's metadata") from None


def _read_header(stream: IO[bytes]) -> Header:
    data = stream.read(_TYPICAL_HEADER_BYTES)
    while True:
        try:
            return parse_header(data)
        except wire.TooShortError:
            if not (more := stream.read(len(data) + _READ_AHEAD)):
                raise
            data += more


def read_start(stream: IO[bytes], size: int) -> bytes:
    """Read a stream's first `size` bytes, or all that it has."""
    if size > _SMALL_FILE:
        # `read` allocates the whole size first, and a damaged header may state any size.
        stream.seek(0, 2)
        size = min(size, stream.tell())
    stream.seek(0)
    return stream.read(size)


def parse_header(data: bytes) -> Header:
    """Read up to the first payload. Neither the file's length nor its checksum is yet checked."""
    if not MAGIC.startswith(data[: len(MAGIC)]):
        raise FormatError("not a .vqi file: it does not start with the format's magic bytes")
    reader = wire.ByteReader(data, _FILE, len(MAGIC))
    version = reader.number("the format version", 1)
    if version > VERSION:
        raise too_new(f"format version {version}")
    size = reader.number() + reader.at
    width, height, flags = reader.number(), reader.number(), reader.byte()
    if (flags & _RESERVED_HEADER_BITS) or (flags & _MODE_MASK) >= len(MODES):
        raise too_new(f"the mode byte {flags:#x}")
    mode = MODES[flags & _MODE_MASK]
    layout = _read_layout(reader) if mode == BANDS else LAYOUTS[mode]
    bands = modes.counted_bands(mode, layout)
    if violation := limits.size_violation(width, height, 1, bands):
        raise _refused(violation)
    chunks = _read_chunks(reader) if flags & _HAS_CHUNKS else ()
    durations = _read_durations(reader, width, height, bands) if flags & _HAS_FRAMES else (0,)
    coding, _, more = read_head(reader, (width, height))
    if reader.at + wire.CHECKSUM > size:
        raise reader.damaged("its header runs past its stated size")
    timestamps = (0, *itertools.accumulate(durations[:-1])) if len(durations) > 1 else (0,)
    return Header(
        width, height, mode, chunks, durations, timestamps, coding, size, reader.at, more, layout
    )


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
    reader = wire.ByteReader(data, _FILE, header.payload_at, min(end, len(data)))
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


def read(data: bytes) -> Container:
    """Check and parse a whole file."""
    header = parse_header(data)
    frames = read_frames(data, header)
    layout = header.layout if header.mode == BANDS else None
    return Container(header.width, header.height, header.mode, frames, header.chunks, layout)


def _read_layout(reader: wire.ByteReader) -> PixelLayout:
    kind, last_axis = reader.byte(), reader.number()
    if kind >= len(STORED_TYPES):
        raise too_new(f"the sample type {kind}")
    return PixelLayout(STORED_TYPES[kind], max(last_axis, 1), keeps_axis=last_axis == 1)


def _read_chunks(reader: wire.ByteReader) -> tuple[Chunk, ...]:
    count = reader.number("the chunk count", 1)
    if count > limits.MAX_CHUNKS:
        raise _refused(f"{count} chunks are past the limit of {limits.MAX_CHUNKS}")
    chunks, sizes = [], []
    for _ in range(count):
        name, size = reader.take(_CHUNK_NAME_BYTES), reader.number()
        if name[:1].isupper() and name not in KNOWN_CHUNKS:
            raise too_new(f"the chunk {name!r}")
        sizes.append((name, size))
        if violation := _chunk_violation(sizes):
            raise _refused(violation)
        chunks.append(Chunk(name, reader.take(size)))
    return tuple(chunks)


def _chunk_violation(sizes: list[tuple[bytes, int]]) -> str | None:
    """Return the reason why chunks of these names and sizes cannot be in a file, if any."""
    models = [size for name, size in sizes if name == MODEL_CHUNK]
    if len(models) > limits.MAX_EMBEDDED_MODELS:
        return f"its embedded models are past the limit of {limits.MAX_EMBEDDED_MODELS}"
    if max(models, default=0) > limits.MAX_MODEL_FILE_BYTES:
        return f"an embedded model is past the limit of {limits.MAX_MODEL_FILE_BYTES} bytes"
    if sum(size for name, size in sizes if name != MODEL_CHUNK) > limits.MAX_METADATA_BYTES:
        return f"its metadata is past the limit of {limits.MAX_METADATA_BYTES} bytes"
    return None


def _read_durations(
    reader: wire.ByteReader, width: int, height: int, bands: int
) -> tuple[int, ...]:
    count = reader.number("the frame count", 1)
    if violation := limits.size_violation(width, height, count, bands):
        raise _refused(violation)
    return tuple(reader.number("a duration", 0, limits.MAX_DURATION) for _ in range(count))


def _refused(violation: str) -> FormatError:
    return FormatError(f"the .vqi file is damaged or too large: {violation}")
