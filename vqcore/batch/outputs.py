"""Where a run's files go: beside their sources, into a folder, or into one zip."""

import contextlib
import functools
import os
import posixpath
import stat
import time
import zipfile
from collections.abc import Callable, Container, Iterator, Sequence
from pathlib import Path
from typing import Protocol

from ..errors import FileError, OptionError
from ..files import Replacement, StrPath, is_temporary_name, make_folder, whole_file
from ..format.vqm import expansion_violation
from ..models.model import Model
from ..permissions import Permissions
from .inputs import Input
from .listing import is_zip_name
from .runner import FatalError, Write
from .ziptimes import dated_entry

_MAX_ZIP_PERMISSIONS = Permissions(0o644)


class OutputSink(Protocol):
    """Receives one file per source. `inner` is its path in the output, with forward slashes."""

    model_bytes: int
    """The total size of the model files that were written."""

    def earlier(self, source: Input, inner: str) -> str | None:
        """Return the path of the file that an earlier run left in this place, if there is one."""

    def keep_model(self, source: Input, inner: str) -> None:
        """Make sure that an image in this place finds the model."""

    def write(
        self, source: Input, inner: str, data: bytes, date: int | None, done: Callable[[], None]
    ) -> Write | None:
        """Add a file now, or return a `Write` that will. `done` is called once the file exists."""


@contextlib.contextmanager
def open_output(
    path: StrPath | None, force: bool, model: Model | None, sources: Sequence[Input]
) -> Iterator[OutputSink]:
    """Open the folder or zip at `path`. A zip appears only once it is finished.

    `model` is copied there even if the user's store has it, so that the output opens on any
    machine. No file of `sources` is ever replaced.
    """
    if path is None or not is_zip_name(path):
        yield _FolderSink(None if path is None else os.fspath(path), force, model, sources)
        return
    if os.path.exists(path) and not force:
        raise FileError(
            f"{path} exists: give another name. With --force, every image in it would be lost"
        )
    folder, permissions = os.fspath(Path(path).parent), Permissions()
    make_folder(folder)
    remove_leftovers(folder, time.time())
    for source in sources:
        permissions &= source.permissions(folder)
    with whole_file(path, None, permissions) as file, zipfile.ZipFile(file, "w") as archive:
        yield _ZipSink(archive, model, folder)


def remove_leftovers(folder: str, started: float, keep: Container[str] = ()) -> None:
    """Remove the temporary files that a killed run left in a folder before this run started."""
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if is_temporary_name(entry.name) and entry.name not in keep:
                with contextlib.suppress(OSError):
                    if entry.stat(follow_symlinks=False).st_ctime < started:
                        (os.rmdir if entry.is_dir(follow_symlinks=False) else os.unlink)(entry.path)


