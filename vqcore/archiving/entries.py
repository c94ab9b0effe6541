"""Describes the entries of a tree exactly as they are on disk, without following any link."""

import os
import stat
from collections.abc import Iterator
from typing import NamedTuple

from ..batch.report import Problems
from ..errors import FileError
from ..files import naming_errors, sha256_of

FILE, FOLDER, LINK, PIPE = "file", "folder", "link", "pipe"
_KINDS = {stat.S_IFREG: FILE, stat.S_IFDIR: FOLDER, stat.S_IFLNK: LINK, stat.S_IFIFO: PIPE}
KINDS = tuple(_KINDS.values())


class TreeEntry(NamedTuple):
    """A file, folder, link or named pipe. An archive's index is a list of these."""

    path: str
    """The entry's path in the tree, with forward slashes. It is empty for the top folder."""
    kind: str
    mode: int
    modified_ns: int
    owner: int
    group: int
    size: int = 0
    content: str = ""
    """A link's target, or a file's SHA-256 in hex once it has been read."""
    stored: str = ""
    """The path of its copy in the archive."""
    packed: bool = False
    """Whether that copy is a packed `.vqi` file."""

    @classmethod
    def of(cls, location: str, path: str) -> "TreeEntry":
        """Describe what is at `location` on the disk, without reading a file's content."""
        with naming_errors("read", location):
            # The top folder is the one that the user named, and may be a link.
            found = os.lstat(location) if path else os.stat(location)
            if (kind := _KINDS.get(stat.S_IFMT(found.st_mode))) is None:
                raise FileError("it is a socket or a device, which no archive can hold")
            size = found.st_size if kind == FILE else 0
            target = os.readlink(location) if kind == LINK else ""
        mode = stat.S_IMODE(found.st_mode)
        return cls(path, kind, mode, found.st_mtime_ns, found.st_uid, found.st_gid, size, target)

    @property
    def name(self) -> str:
        """The entry's name in reports."""
        return self.path or "."

    @property
    def version(self) -> tuple[str, str, str]:
        """The key of this version of the entry. An archive keeps every version that it is given."""
        return self.path, self.kind, self.content

    def with_hash(self, location: str) -> "TreeEntry":
        """Return the entry with `content` set. A file is hashed from `location` if necessary."""
        needs_reading = self.kind == FILE and not self.content
        return self._replace(content=sha256_of(location).hex()) if needs_reading else self

    def is_at(self, location: str) -> bool:
        """Tell whether `location` has an entry of this kind and content. No link is followed."""
        try:
            found = TreeEntry.of(location, self.path)
            is_alike = (found.kind, found.size) == (self.kind, self.size)
            return is_alike and found.with_hash(location).content == self.content
        except FileError:
            return False


class Tree:
    """A folder and everything under it, or a single file."""

    def __init__(self, source: str) -> None:
        self._is_folder = os.path.isdir(source)
        self._folder, self._file = (source, "") if self._is_folder else os.path.split(source)

    def location(self, entry: TreeEntry) -> str:
        """Return where an entry is on the disk."""
        return os.path.join(self._folder, entry.path)

    def entries(self, problems: Problems, prefix: str = "") -> Iterator[TreeEntry]:
        """Yield every entry, a folder before its content. Report those that cannot be read."""
        waiting = [self._file]
        while waiting:
            path = waiting.pop()
            try:
                yield (entry := TreeEntry.of(os.path.join(self._folder, path), path))
                if entry.kind == FOLDER:
                    with naming_errors("read", self.location(entry)):
                        names = sorted(os.listdir(self.location(entry)), reverse=True)
                    waiting += (f"{path}/{name}" if path else name for name in names)
            except FileError as error:
                if path == self._file:
                    raise
                problems.failed[prefix + path] = str(error)
