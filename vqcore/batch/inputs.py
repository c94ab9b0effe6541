"""The files that a run reads: on disk, in a zip, or on standard input."""

import contextlib
import functools
import os
import posixpath
import stat
import sys
from abc import ABC, abstractmethod
from pathlib import Path, PureWindowsPath

from ..coding.decoder import Decoder, read_vqi
from ..convert.packing import read_unless_too_large
from ..errors import FileError, FormatError, ModelError
from ..files import StrPath, opened, read_file, sha256_of
from ..format import originals
from ..format.header import MAGIC, MODEL_CHUNK, parse_header
from ..format.vqm import id_of
from ..models import search, store
from ..models.model import Model
from ..permissions import Permissions
from .zip_reader import ZipReader


class Input(ABC):
    """One file to read. A run may list very many, so those of folders and zips cache nothing."""

    __slots__ = ()

    @property
    @abstractmethod
    def name(self) -> str:
        """The file's name in reports."""

    @property
    @abstractmethod
    def inner(self) -> str:
        """The file's path within the named folder or zip. The output gets the same path."""

    @property
    def home(self) -> str:
        """The folder that receives the output if the user names none."""
        return ""

    @property
    def path(self) -> str | None:
        """The file on disk that holds this input. The search for its model starts there."""
        return None

    @abstractmethod
    def read(self) -> bytes:
        """Return the file's content."""

    def read_source(self) -> bytes:
        """Return the content, but refuse a packable file that is too large before reading it."""
        return self.read()

    def permissions(self, folder: StrPath) -> Permissions:
        """Return the widest permissions that an output of this file may have in `folder`."""
        return Permissions() if self.path is None else Permissions.for_copy(self.path, folder)

    def folder_permissions(self, inner: str, folder: StrPath) -> Permissions | None:
        """Return the widest permissions for `folder`, the output of the source's folder `inner`."""
        return None

    def read_vqi(self, max_pixels: int | None) -> bytes:
        """Return the content, reading no more than the `.vqi` header makes plausible."""
        return self.read()

    def modified_ns(self) -> int | None:
        """Return the file's modification time, if it has one."""
        return None

    def load_models(self, decoder: Decoder) -> set[Model]:
        """Load the models that the image needs, and return those that no codec ships."""
        return {model for model in decoder.models() if not model.prepared(store.is_shipped)}

    def check_models_are_kept(self, decoder: Decoder, given: Model | None) -> None:
        """Check that a new process would find the image's models.

        This process may have a model only because an unrelated file embedded it.
        """
        chunks = decoder.header.chunks
        embedded = {id_of(chunk.data) for chunk in chunks if chunk.name == MODEL_CHUNK}
        for model in self.load_models(decoder) - {given}:
            if model.id not in embedded and not self._provides_model(model):
                raise ModelError(f"model {model.id} is missing: put {model.id}.vqm beside the file")

    def _provides_model(self, model: Model) -> bool:
        start = None if self.path is None else Path(self.path).absolute()
        return search.find_on_disk(model.id, model.codec, start) is not None


class FileInput(Input):
    """The file `inner` under `folder`. Its name in reports is `prefix + inner`."""

    __slots__ = ("_folder", "_inner", "_prefix")

    def __init__(self, folder: str, inner: str, prefix: str) -> None:
        self._folder, self._inner, self._prefix = folder, inner, prefix

    @classmethod
    def named(cls, path: str) -> "FileInput":
        """Return the input for a file that the user named."""
        folder, name = os.path.split(path)
        return cls(folder, name, path.removesuffix(name))

    @property
    def name(self) -> str:
        return self._prefix + self._inner

    @property
    def inner(self) -> str:
        return self._inner

    @property
    def home(self) -> str:
        return self._folder

    @property
    def path(self) -> str:
        return os.path.join(self._folder, self._inner)

    def read(self) -> bytes:
        return read_file(self.path)

    def read_source(self) -> bytes:
        with opened(self.path) as file:
            return read_unless_too_large(file, self.name)

    def source_digests(self) -> set[bytes]:
        """Return `source_digests` of the content, without holding a large file in memory."""
        if read_file(self.path, len(MAGIC)) == MAGIC:
            return source_digests(self.read())
        return {sha256_of(self.path)[: originals.DIGEST_BYTES]}

    def folder_permissions(self, inner: str, folder: StrPath) -> Permissions:
        return Permissions.for_copy(os.path.join(self._folder, inner), folder, most=0o777)

    def read_vqi(self, max_pixels: int | None) -> bytes:
        return read_vqi(self.path)

    def modified_ns(self) -> int | None:
        try:
            found = os.stat(self.path)
        except OSError:
            return None  # The error is reported when the file is read.
        return found.st_mtime_ns if stat.S_ISREG(found.st_mode) else None


