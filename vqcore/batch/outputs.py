"""Where a run's files go: beside their sources, into a folder, or into one zip."""

import contextlib
import functools
import glob
import os
import stat
import time
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol

from ..errors import FileError, OptionError
from ..files import PARTIAL, StrPath, make_folder, whole_file, write_file
from ..format.vqm import unpacking_fault
from ..models.model import Model
from .inputs import Input
from .listing import is_zip_name
from .ziptimes import dated_entry

_ZIP_ATTRIBUTES = (stat.S_IFREG | 0o644) << 16


class Output(Protocol):
    """Takes a file for each source. `inner` is its path in the output, with forward slashes."""

    model_bytes: int
    """The size of the copies of the model that it has written."""

    def earlier(self, source: Input, inner: str) -> os.stat_result | None:
        """Return the file that an earlier run left in this place, if there is one."""

    def keep_model(self, source: Input, inner: str) -> None:
        """Make sure that a picture in this place finds the model."""

    def write(self, source: Input, inner: str, data: bytes, modified_ns: int | None) -> None:
        """Add a file, whole or not at all."""


@contextlib.contextmanager
def open_output(
    path: StrPath | None, force: bool, model: Model | None, sources: Sequence[Input]
) -> Iterator[Output]:
    """Open the folder or zip at `path`. A zip appears only once it is finished.

    `model` is copied there even if the user's store has it, so that the output opens anywhere.
    No file of `sources` is ever replaced.
    """
    if path is None or not is_zip_name(path):
        yield _Folder(None if path is None else os.fspath(path), model, sources)
        return
    if os.path.exists(path) and not force:
        raise FileError(f"{path} exists: give another name, or pass --force to overwrite it")
    make_folder(Path(path).parent)
    with whole_file(path) as file, zipfile.ZipFile(file, "w") as archive:
        yield _Zip(archive, model)


class _Folder:
    """A folder, or with no `root` the folders that the sources are in."""

    def __init__(self, root: str | None, model: Model | None, sources: Sequence[Input]) -> None:
        self._root, self._model, self._started = root, model, time.time()
        self._sources, self.model_bytes = sources, 0
        self._swept: set[str] = set()
        self._finds_model: set[str] = set()
        self._holds_model: set[Path] = set()
        # Two names can be one file, through a link or on a disk that ignores case.
        self._written: set[tuple[int, int]] = set()
        if root is not None:
            make_folder(root)

    def earlier(self, source: Input, inner: str) -> os.stat_result | None:
        found = _stat(self._path(source, inner))
        if found is None or not stat.S_ISREG(found.st_mode):
            return None
        is_taken = _identity(found) in self._written or _identity(found) in self._source_identities
        return None if is_taken else found

    def keep_model(self, source: Input, inner: str) -> None:
        folder = os.path.dirname(self._path(source, inner))
        if self._model is None or folder in self._finds_model:
            return
        # The second gets a copy only if a link leads from the first to somewhere else.
        for place in (self._path(source, ""), folder):
            real = Path(os.path.realpath(place))
            if self._holds_model.isdisjoint([real, *real.parents]):
                make_folder(real)
                self._model.save(real / f"{self._model.id}.vqm")
                self._holds_model.add(real)
                self.model_bytes += len(self._model.to_bytes())
        self._finds_model.add(folder)

    def write(self, source: Input, inner: str, data: bytes, modified_ns: int | None) -> None:
        path = self._path(source, inner)
        if found := _stat(path):
            self._check_replaceable(path, found)
        folder = os.path.dirname(path) or os.curdir
        if folder not in self._swept:
            make_folder(folder)
            self._sweep(folder)
            self._swept.add(folder)
        write_file(path, data, modified_ns=modified_ns)
        if identity := _identity(_stat(path)):
            self._written.add(identity)

    @functools.cached_property
    def _source_identities(self) -> set[tuple[int, int] | None]:
        return {_identity(_stat(source.path)) for source in self._sources if source.path} - {None}

    def _path(self, source: Input, inner: str) -> str:
        return os.path.join(source.home if self._root is None else self._root, inner)

    def _check_replaceable(self, path: str, found: os.stat_result) -> None:
        if stat.S_ISFIFO(found.st_mode):
            raise FileError(f"cannot write {path}: it is a pipe")
        if _identity(found) in self._written:
            raise FileError(f"{path} already holds the output of another source: rename one")
        if _identity(found) in self._source_identities:
            raise FileError(f"{path} is a source itself: give another folder with -o")

    def _sweep(self, folder: str) -> None:
        """Remove what a killed run left, on a system where a file has a name from the start."""
        for path in glob.glob(os.path.join(glob.escape(folder), PARTIAL)):
            with contextlib.suppress(OSError):
                if os.path.getmtime(path) < self._started:
                    os.unlink(path)


def _stat(path: str) -> os.stat_result | None:
    try:
        return os.stat(path)
    except (OSError, ValueError):
        return None


def _identity(found: os.stat_result | None) -> tuple[int, int] | None:
    """Return what all names of one file share. Some network drives number no file."""
    return (found.st_dev, found.st_ino) if found and found.st_ino else None


class _Zip:
    def __init__(self, archive: zipfile.ZipFile, model: Model | None) -> None:
        self._archive, self.model_bytes = archive, 0
        if model is not None:
            packed = model.to_bytes()
            if fault := unpacking_fault(packed):
                raise OptionError(f"cannot put the model in a zip: {fault}")
            self._add(f"{model.id}.vqm", packed, None)
            self.model_bytes = len(packed)

    def earlier(self, source: Input, inner: str) -> None:
        return None

    def keep_model(self, source: Input, inner: str) -> None:
        """The one copy at the top serves every picture."""

    def write(self, source: Input, inner: str, data: bytes, modified_ns: int | None) -> None:
        try:
            inner.encode()
        except UnicodeEncodeError:
            raise FileError("a zip cannot hold its name, which is not valid text") from None
        if inner in self._archive.NameToInfo:
            raise FileError(f"{inner} already holds the output of another source: rename one")
        self._add(inner, data, modified_ns)

    def _add(self, name: str, data: bytes, modified_ns: int | None) -> None:
        entry = dated_entry(name, modified_ns)
        entry.external_attr = _ZIP_ATTRIBUTES
        self._archive.writestr(entry, data)
