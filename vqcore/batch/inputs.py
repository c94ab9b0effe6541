"""The files that a run reads: on disk, in a zip, or on standard input."""

import functools
import os
import posixpath
import stat
import sys
from abc import ABC, abstractmethod
from pathlib import Path, PureWindowsPath

from ..coding.decoder import Decoder, read_vqi
from ..errors import FileError, ModelError
from ..files import StrPath, read_file
from ..format import container
from ..format.vqm import id_of
from ..models import store
from ..models.model import Model
from ..plugin.registry import codecs
from .archive import Archive


class Input(ABC):
    """One file to read. A run lists a great many, so those of folders and zips hold no content."""

    __slots__ = ()

    @property
    @abstractmethod
    def name(self) -> str:
        """What reports call it."""

    @property
    @abstractmethod
    def inner(self) -> str:
        """Its path within the folder or zip that was named, which its output keeps."""

    @property
    def home(self) -> str:
        """The folder that stands for the output, if none is named."""
        return ""

    @property
    def path(self) -> str | None:
        """The file on disk that holds it, where the search for its model starts."""
        return None

    @abstractmethod
    def read(self) -> bytes:
        """Return its content."""

    def read_vqi(self, max_pixels: int | None) -> bytes:
        """Return its content, reading no more of it than a `.vqi` header makes plausible."""
        return self.read()

    def modified_ns(self) -> int | None:
        """Return its modification time, if it has one."""
        return None

    def load_models(self, decoder: Decoder) -> set[Model]:
        """Find the models of the picture that it holds. Return those that no codec ships."""
        return {model for model in decoder.models() if not _is_shipped(model.id, model.codec)}

    def check_models_are_kept(self, decoder: Decoder, given: Model | None) -> None:
        """Check that a new process would find the picture's models.

        This process may know one only because an unrelated file brought it along.
        """
        chunks = decoder.header.chunks
        embedded = {id_of(chunk.data) for chunk in chunks if chunk.name == container.MODEL_CHUNK}
        for model in self.load_models(decoder) - {given}:
            if model.id not in embedded and not self._keeps(model):
                raise ModelError(f"model {model.id} is missing: put {model.id}.vqm beside the file")

    def _keeps(self, model: Model) -> bool:
        start = None if self.path is None else Path(self.path).absolute()
        return store.find_on_disk(model.id, codecs()[model.codec].models, start) is not None


class FileInput(Input):
    """The file `inner` under `folder`. Reports put `prefix` before that."""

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

    def read_vqi(self, max_pixels: int | None) -> bytes:
        return read_vqi(self.path)

    def modified_ns(self) -> int | None:
        try:
            found = os.stat(self.path)
        except OSError:
            return None  # Reading it gives the error.
        return found.st_mtime_ns if stat.S_ISREG(found.st_mode) else None


class ZipInput(Input):
    """A member of a zip."""

    __slots__ = ("_archive", "_index", "_prefix")

    def __init__(self, archive: Archive, index: int, prefix: str) -> None:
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

    def load_models(self, decoder: Decoder) -> set[Model]:
        return {*self._archive.load_models(model_ids(decoder)), *super().load_models(decoder)}

    def _keeps(self, model: Model) -> bool:
        return self._archive.has_model(model.id) or super()._keeps(model)


class StandardInput(Input):
    """The bytes on standard input."""

    name = "standard input"
    inner = "stdin"

    def read(self) -> bytes:
        return self._content

    @functools.cached_property
    def _content(self) -> bytes:
        if sys.stdin is None:
            raise FileError("cannot read standard input: it is closed")
        return sys.stdin.buffer.read()


@functools.lru_cache(maxsize=64)
def _is_shipped(model_id: str, codec: str) -> bool:
    return store.find_shipped(model_id, codecs()[codec].models) is not None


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
