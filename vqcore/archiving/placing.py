"""Puts entries into an output folder without replacing anything, and without following a link."""

import itertools
import os
import posixpath
import time
from collections.abc import Callable, Iterable, Iterator

from ..batch.outputs import remove_leftovers
from ..errors import FileError
from ..files import TemporaryFile, is_temporary_name, naming_errors
from .entries import FOLDER, TreeEntry

PACKED_SUFFIX = ".vqi"
LONGEST_NAME = 255
"""The limit on a file name's length in bytes, on nearly every file system."""


class Destination:
    """An output folder. An entry gets its own name there, or else one such as `a (2).jpg`.

    `entries` are all the entries that will be placed, so that their names can be reserved. `taken`
    are paths that no entry may get, even if they are free on the disk.
    """

    def __init__(self, root: str, entries: Iterable[TreeEntry], taken: Iterable[str] = ()) -> None:
        self.root, self._started = root, time.time()
        self._own_paths = {entry.path for entry in entries}
        self._taken = set(taken)
        self._folders: dict[str, str] = {}
        # A tree can hold a file that is named like a temporary one.
        names = (path.rpartition("/")[2] for path in (*self._own_paths, *self._taken))
        self._not_leftovers = set(filter(is_temporary_name, names))
        self._enter("", "")

    def location(self, placed: str) -> str:
        """Return where a path of the output is on the disk."""
        return os.path.join(self.root, placed)

    def place_folder(self, entry: TreeEntry, make: Callable[[str], None]) -> str:
        """Return the output's folder for a folder. If there is none, `make` creates it."""
        for placed in self._candidates(entry, ""):
            location = self.location(placed)
            is_folder = os.path.isdir(location) and not os.path.islink(location)
            if is_folder or not os.path.lexists(location):
                if not is_folder:
                    with naming_errors("make the folder", location):
                        make(location)
                return self._enter(entry.path, placed)
        raise AssertionError("the candidates never end")

    def find(
        self, entry: TreeEntry, is_copy: Callable[[str], bool], suffix: str = ""
    ) -> str | None:
        """Return the path of an existing copy of an entry. `is_copy` tests a path on the disk."""
        candidates = self._candidates(entry, suffix)
        for placed in itertools.takewhile(lambda x: os.path.lexists(self.location(x)), candidates):
            if is_copy(self.location(placed)):
                self._taken.add(placed)
                return placed
        return None

    def release(self, placed: str) -> None:
        """Let a taken path be used again, if nothing is there any more."""
        if not os.path.lexists(self.location(placed)):
            self._taken.discard(placed)

    def new_file(self, entry: TreeEntry) -> TemporaryFile:
        """Return a temporary file in the folder where an entry belongs."""
        return TemporaryFile(self.location(self._folder_of(entry)))

    def commit(self, entry: TreeEntry, file: TemporaryFile, suffix: str = "") -> str:
        """Rename a temporary file to the entry's first free name, and return that path."""
        candidates = self._candidates(entry, suffix)
        placed = next(x for x in candidates if not os.path.lexists(self.location(x)))
        with naming_errors("write", self.location(placed)):
            os.rename(file.path, self.location(placed))
        self._taken.add(placed)
        return placed

    def _enter(self, path: str, placed: str) -> str:
        self._folders[path] = placed
        self._taken.add(placed)
        remove_leftovers(self.location(placed), self._started, self._not_leftovers)
        return placed

    def _folder_of(self, entry: TreeEntry) -> str:
        parent = posixpath.dirname(entry.path)
        if parent not in self._folders:
            raise FileError(f"its folder {parent} could not be made")
        return self._folders[parent]

    def _candidates(self, entry: TreeEntry, suffix: str) -> Iterator[str]:
        """Yield the paths that an entry may get, the best first."""
        folder = self._folder_of(entry)
        parent, own_name = posixpath.split(entry.path)
        for number in itertools.count(1):
            name = _numbered(own_name, number, entry.kind == FOLDER, suffix)
            is_reserved = name != own_name and posixpath.join(parent, name) in self._own_paths
            if not is_reserved and (placed := posixpath.join(folder, name)) not in self._taken:
                yield placed


def _numbered(name: str, number: int, is_folder: bool, suffix: str) -> str:
    """Return the name itself for number 1, and else one like `a (2).jpg` that is not too long."""
    if number == 1:
        return name + suffix
    stem, extension = (name, "") if is_folder else posixpath.splitext(name)
    while len(os.fsencode(numbered := f"{stem} ({number}){extension}{suffix}")) > LONGEST_NAME:
        stem, extension = (stem[:-1], extension) if stem else ("", extension[:-1])
    return numbered
