"""Reads the binary file objects that users pass in place of a path, such as a web upload."""

import contextlib
import io
from collections.abc import Iterator
from typing import IO, Any

from .errors import OptionError
from .files import naming_errors

_BLOCK_BYTES = 1 << 20


def check_stream(source: Any) -> IO[bytes]:
    """Return `source` if it is a binary file object that is open to read. Refuse anything else."""
    wanted = "give bytes, a path or a binary file object"
    if not hasattr(source, "read"):
        raise OptionError(f"{wanted}, not {type(source).__name__}")
    if getattr(source, "closed", False):
        raise OptionError("the file object is closed")
    with naming_errors("read", "the file object"):
        if not isinstance(source.read(0), bytes):
            raise OptionError(f"{wanted}: this one was opened for text, so open it with 'rb'")
    return source


def is_seekable(stream: IO[bytes]) -> bool:
    """Tell whether a stream can seek. Some have nothing but a `read` method."""
    return hasattr(stream, "seekable") and stream.seekable()


def path_of(stream: IO[bytes]) -> str | None:
    """Return the path that a stream was opened by. An upload's name, for one, is not a path."""
    is_on_disk = isinstance(getattr(stream, "raw", stream), io.FileIO)
    return stream.name if is_on_disk and isinstance(stream.name, str) else None


@contextlib.contextmanager
def rewound(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """Go to a stream's start, as `Image.open` does, and afterwards back to where it was."""
    with naming_errors("read", "the file object"):
        if not is_seekable(stream):
            yield stream
            return
        position = stream.tell()
        stream.seek(0)
        try:
            yield stream
        finally:
            stream.seek(position)


def read_up_to(stream: IO[bytes], size: int) -> bytes:
    """Read `size` bytes or until the end, without setting memory aside for what is not there."""
    content = io.BytesIO()
    while block := stream.read(min(size - content.tell(), _BLOCK_BYTES)):
        content.write(block)
    return content.getvalue()
