"""The `.vqm` file, which holds a model. `docs/formats.md` gives the layout."""

import hashlib
import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any, NamedTuple

import numpy as np
import zstandard
from numpy.typing import NDArray

from ..errors import FormatError, ModelError, OptionError
from . import limits, wire

MAGIC = b"\x89VQM"
VERSION = 1
FRONT = len(MAGIC) + 1 + 8
"""The bytes up to the end of the id."""
_DTYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "int64", "float32", "float64")
_LEVEL = 9
_WINDOW_BITS = 20
_MAX_WINDOW = 1 << 23


class Content(NamedTuple):
    """All that a model is."""

    id: str
    index_text: bytes
    """The JSON text that lists the rest."""
    codec: str
    arrays: dict[str, NDArray[Any]]
    parameters: dict[str, Any]


def content_of(
    codec: str, arrays: Mapping[str, NDArray[Any]], parameters: Mapping[str, Any]
) -> Content:
    """Check what a codec has learnt, and make it just what a reader of its file would get."""
    try:
        given = {name: np.asarray(arrays[name]) for name in sorted(arrays)}
        listed = [[name, array.dtype.name, array.shape] for name, array in given.items()]
        index = {"codec": codec, "arrays": listed, "parameters": dict(parameters)}
        text = json.dumps(index, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()
        _parse_index(text)
        return _read_body(io.BytesIO(b"".join(_body(text, given.values()))))
    except (TypeError, ValueError, FormatError) as error:
        raise OptionError(
            f"a model is a codec's name, named arrays and plain JSON values: {error}"
        ) from error


def write(content: Content) -> bytes:
    """The bytes of a file."""
    settings = zstandard.ZstdCompressionParameters.from_level(_LEVEL, window_log=_WINDOW_BITS)
    packer = zstandard.ZstdCompressor(compression_params=settings).compressobj()
    parts = [MAGIC, bytes([VERSION]), bytes.fromhex(content.id)]
    for piece in _body(content.index_text, content.arrays.values()):
        # Each piece ends a block, so that the next gets a code of its own.
        parts += [packer.compress(piece), packer.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)]
    return wire.with_checksum([*parts, packer.flush()])


def _body(index: bytes, arrays: Iterable[NDArray[Any]]) -> Iterator[bytes]:
    yield wire.blob(index)
    for array in arrays:
        little = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1)
        # All low bytes, then all high bytes: they pack far better apart.
        for place in range(array.itemsize):
            yield little.view(np.uint8)[place :: array.itemsize].tobytes()


def id_of(data: bytes) -> str:
    """The id that a file states in its first `FRONT` bytes."""
    if not MAGIC.startswith(data[: len(MAGIC)]):
        raise ModelError("not a .vqm model: it does not start with the format's magic bytes")
    if len(data) < FRONT:
        raise ModelError("the model is truncated")
    if data[len(MAGIC)] != VERSION:
        raise ModelError(
            f"the model has format version {data[len(MAGIC)]}: "
            "it is damaged, or needs an upgrade of vqcore"
        )
    return data[FRONT - 8 : FRONT].hex()


def check_file_size(size: int) -> None:
    """Refuse a file too long to be a model, before it is read."""
    if size > limits.MAX_MODEL_FILE_BYTES:
        raise ModelError(f"the model is past the limit of {limits.MAX_MODEL_FILE_BYTES} bytes")


def read(data: bytes) -> Content:
    """Check and unpack a file."""
    stated = id_of(data)
    check_file_size(len(data))
    if not wire.ends_in_its_checksum(data):
        raise ModelError("the model is truncated or damaged: its checksum does not match")
    unpacker = zstandard.ZstdDecompressor(max_window_size=_MAX_WINDOW)
    try:
        content = _read_body(unpacker.stream_reader(memoryview(data)[FRONT : -wire.CHECKSUM]))
    except (zstandard.ZstdError, FormatError, ValueError, TypeError, RecursionError) as error:
        raise ModelError(f"the model is damaged or not understood: {error}") from error
    except MemoryError:
        raise ModelError(f"there is not enough memory for the model {stated}") from None
    if content.id != stated:
        raise ModelError("the model is damaged: its content does not match its id")
    return content


def _read_body(stream: IO[bytes]) -> Content:
    """An array at a time, and only once the index is known to be within the limits."""
    digest = hashlib.sha256()

    def take(size: int) -> bytes:
        data = stream.read(size) if size else b""
        if len(data) != size:
            raise ValueError("it ends too soon")
        digest.update(data)
        return data

    length = take(1)
    while length[-1] > 127 and len(length) < wire.LONGEST_NUMBER:
        length += take(1)
    size = wire.Reader(length, "index").number()
    _check_limit("its index's size", size, limits.MAX_MODEL_INDEX_BYTES)
    index = take(size)
    codec, listed, parameters = _parse_index(index)
    arrays = {
        name: _unshuffled(take(math.prod(shape) * dtype.itemsize), dtype, shape)
        for name, (dtype, shape) in listed.items()
    }
    if stream.read(1):
        raise ValueError("bytes follow its last array")
    return Content(digest.hexdigest()[:16], index, codec, arrays, parameters)


def _parse_index(text: bytes) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """The codec, each array's type and shape, and the parameters."""
    match json.loads(text.decode(), parse_constant=int):  # `int` refuses NaN and Infinity.
        case {"codec": str(codec), "arrays": list(entries), "parameters": dict(parameters)}:
            _check_limit("its number of arrays", len(entries), limits.MAX_MODEL_ARRAYS)
        case _:
            raise ValueError("its index lacks the codec, the arrays or the parameters")
    listed = {}
    for name, dtype, shape in entries:
        if dtype not in _DTYPES:
            raise ValueError(f"array {name!r} is {dtype}, not one of {', '.join(_DTYPES)}")
        _check_limit("an array's number of axes", len(shape), limits.MAX_ARRAY_AXES)
        sides = all(type(side) is int and 0 <= side <= limits.MAX_MODEL_BYTES for side in shape)
        if type(name) is not str or name in listed or type(shape) is not list or not sides:
            raise ValueError(f"array {name!r} has a bad name or shape, or one past the limit")
        listed[name] = np.dtype(dtype), shape
    size = sum(math.prod(shape) * dtype.itemsize for dtype, shape in listed.values())
    _check_limit("its size in bytes", size, limits.MAX_MODEL_BYTES)
    return codec, listed, parameters


def _check_limit(what: str, value: int, limit: int) -> None:
    if value > limit:
        raise ValueError(f"{what} is {value}, past the limit of {limit}")


def _unshuffled(data: bytes, dtype: np.dtype[Any], shape: list[int]) -> NDArray[Any]:
    planes = np.frombuffer(data, np.uint8).reshape(dtype.itemsize, -1)
    # Shifts run on whole vectors, where copying to every nth byte would not.
    bits = planes[-1].astype(f"u{dtype.itemsize}")
    for plane in planes[-2::-1]:
        bits <<= 8
        bits |= plane
    bits.flags.writeable = False
    return bits.view(dtype).reshape(shape)
