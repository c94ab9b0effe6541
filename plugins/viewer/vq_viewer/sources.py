"""What the viewer needs from a folder, an archive, a zip or a single file."""

import io
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import IO, Literal, NamedTuple, Protocol

import vqcore

Path = tuple[str, ...]
"""The names that lead from the top of a source to a folder or a file."""
SUFFIX = ".vqi"


class NotFoundError(vqcore.FileError):
    """A path names nothing that may be shown. The message does not say whether it exists."""

    def __init__(self) -> None:
        super().__init__("there is no such file or folder here")


class Entry(NamedTuple):
    """One tile of the grid. `label` is what the user sees in place of `name`."""

    name: str
    label: str
    kind: Literal["folder", "image", "file"]


class Listing(NamedTuple):
    """A folder's entries, and what the user should know about those that are left out."""

    entries: Sequence[Entry]
    notices: Sequence[str] = ()
    is_lone_file: bool = False


class Item(ABC):
    """A file of a source."""

    label: str
    is_image: bool = True
    stamp: Hashable = None
    """Changes when the file does."""

    @abstractmethod
    def open(self) -> IO[bytes]:
        """Open the file as it is stored."""

    @abstractmethod
    def decoder(self) -> vqcore.Decoder | None:
        """Read and check a `.vqi` file. For a file of any other format, return None."""

    def original_name(self) -> str:
        """Return the name of the file that `open_original` gives."""
        decoder = self._packed()
        if decoder is None or decoder.header.original is None:
            return self.label
        stem = self.label[: -len(SUFFIX)] if self.label.lower().endswith(SUFFIX) else self.label
        suffix = decoder.header.original.suffix
        return stem if stem.lower().endswith(suffix.lower()) else stem + suffix

    def open_original(self) -> IO[bytes]:
        """Open the file that a packed file holds, and any other file as it is."""
        decoder = self._packed()
        return self.open() if decoder is None else io.BytesIO(decoder.unpack())

    def _packed(self) -> vqcore.Decoder | None:
        decoder = self.decoder()
        return decoder if decoder and decoder.header.original else None


class Source(Protocol):
    """A tree of files. Both methods raise `NotFoundError` for a path that it does not show."""

    name: str

    def list(self, path: Path) -> Listing:
        """Return the entries of a folder."""

    def item(self, path: Path) -> Item:
        """Return a file, without reading it."""
