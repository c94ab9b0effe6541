"""Lists the files of an archive, for programs that browse one."""

import os
from typing import NamedTuple

from ..batch.report import Problems
from ..errors import FileError, FormatError
from ..files import StrPath
from .entries import FILE
from .index import INDEX_FOLDER, ArchiveIndex, is_archive


class ArchivedFile(NamedTuple):
    """What an archive's index records of one file. Paths have forward slashes."""

    path: str
    """The original's path within the folder that was archived."""
    stored: str
    """The path of its copy within the archive."""
    packed: bool
    """Whether that copy is a packed `.vqi` file that holds the original."""
    sha256: str
    """The original's hash, in hex."""


def list_archive(path: StrPath) -> list[ArchivedFile]:
    """Return every version of each file that an archive's index lists, the earliest first.

    Folders, links and pipes are left out, and no copy is read. A damaged index is a `FormatError`.
    """
    if not is_archive(path):
        raise FileError(f"{path} is not an archive, since it has no folder {INDEX_FOLDER}")
    index = ArchiveIndex(os.fspath(path), problems := Problems())
    for part, cause in problems.failed.items():
        raise FormatError(f"{part}: {cause}")
    files = (entry for entry in index.entries.values() if entry.kind == FILE)
    return [ArchivedFile(each.path, each.stored, each.packed, each.content) for each in files]
