"""Folders and archives on the disk, and single files. Nothing outside the named path is shown."""

import functools
import os
import pathlib
from collections.abc import Mapping
from typing import NamedTuple

import vqcore

from .files import ArchiveCopy, DiskFile, is_image_name
from .sources import Entry, Item, Listing, NotFoundError, Path

_INDEX_FOLDER = ".vqi-archive"


class _Archive(NamedTuple):
    top: Path
    records: Mapping[Path, vqcore.ArchivedFile]
    """The index, by the path of each copy from the top of the source."""
    notices: tuple[str, ...] = ()


class Folder:
    """A folder's images, less the hidden ones. Within an archive, it shows every file."""

    def __init__(self, path: str) -> None:
        self._root = pathlib.Path(path).resolve()
        self.name = self._root.name or str(self._root)

    def list(self, path: Path) -> Listing:
        archive, location = self._archive_of(path), self._locate(path)
        if not location.is_dir():
            raise NotFoundError
        entries, stray_links = [], 0
        with os.scandir(location) as children:
            for child in children:
                if _is_hidden((*path, child.name), archive):
                    continue
                if child.is_symlink() and self._resolved(location / child.name) is None:
                    stray_links += 1
                elif entry := _entry_of(child, path, archive):
                    entries.append(entry)
        notices = archive.notices if archive else ()
        if stray_links:
            notices += (f"Links left out, since they lead outside or nowhere: {stray_links:,}.",)
        return Listing(entries, notices)

    def item(self, path: Path) -> Item:
        archive, location = self._archive_of(path), self._locate(path)
        if not location.is_file() or not (archive or is_image_name(path[-1])):
            raise NotFoundError
        if archive and (record := archive.records.get(path)):
            return ArchiveCopy(str(location), record)
        return DiskFile(str(location), path[-1], is_image_name(path[-1]))

    def _locate(self, path: Path) -> pathlib.Path:
        location = self._resolved(self._root.joinpath(*path))
        if location is None or _is_hidden(path, self._archive_of(path)):
            raise NotFoundError
        return location

    def _resolved(self, location: pathlib.Path) -> pathlib.Path | None:
        """Follow all links. Return None if they lead nowhere, or out of the folder."""
        try:
            real = pathlib.Path(os.path.realpath(location, strict=True))
        except (OSError, ValueError):
            return None
        return real if real.is_relative_to(self._root) else None

    def _archive_of(self, path: Path) -> _Archive | None:
        """Return the outermost archive that a path lies in. One inside it is only its content."""
        for depth in range(len(path) + 1):
            index = self._resolved(self._root.joinpath(*path[:depth], _INDEX_FOLDER))
            if index and index.is_dir():
                return _read_index(self._root, path[:depth], index.stat().st_mtime_ns)
        return None


class LoneFile:
    """One image, with nothing else of its folder."""

    def __init__(self, path: str) -> None:
        self._location, self.name = os.path.realpath(path), os.path.basename(path)
        self.only = self.item((self.name,))

    def list(self, path: Path) -> Listing:
        if path:
            raise NotFoundError
        return Listing([Entry(self.name, self.name, "image")], is_lone_file=True)

    def item(self, path: Path) -> Item:
        if path != (self.name,):
            raise NotFoundError
        return DiskFile(self._location, self.name)


@functools.lru_cache(maxsize=4)
def _read_index(root: pathlib.Path, top: Path, modified_ns: int) -> _Archive:
    try:
        files = vqcore.list_archive(root.joinpath(*top))
    except vqcore.VQError as error:
        return _Archive(top, {}, (f"Files are shown as they are stored, because {error}.",))
    return _Archive(top, {(*top, *each.stored.split("/")): each for each in files})


def _is_hidden(path: Path, archive: _Archive | None) -> bool:
    depth = len(archive.top) if archive else len(path)
    is_index = path[depth : depth + 1] == (_INDEX_FOLDER,)
    return is_index or any(name.startswith(".") for name in path[:depth])


def _entry_of(child: os.DirEntry[str], folder: Path, archive: _Archive | None) -> Entry | None:
    name = child.name
    if child.is_dir():
        return Entry(name, name, "folder")
    is_image = is_image_name(name)
    if not child.is_file() or not (archive or is_image):
        return None
    record = archive.records.get((*folder, name)) if archive else None
    label = record.path.rpartition("/")[2] if record else name
    return Entry(name, label, "image" if is_image else "file")
