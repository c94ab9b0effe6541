"""The `.vqm` file, which holds a model. `docs/formats.md` gives the layout."""

import contextlib
import io
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import FormatError, ModelError
from . import limits, wire

MAGIC = b"\x89VQM"
VERSION = 2
"""The newest version, which adds a base."""
_PLAIN_VERSION = 1
HEADER_BYTES = len(MAGIC) + 1 + limits.MODEL_ID_BYTES
"""The size of the header: the magic, the version and the id."""
_DTYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "int64", "float32", "float64")
_LEVEL = 9
# The difference from a base is mostly zeros, which the slow level compresses about 6% better.
_SLOW_LEVEL, _SLOW_LEVEL_MAX_BYTES = 19, 4 << 20
_READ_BYTES = 1 << 18
_WINDOW_BITS = 20
_MAX_WINDOW = 1 << 23


class StoredModel(NamedTuple):
    """What a file holds. With a base, that is only what differs from the base."""

    id: str
    index_text: bytes
    """The JSON text that lists the rest."""
    codec: str
    arrays: dict[str, Array]
    parameters: dict[str, Any]
    base: str | None


class Index(NamedTuple):
    """A file's table of contents."""

    codec: str
    layouts: dict[str, tuple[np.dtype[Any], list[int]]]
    """The type and the shape of each array."""
    parameters: dict[str, Any]
    base: str | None

    @property
    def array_bytes(self) -> int:
        """The size of all arrays together, unpacked."""
        return sum(math.prod(shape) * dtype.itemsize for dtype, shape in self.layouts.values())


def as_stored(
    codec: str, arrays: Mapping[str, Array], parameters: Mapping[str, Any], base: str | None
) -> StoredModel:
    """Validate a model's content, and return it exactly as a reader of its file would get it."""
    given = {name: np.asarray(arrays[name]) for name in sorted(arrays)}
    listed = [[name, array.dtype.name, array.shape] for name, array in given.items()]
    index = {"codec": codec, "arrays": listed, "parameters": dict(parameters)}
    if base is not None:
        index["base"] = base
    text = json.dumps(index, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()
    _parse_index(text, _version_for(base))
    return _read_body(io.BytesIO(b"".join(_body(text, given.values()))), _version_for(base))


def _version_for(base: str | None) -> int:
    """Return the oldest version that will do, so that older readers open all that they can."""
    return _PLAIN_VERSION if base is None else VERSION


def write(stored: StoredModel) -> bytes:
    """Return the bytes of a file."""
    import zstandard  # A process that maps a shipped model's tables never needs it.

    size = sum(array.nbytes for array in stored.arrays.values())
    level = _SLOW_LEVEL if stored.base and size <= _SLOW_LEVEL_MAX_BYTES else _LEVEL
    settings = zstandard.ZstdCompressionParameters.from_level(level, window_log=_WINDOW_BITS)
    packer = zstandard.ZstdCompressor(compression_params=settings).compressobj()
    parts = [MAGIC, bytes([_version_for(stored.base)]), bytes.fromhex(stored.id)]
    for piece in _body(stored.index_text, stored.arrays.values()):
        # Ending the zstd block here gives the next byte plane its own entropy tables.
        parts += [packer.compress(piece), packer.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)]
    return wire.with_checksum([*parts, packer.flush()])


def _body(index: bytes, arrays: Iterable[Array]) -> Iterator[bytes]:
    yield wire.blob(index)
    for array in arrays:
        little = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1)
        # Each byte plane is stored separately, lowest first, because that compresses far better.
        for place in range(array.itemsize):
            yield little.view(np.uint8)[place :: array.itemsize].tobytes()


def id_of(data: bytes) -> str:
    """Return the id that a file states in its first `HEADER_BYTES` bytes."""
    if not MAGIC.startswith(data[: len(MAGIC)]):
        raise ModelError("not a .vqm model: it does not start with the format's magic bytes")
    if len(data) < HEADER_BYTES:
        raise ModelError("the model is truncated")
    if data[len(MAGIC)] not in (_PLAIN_VERSION, VERSION):
        raise ModelError(
            f"the model has format version {data[len(MAGIC)]}: "
            "it is damaged, or needs an upgrade of vqcore"
        )
    return data[HEADER_BYTES - limits.MODEL_ID_BYTES : HEADER_BYTES].hex()


def check_file_size(size: int) -> None:
    """Refuse a file too long to be a model, before it is read."""
    if size > limits.MAX_MODEL_FILE_BYTES:
        raise ModelError(f"the model is past the limit of {limits.MAX_MODEL_FILE_BYTES} bytes")


def read(data: bytes) -> StoredModel:
    """Check and unpack a file."""
    check_whole(data)
    with _unpacking(data) as body:
        stored = _read_body(body, data[len(MAGIC)])
    if stored.id != id_of(data):
        raise ModelError("the model is damaged: its content does not match its id")
    return stored


def check_whole(data: bytes) -> None:
    """Check a file's start, size and checksum."""
    id_of(data)
    check_file_size(len(data))
    if not wire.ends_in_its_checksum(data):
        raise ModelError("the model is truncated or damaged: its checksum does not match")


def read_index(data: bytes) -> Index:
    """Check a file's checksum, and unpack only its index."""
    check_whole(data)
    return peek_index(data)


