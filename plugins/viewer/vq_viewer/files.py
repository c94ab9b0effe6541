"""Files on the disk, on their own or as an archive's copies."""

import functools
import hashlib
import io
import os
import stat
from typing import IO

import vqcore

from .sources import SUFFIX, Item

# If a file is swapped for a link or a pipe after it was checked, opening neither follows nor waits.
_CAREFULLY = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)


def is_image_name(name: str) -> bool:
    """Tell whether a name has the extension of `.vqi` or of an installed file format."""
    return os.path.splitext(name)[1].lower() in _image_suffixes()


@functools.cache
def _image_suffixes() -> set[str]:
    return {SUFFIX, *(suffix for each in vqcore.formats().values() for suffix in each.suffixes)}


class DiskFile(Item):
    """An ordinary file. `location` is its path with all links resolved."""

    def __init__(self, location: str, label: str, is_image: bool = True) -> None:
        self._location, self.label, self.is_image = location, label, is_image
        found = os.stat(location)
        if not stat.S_ISREG(found.st_mode):
            raise vqcore.FileError(f"{label} is not an ordinary file")
        self.stamp = found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns

    def open(self) -> IO[bytes]:
        try:
            return open(
                self._location, "rb", opener=lambda path, flags: os.open(path, flags | _CAREFULLY)
            )
        except OSError as error:
            raise vqcore.FileError(f"cannot read {self.label}: {error.strerror}") from error

    def decoder(self) -> vqcore.Decoder | None:
        with self.open() as file:
            is_ours = file.read(len(vqcore.MAGIC)) == vqcore.MAGIC
            if not is_ours and not self._location.lower().endswith(SUFFIX):
                return None
            file.seek(0)
            return vqcore.Decoder.open(file, folder=self._location)


class ArchiveCopy(DiskFile):
    """A file that an archive's index lists. It has its original's name, and is checked."""

    def __init__(self, location: str, record: vqcore.ArchivedFile) -> None:
        name = record.path.rpartition("/")[2]
        super().__init__(location, name, record.packed or is_image_name(name))
        self._record = record

    def original_name(self) -> str:
        return self.label

    def open_original(self) -> IO[bytes]:
        # Only the index tells a file that the archive packed from one that was packed before.
        stream = super().open_original() if self._record.packed else self.open()
        assert isinstance(stream, io.BytesIO | io.BufferedReader)
        if hashlib.file_digest(stream, "sha256").hexdigest() != self._record.sha256:
            stream.close()
            raise vqcore.FormatError(
                f"the copy of {self.label} is damaged: it does not match the archive's index"
            )
        stream.seek(0)
        return stream
