"""An archive's index, which says what each stored file was. `docs/formats.md` gives the layout.

Each run adds one file to the index, so that nothing in an archive is ever rewritten.
"""

import hashlib
import json
import os
import re
import typing
from collections.abc import Iterable, Iterator
from pathlib import PurePath

from ..batch.report import Problems
from ..errors import FileError, FormatError
from ..files import StrPath, is_temporary_name, naming_errors, read_file, whole_file
from ..permissions import Permissions
from .entries import FILE, FOLDER, KINDS, Tree, TreeEntry

INDEX_FOLDER = ".vqi-archive"
_VERSION = 1
_PART_NAME = re.compile(r"(\d{6,})-([0-9a-f]{16})\.json")
_FIELD_TYPES = typing.get_type_hints(TreeEntry)
_MAX_MODE = 0o7777


def is_archive(path: StrPath) -> bool:
    """Tell whether a folder is the top of an archive."""
    index = os.path.join(path, INDEX_FOLDER)
    return os.path.isdir(index) and not os.path.islink(index)


class ArchiveIndex:
    """The records of the archive at `root`. Damaged parts of the index go in `problems`."""

    def __init__(self, root: str, problems: Problems) -> None:
        self.root, self._folder, self._problems = root, os.path.join(root, INDEX_FOLDER), problems
        self.entries: dict[tuple[str, str, str], TreeEntry] = {}
        """The latest record of each version, in the order in which the versions were added."""
        self.stored: set[str] = {INDEX_FOLDER}
        """The paths of all copies that any record names."""
        self._last_part = 0
        with naming_errors("read", self._folder):
            matches = filter(None, map(_PART_NAME.fullmatch, os.listdir(self._folder)))
        for match in sorted(matches, key=lambda match: (int(match[1]), match[2])):
            self._last_part = int(match[1])
            for entry in self._read_part(match[0], match[2]):
                self.entries[entry.version] = entry
                self.stored.add(entry.stored)

    def location(self, entry: TreeEntry) -> str:
        """Return where an entry's copy is. Refuse one that is gone, or is reached by a link."""
        location = os.path.join(self.root, entry.stored)
        direct = os.path.normpath(os.path.join(os.path.realpath(self.root), entry.stored))
        if not os.path.isfile(location) or os.path.realpath(location) != direct:
            raise FileError(f"its copy {location} is missing")
        return location

    def unlisted(self) -> Iterator[TreeEntry]:
        """Yield the entries that are in the archive but not in the index, as after a killed run."""
        for entry in Tree(self.root).entries(self._problems):
            is_ours = entry.path.partition("/")[0] == INDEX_FOLDER
            is_leftover = is_temporary_name(entry.path.rpartition("/")[2])
            if entry.path and not (entry.path in self.stored or is_ours or is_leftover):
                yield entry._replace(stored=entry.path)

    def add(self, entries: Iterable[TreeEntry], permissions: Permissions) -> None:
        """Write a new part of the index, with the entries that are new or have changed."""
        new = [each._asdict() for each in entries if self.entries.get(each.version) != each]
        if not new:
            return
        lines = ",\n".join(map(json.dumps, new))
        data = f'{{"version": {_VERSION}, "entries": [\n{lines}\n]}}\n'.encode()
        path = os.path.join(self._folder, f"{self._last_part + 1:06}-{_checksum(data)}.json")
        with whole_file(path, None, permissions) as file:
            file.write(data)

    def _read_part(self, name: str, checksum: str) -> list[TreeEntry]:
        data = read_file(os.path.join(self._folder, name))
        try:
            if _checksum(data) != checksum:
                raise ValueError("its checksum does not match")
            part = json.loads(data)
            if part["version"] > _VERSION:
                raise FormatError(f"the archive {self.root} needs an upgrade of vqcore")
            return [_checked(TreeEntry(**fields)) for fields in part["entries"]]
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            cause = f"this part of the index is damaged ({error})"
            advice = "If the originals are still there, delete it and archive them again"
            self._problems.failed[f"{INDEX_FOLDER}/{name}"] = f"{cause}. {advice}"
            return []


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _checked(entry: TreeEntry) -> TreeEntry:
    """Refuse a record that could make `extract` read or write outside its folders."""
    if any(type(value) is not _FIELD_TYPES[name] for name, value in entry._asdict().items()):
        raise ValueError("a field has the wrong type")
    if entry.kind not in KINDS or not 0 <= entry.mode <= _MAX_MODE:
        raise ValueError(f"{entry.path!r} has an unknown kind or mode")
    if entry.packed and entry.kind != FILE:
        raise ValueError(f"{entry.path!r} is packed, but is no file")
    is_top = (entry.path, entry.stored, entry.kind) == ("", "", FOLDER)
    for name in () if is_top else (*entry.path.split("/"), *entry.stored.split("/")):
        if name in ("", os.curdir, os.pardir) or "\0" in name or PurePath(name).name != name:
            raise ValueError(f"{entry.path!r} leads out of its folder")
    return entry
