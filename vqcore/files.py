"""Reading and writing whole files, with errors that name them."""

import contextlib
import os
import time
from collections.abc import Iterator
from typing import IO

from .errors import FileError, VQError, out_of_memory

StrPath = str | os.PathLike[str]
PARTIAL = ".vqi-*.part"
"""The name that a file has before it takes its own."""


@contextlib.contextmanager
def opened(path: StrPath) -> Iterator[IO[bytes]]:
    """A file to read."""
    try:
        with open(path, "rb") as file:
            yield file
    except VQError:
        raise
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror or error}") from error
    except MemoryError:
        raise out_of_memory(f"read {path}") from None


def read_file(path: StrPath, size: int = -1) -> bytes:
    """The file's bytes, or its first `size`."""
    with opened(path) as file:
        return file.read(size)


def make_folder(folder: StrPath) -> None:
    """Make a folder and those above it, unless they are there."""
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise FileError(f"cannot make the folder {folder}: {error.strerror}") from error


def write_file(path: StrPath, data: bytes, *, modified_ns: int | None = None) -> None:
    """Write all of `data` or nothing: on failure, a file that was there stays as it was.

    `modified_ns` is the modification time to give the file, as `os.stat` reports one.
    """
    with whole_file(path, modified_ns) as file:
        file.write(data)


@contextlib.contextmanager
def whole_file(path: StrPath, modified_ns: int | None = None) -> Iterator[IO[bytes]]:
    """A file to write, which appears at `path` only when the block ends well."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            # A pipe or a device, which a rename would replace.
            with open(path, "wb") as file:
                yield file
        else:
            target = os.path.realpath(path) if os.path.islink(path) else path
            yield from _write_then_name(target, modified_ns)
    except VQError:
        raise
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror or error}") from error


def _write_then_name(target: StrPath, modified_ns: int | None) -> Iterator[IO[bytes]]:
    import shutil  # It imports three compressors, and reading needs none of it.

    folder = os.path.dirname(target) or os.curdir
    temporary = os.path.join(folder, PARTIAL.replace("*", os.urandom(8).hex()))
    nameless = _open_nameless(folder)
    try:
        with open(temporary, "xb") if nameless is None else open(nameless, "w+b") as file:
            yield file
            file.flush()
            if nameless is not None:
                _set_time(nameless, modified_ns)
                if not os.path.exists(target) and _link(file, target):
                    return
                if not _link(file, temporary):
                    file.seek(0)
                    with open(temporary, "xb") as copy:
                        shutil.copyfileobj(file, copy)
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(target, temporary)
        _set_time(temporary, modified_ns)
        os.replace(temporary, target)
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)


def _set_time(file: str | int, modified_ns: int | None) -> None:
    if modified_ns is not None:
        # Some network drives refuse this, which is no reason to have no file.
        with contextlib.suppress(OSError):
            os.utime(file, ns=(time.time_ns(), modified_ns))


def _open_nameless(folder: str) -> int | None:
    """Where the system has them, a file that vanishes if the process is killed."""
    try:
        return os.open(folder, getattr(os, "O_TMPFILE") | os.O_RDWR, 0o666)  # noqa: B009
    except (AttributeError, OSError):
        return None


def _link(file: IO[bytes], path: StrPath) -> bool:
    try:
        # Only with a descriptor given does Python make the call that follows the link.
        os.link(f"/proc/self/fd/{file.fileno()}", path, src_dir_fd=file.fileno())
    except OSError:
        return False
    return True
