"""The `.vqi` files of a zip, as a tree of folders."""

import io
import os
import sys
from typing import IO

import vqcore

from .sources import Entry, Item, Listing, NotFoundError, Path


def is_zip(path: str) -> bool:
    """Tell whether a file is a zip, by its name or by its first bytes."""
    is_file = os.path.isfile(path)
    return is_file and (path.lower().endswith(".zip") or vqcore.read_file(path, 4) == b"PK\3\4")


class Zip:
    """A zip. A member's name is only ever a key, and is never looked up on the disk."""

    def __init__(self, path: str) -> None:
        self.name = os.path.basename(path)
        # The viewer has its own limit, which lets a larger image still show its preview.
        self._collection = vqcore.Collection(path, max_pixels=sys.maxsize)
        self._folders: dict[Path, list[Entry]] = {(): []}
        self._indices: dict[Path, int] = {}
        for index, name in enumerate(self._collection.names):
            self._add(index, name)

    def list(self, path: Path) -> Listing:
        if path not in self._folders:
            raise NotFoundError
        return Listing(self._folders[path])

    def item(self, path: Path) -> Item:
        if path not in self._indices:
            raise NotFoundError
        return _Member(self._collection, self._indices[path])

    def _add(self, index: int, member: str) -> None:
        *parents, label = (name for name in member.split("/") if name not in ("", ".", ".."))
        folder: Path = ()
        for name in parents:
            if (*folder, name) not in self._folders:
                self._folders[folder].append(Entry(name, name, "folder"))
                self._folders[*folder, name] = []
            folder = (*folder, name)
        # A zip can hold two members of one name.
        name = f"{label} ({index})" if (*folder, label) in self._indices else label
        self._indices[*folder, name] = index
        self._folders[folder].append(Entry(name, label, "image"))


class _Member(Item):
    def __init__(self, collection: vqcore.Collection, index: int) -> None:
        self._collection, self._index = collection, index
        self.label = collection.names[index].rpartition("/")[2]

    def open(self) -> IO[bytes]:
        return io.BytesIO(self._collection.read(self._index))

    def decoder(self) -> vqcore.Decoder:
        return self._collection.decoder(self._index)
