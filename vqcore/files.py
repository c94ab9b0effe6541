"""Reading and writing whole files, with errors that name them.

A new file is written under a temporary name, synced to disk, and only then renamed. Neither a crash
nor a power cut can therefore leave part of a file under its final name.
"""

import contextlib
import errno
import os
import stat
import time
from collections.abc import Iterator
from typing import IO

from .errors import FileError, VQError, out_of_memory
from .permissions import Permissions

StrPath = str | os.PathLike[str]
_TEMPORARY_PREFIX, _TEMPORARY_SUFFIX = ".vqi-", ".part"


@contextlib.contextmanager
def naming_errors(action: str, path: StrPath) -> Iterator[None]:
    """Turn an error of the system into a `FileError` such as "cannot read a.png: ..."."""
    try:
        yield
    except VQError:
        raise
    except OSError as error:
        raise FileError(f"cannot {action} {path}: {error.strerror or error}") from error
    except MemoryError:
        raise out_of_memory(f"{action} {path}") from None


@contextlib.contextmanager
def opened(path: StrPath) -> Iterator[IO[bytes]]:
    """Open a file to read."""
    with naming_errors("read", path), open(path, "rb") as file:
        yield file


def read_file(path: StrPath, size: int = -1) -> bytes:
    """Return a file's bytes, or its first `size` bytes."""
    with opened(path) as file:
        return file.read(size)


def sha256_of(path: StrPath) -> bytes:
    """Return the hash of a file of any size."""
    import hashlib  # It is slow to import, and opening an image does without it.

    with naming_errors("read", path), open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def is_inside(path: StrPath, folder: StrPath) -> bool:
    """Tell whether a path is a folder or lies under it, once links are followed."""
    inner, outer = (os.path.join(os.path.realpath(each), "") for each in (path, folder))
    return os.path.normcase(inner).startswith(os.path.normcase(outer))


def make_folder(folder: StrPath, permissions: Permissions | None = None) -> None:
    """Make a folder and those above it, unless they exist, and sync their names to disk."""
    if os.path.isdir(folder):
        return
    parent = os.path.dirname(os.fspath(folder).rstrip(f"/{os.sep}")) or os.curdir
    if not os.path.lexists(parent) and parent != os.fspath(folder):
        make_folder(parent)
    permissions = permissions or Permissions(0o777)
    with naming_errors("make the folder", folder):
        os.makedirs(folder, permissions.mode, exist_ok=True)
        permissions.assign_group(folder)
    sync_folder(parent)


def sync_folder(folder: StrPath) -> None:
    """Make sure that the names in a folder survive a power cut."""
    with naming_errors("write", folder):
        try:
            sync_file(folder)
        except OSError as error:
            # Windows cannot open a folder, and some network drives cannot sync one.
            if error.errno not in (errno.EACCES, errno.EINVAL, errno.ENOTSUP):
                raise


def sync_file(path: StrPath) -> None:
    """Make sure that an existing file's content is on the disk."""
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_file(path: StrPath, data: bytes, *, modified_ns: int | None = None) -> None:
    """Write all of `data` or nothing: on failure, a file that was there stays as it was.

    `modified_ns` is the modification time to give the file, as `os.stat` reports one.
    """
    with whole_file(path, modified_ns) as file:
        file.write(data)


@contextlib.contextmanager
def whole_file(
    path: StrPath, modified_ns: int | None = None, permissions: Permissions | None = None
) -> Iterator[IO[bytes]]:
    """Open a file to write, which appears at `path` only if the block ends without an error."""
    replacement = Replacement(path, modified_ns, permissions)
    try:
        with replacement.open() as file:
            yield file
        replacement.commit()
    finally:
        replacement.discard()
    sync_folder(replacement.folder)


class TemporaryFile:
    """A file that is being written in `folder`, and has yet to get its name."""

    def __init__(self, folder: StrPath) -> None:
        self.folder = os.fspath(folder) or os.curdir
        name = f"{_TEMPORARY_PREFIX}{os.urandom(8).hex()}{_TEMPORARY_SUFFIX}"
        self.path = os.path.join(self.folder, name)

    @contextlib.contextmanager
    def create(self, permissions: Permissions, modified_ns: int | None) -> Iterator[IO[bytes]]:
        """Open the file to write. At the end of the block it gets its date and is synced."""

        def opener(path: str, flags: int) -> int:
            return os.open(path, flags, permissions.mode)

        with open(self.path, "xb", opener=opener) as file:
            permissions.assign_group(self.path)
            yield file
            file.flush()
            if modified_ns is not None:
                # Some network drives refuse this, which is no reason to have no file.
                with contextlib.suppress(OSError):
                    os.utime(self.path, ns=(time.time_ns(), modified_ns))
            os.fsync(file.fileno())

    def discard(self) -> None:
        """Remove the file, unless it has been renamed."""
        with contextlib.suppress(OSError):
            os.unlink(self.path)


def is_temporary_name(name: str) -> bool:
    """Tell whether a file's name is that of a `TemporaryFile`, which a killed process can leave."""
    return name.startswith(_TEMPORARY_PREFIX) and name.endswith(_TEMPORARY_SUFFIX)


class Replacement(TemporaryFile):
    """The new content of `path`, in steps that may run on different threads.

    It is readable by no more users than `permissions` allow, nor than the file that it replaces.
    """

    def __init__(
        self, path: StrPath, modified_ns: int | None, permissions: Permissions | None
    ) -> None:
        self._name, self._modified_ns, self._permissions = path, modified_ns, permissions
        # A rename would replace a pipe or a device, so those are written directly.
        self._is_direct = os.path.exists(path) and not os.path.isfile(path)
        self._target = os.path.realpath(path) if os.path.islink(path) else path
        super().__init__(os.path.dirname(self._target))

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the file to write."""
        with naming_errors("write", self._name):
            if self._is_direct:
                with open(self._name, "wb") as file:
                    yield file
            elif os.path.exists(self._target):
                former = os.stat(self._target)
                kept = Permissions(stat.S_IMODE(former.st_mode), former.st_gid)
                kept &= self._permissions or kept
                with self.create(kept, self._modified_ns) as file:
                    kept.override_umask(self.path)
                    yield file
            else:
                with self.create(self._permissions or Permissions(), self._modified_ns) as file:
                    yield file

    def commit(self) -> None:
        """Give the file its name. The caller then syncs `folder`."""
        if not self._is_direct:
            with naming_errors("write", self._name):
                os.replace(self.path, self._target)