class _FolderSink:
    """Writes into the folder `root`, or beside each source if `root` is None."""

    def __init__(
        self, root: str | None, force: bool, model: Model | None, sources: Sequence[Input]
    ) -> None:
        self._root, self._force, self._model, self._started = root, force, model, time.time()
        self._sources, self.model_bytes = sources, 0
        self._ready: set[str] = set()
        self._finds_model: set[str] = set()
        self._holds_model: set[Path] = set()
        # Two names can be one file, through a link or on a disk that ignores case.
        self._written: set[tuple[int, int]] = set()
        if root is not None:
            make_folder(root, sources[0].folder_permissions("", root) if sources else None)

    def earlier(self, source: Input, inner: str) -> str | None:
        found = _stat(path := self._path(source, inner))
        if found is None or not stat.S_ISREG(found.st_mode):
            return None
        self._prepare_folder(source, posixpath.dirname(inner))
        is_taken = _identity(found) in self._written or _identity(found) in self._source_identities
        return None if is_taken else path

    def keep_model(self, source: Input, inner: str) -> None:
        folder = os.path.dirname(self._path(source, inner))
        if self._model is None or folder in self._finds_model:
            return
        # The file's own folder needs a copy only if a link places it outside the top folder.
        for place in (self._path(source, ""), folder):
            real = Path(os.path.realpath(place))
            if self._holds_model.isdisjoint([real, *real.parents]):
                make_folder(real)
                self._model.save(real / f"{self._model.id}.vqm")
                self._holds_model.add(real)
                self.model_bytes += len(self._model.to_bytes())
        self._finds_model.add(folder)

    def write(
        self, source: Input, inner: str, data: bytes, date: int | None, done: Callable[[], None]
    ) -> Write:
        path = self._path(source, inner)
        self._check_replaceable(path)
        folder = self._prepare_folder(source, posixpath.dirname(inner))
        replacement = Replacement(path, date, source.permissions(folder))

        def fill() -> None:
            with replacement.open() as file:
                file.write(data)

        def commit() -> None:
            self._check_replaceable(path)  # An output that was still pending may be there by now.
            replacement.commit()
            if identity := _identity(_stat(path)):
                self._written.add(identity)
            done()

        return Write(replacement, len(data), fill, commit)

    def _prepare_folder(self, source: Input, inner: str) -> str:
        """Create an output folder with at most the source's permissions, and return its path."""
        folder = self._path(source, inner) or os.curdir
        if folder not in self._ready:
            if inner:
                self._prepare_folder(source, posixpath.dirname(inner))
            make_folder(folder, source.folder_permissions(inner, folder))
            remove_leftovers(folder, self._started)
            self._ready.add(folder)
        return folder

    @functools.cached_property
    def _source_identities(self) -> set[tuple[int, int] | None]:
        return {_identity(_stat(source.path)) for source in self._sources if source.path} - {None}

    def _path(self, source: Input, inner: str) -> str:
        return os.path.join(source.home if self._root is None else self._root, inner)

    def _check_replaceable(self, path: str) -> None:
        if (found := _stat(path)) is None:
            return
        if stat.S_ISFIFO(found.st_mode):
            raise FileError(f"cannot write {path}: it is a pipe")
        if _identity(found) in self._written:
            raise FileError(f"{path} already holds the output of another source: rename one")
        if _identity(found) in self._source_identities:
            raise FileError(f"{path} is a source itself: give another folder with -o")
        if stat.S_ISREG(found.st_mode) and not self._force:
            raise FileError(f"{path} has appeared during this run: run again to check it")


def _stat(path: str) -> os.stat_result | None:
    try:
        return os.stat(path)
    except (OSError, ValueError):
        return None


def _identity(found: os.stat_result | None) -> tuple[int, int] | None:
    """Return a file's device and inode, or None on network drives that have no inode numbers."""
    return (found.st_dev, found.st_ino) if found and found.st_ino else None


class _ZipSink:
    def __init__(self, archive: zipfile.ZipFile, model: Model | None, folder: str) -> None:
        self._archive, self._folder, self.model_bytes = archive, folder, 0
        if model is not None:
            packed = model.to_bytes()
            if violation := expansion_violation(packed):
                raise OptionError(f"cannot put the model in a zip: {violation}")
            self._add(f"{model.id}.vqm", packed, None, _MAX_ZIP_PERMISSIONS)
            self.model_bytes = len(packed)

    def earlier(self, source: Input, inner: str) -> None:
        return None

    def keep_model(self, source: Input, inner: str) -> None:
        """Do nothing, since the model at the top of the zip serves every image."""

    def write(
        self, source: Input, inner: str, data: bytes, date: int | None, done: Callable[[], None]
    ) -> None:
        try:
            inner.encode()
        except UnicodeEncodeError:
            raise FileError("a zip cannot hold its name, which is not valid text") from None
        if inner in self._archive.NameToInfo:
            raise FileError(f"{inner} already holds the output of another source: rename one")
        self._add(inner, data, date, source.permissions(self._folder) & _MAX_ZIP_PERMISSIONS)
        done()

    def _add(self, name: str, data: bytes, date: int | None, permissions: Permissions) -> None:
        entry = dated_entry(name, date)
        entry.external_attr = (stat.S_IFREG | permissions.mode_for_any_group) << 16
        try:
            self._archive.writestr(entry, data)
        except OSError as error:
            raise FatalError(f"cannot write the zip: {error.strerror or error}") from error