def peek_index(data: bytes) -> Index:
    """Unpack the index, for which the start of a file may be enough. Nothing else is checked."""
    with _unpacking(data) as body:
        return _parse_index(_read_index_text(partial(_take, body)), data[len(MAGIC)])


def expansion_violation(data: bytes) -> str | None:
    """Return why a model looks like a decompression bomb, or None if it does not.

    The limit applies to models inside an image or a zip.
    """
    size = read_index(data).array_bytes
    most = limits.FREE_MODEL_BYTES + limits.MAX_MODEL_RATIO * len(data)
    if size <= most:
        return None
    return (
        f"its {len(data):,} bytes unpack to {size:,}, past the limit of {most:,} for a model "
        "inside a picture or a zip. Keep it in a .vqm file beside them"
    )


@contextlib.contextmanager
def _unpacking(data: bytes) -> Iterator[IO[bytes]]:
    """Give a file's body as a stream. Whatever goes wrong in reading it is a `ModelError`."""
    import zstandard

    stated = id_of(data)
    unpacker = zstandard.ZstdDecompressor(max_window_size=_MAX_WINDOW)
    try:
        yield unpacker.stream_reader(memoryview(data)[HEADER_BYTES : -wire.CHECKSUM])
    except (zstandard.ZstdError, FormatError, ValueError, TypeError, RecursionError) as error:
        raise ModelError(f"the model is damaged or not understood: {error}") from error
    except MemoryError:
        raise ModelError(f"there is not enough memory for the model {stated}") from None


def _take(stream: IO[bytes], size: int) -> bytes:
    data = stream.read(size) if size else b""
    if len(data) != size:
        raise ValueError("it ends too soon")
    return data


def _read_body(stream: IO[bytes], version: int) -> StoredModel:
    """Read one array at a time, and only once the index is known to be within the limits."""
    import hashlib  # It is slow to import, and a shipped model is seldom unpacked.

    digest = hashlib.sha256()

    def take(size: int) -> bytes:
        digest.update(data := _take(stream, size))
        return data

    text = _read_index_text(take)
    index = _parse_index(text, version)
    arrays = {
        name: _read_array(take, dtype, shape) for name, (dtype, shape) in index.layouts.items()
    }
    if stream.read(1):
        raise ValueError("bytes follow its last array")
    model_id = digest.digest()[: limits.MODEL_ID_BYTES].hex()
    return StoredModel(model_id, text, index.codec, arrays, index.parameters, index.base)


def _read_index_text(take: Callable[[int], bytes]) -> bytes:
    length = take(1)
    while length[-1] & wire.MORE and len(length) < wire.LONGEST_NUMBER:
        length += take(1)
    size = wire.ByteReader(length, "index").number()
    _check_limit("its index's size", size, limits.MAX_MODEL_INDEX_BYTES)
    return take(size)


def _parse_index(text: bytes, version: int) -> Index:
    fields = json.loads(text.decode(), parse_constant=int)  # `int` refuses NaN and Infinity.
    match fields:
        case {"codec": str(codec), "arrays": list(entries), "parameters": dict(parameters)}:
            _check_limit("its number of arrays", len(entries), limits.MAX_MODEL_ARRAYS)
        case _:
            raise ValueError("its index lacks the codec, the arrays or the parameters")
    base = None if version == _PLAIN_VERSION else _checked_base(fields.get("base"))
    index = Index(codec, _checked_layouts(entries), parameters, base)
    _check_limit("its size in bytes", index.array_bytes, limits.MAX_MODEL_BYTES)
    return index


def _checked_base(base: Any) -> str:
    is_hex = type(base) is str and not base.strip("0123456789abcdef")
    if not is_hex or len(base) != 2 * limits.MODEL_ID_BYTES:
        raise ValueError("its base is not the id of a model")
    return base


def _checked_layouts(entries: list[Any]) -> dict[str, tuple[np.dtype[Any], list[int]]]:
    layouts = {}
    for name, dtype, shape in entries:
        if dtype not in _DTYPES:
            raise ValueError(f"array {name!r} is {dtype}, not one of {', '.join(_DTYPES)}")
        _check_limit("an array's number of axes", len(shape), limits.MAX_ARRAY_AXES)
        sides = all(type(side) is int and 0 <= side <= limits.MAX_MODEL_BYTES for side in shape)
        if type(name) is not str or name in layouts or type(shape) is not list or not sides:
            raise ValueError(f"array {name!r} has a bad name or shape, or one past the limit")
        layouts[name] = np.dtype(dtype), shape
    return layouts


def _check_limit(what: str, value: int, limit: int) -> None:
    if value > limit:
        raise ValueError(f"{what} is {value}, past the limit of {limit}")


def _read_array(take: Callable[[int], bytes], dtype: np.dtype[Any], shape: list[int]) -> Array:
    """Read an array's byte planes, lowest first. Small reads avoid a second copy in memory."""
    bits = np.zeros(math.prod(shape), f"u{dtype.itemsize}")
    for place in range(dtype.itemsize):
        for start in range(0, len(bits), _READ_BYTES):
            piece = bits[start : start + _READ_BYTES]
            plane = np.frombuffer(take(len(piece)), np.uint8)
            # numpy vectorises a shift, but not a strided copy to every nth byte.
            piece |= np.left_shift(plane, 8 * place, dtype=bits.dtype) if place else plane
    bits.flags.writeable = False
    return bits.view(dtype).reshape(shape)
