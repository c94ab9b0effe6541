"""The header of a `.vqi` file: all that comes before its first payload."""

import itertools
import math
import struct
from collections.abc import Sequence
from typing import IO, Any, NamedTuple

from ..errors import FileError, FormatError, OptionError, out_of_memory
from . import limits, metadata, modes, originals, source_record, wire
from .layers import Coding, read_head, too_new
from .metadata import Chunk
from .modes import BANDS, LAYOUTS, MODES, STORED_TYPES, PixelLayout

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
# The bits of the header's mode byte.
_MODE_MASK, _HAS_CHUNKS, _HAS_FRAMES, _RESERVED_HEADER_BITS = 0x0F, 0x10, 0x20, 0xC0
_CHUNK_NAME_BYTES = 4
_FLOAT_BOUND = struct.Struct("<d")
_TYPICAL_HEADER_BYTES = 40
_READ_AHEAD = 1024
FILE = ".vqi file"
"""What errors call the file."""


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


def write_fields(
    size: tuple[int, int],
    mode: str,
    layout: PixelLayout | None,
    chunks: Sequence[Chunk],
    durations: Sequence[int],
) -> list[bytes]:
    """Return the bytes between the file's length and its first layer, in pieces."""
    if violation := _chunk_violation([(name, len(data)) for name, data in chunks]):
        raise OptionError(f"cannot code the picture: {violation}")
    is_timed = len(durations) > 1 or durations[0] > 0
    flags = MODES.index(mode) | (_HAS_CHUNKS if chunks else 0) | (_HAS_FRAMES if is_timed else 0)
    parts = [*map(wire.number, size), bytes([flags])]
    if mode == BANDS:
        assert layout is not None
        parts.append(_write_layout(layout))
    if chunks:
        parts.append(wire.number(len(chunks)))
        parts += [part for name, data in chunks for part in (name, wire.number(len(data)), data)]
    if is_timed:
        parts += map(wire.number, (len(durations), *durations))
    return parts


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
    reader = wire.ByteReader(data, f"{FILE}'s bound")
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


def parse_header(data: bytes) -> Header:
    """Read up to the first payload. Neither the file's length nor its checksum is yet checked."""
    if not MAGIC.startswith(data[: len(MAGIC)]):
        raise FormatError("not a .vqi file: it does not start with the format's magic bytes")
    reader = wire.ByteReader(data, FILE, len(MAGIC))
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