class ZipInput(Input):
    """A member of a zip."""

    __slots__ = ("_archive", "_index", "_prefix")

    def __init__(self, archive: ZipReader, index: int, prefix: str) -> None:
        self._archive, self._index, self._prefix = archive, index, prefix

    @property
    def name(self) -> str:
        return self._prefix + self._archive.names[self._index]

    @property
    def inner(self) -> str:
        return posixpath.normpath(self._archive.names[self._index])

    @property
    def home(self) -> str:
        return os.path.splitext(self._archive.path)[0]

    @property
    def path(self) -> str:
        return self._archive.path

    def read(self) -> bytes:
        return self._archive.read(self._index)

    def read_vqi(self, max_pixels: int | None) -> bytes:
        return self._archive.read(self._index, max_pixels)

    def modified_ns(self) -> int | None:
        return self._archive.modified_ns(self._index)

    def permissions(self, folder: StrPath) -> Permissions:
        return super().permissions(folder) & self._archive.permissions(self._index)

    def load_models(self, decoder: Decoder) -> set[Model]:
        return {*self._archive.load_models(model_ids(decoder)), *super().load_models(decoder)}

    def _provides_model(self, model: Model) -> bool:
        return self._archive.has_model(model.id) or super()._provides_model(model)


class StandardInput(Input):
    """The bytes on standard input."""

    name = "standard input"
    inner = "stdin"

    def read(self) -> bytes:
        return self._content

    def permissions(self, folder: StrPath) -> Permissions:
        """Return the permissions of the file that is redirected to standard input, if any."""
        with contextlib.suppress(OSError):
            if stat.S_ISREG((found := os.fstat(sys.stdin.fileno())).st_mode):
                return Permissions.of(found) & Permissions()
        return Permissions()

    @functools.cached_property
    def _content(self) -> bytes:
        if sys.stdin is None:
            raise FileError("cannot read standard input: it is closed")
        return read_unless_too_large(sys.stdin.buffer, self.name)


def source_digests(data: bytes) -> set[bytes]:
    """Return the digests by which a copy may name this file: its own, and any packed original's."""
    digests = {originals.digest_of(data)}
    with contextlib.suppress(FormatError):
        if original := parse_header(data).original:
            digests.add(original.digest)
    return digests


def model_ids(decoder: Decoder) -> set[str]:
    """Return the ids of the models that a file names."""
    codings = (layer.coding for frame in decoder.frames for layer in frame.layers)
    return {coding.model_id for coding in codings if coding.model_id}


def check_stays_inside(source: Input) -> None:
    """Refuse a zip's member whose name would put its output outside the output folder."""
    inner = PureWindowsPath(source.inner)
    if isinstance(source, ZipInput) and (inner.anchor or ".." in inner.parts):
        raise FileError("its name leads out of the output folder")


def is_same_file(one: StrPath | None, other: StrPath | None) -> bool:
    """Tell whether two paths lead to one regular file."""
    if one is None or other is None or not (os.path.isfile(one) and os.path.isfile(other)):
        return False
    return os.path.samefile(one, other)
