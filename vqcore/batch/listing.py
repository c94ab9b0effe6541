"""Expands the user's paths into the files to work on, and reports the entries that it skips."""

import contextlib
import os
from collections.abc import Collection, Sequence
from pathlib import Path

from ..convert import Loss
from ..errors import FileError, OptionError, VQError
from ..files import StrPath, opened, read_file
from ..format import vqm
from ..format.header import read_header
from ..walking import EntryKind, WalkEntry, suffix_of, walk
from .inputs import FileInput, Input, StandardInput, ZipInput
from .report import Problems
from .zip_reader import ZipReader

STANDARD_STREAM = "-"
"""The path that stands for standard input or output on the command line."""
VQI_SUFFIXES = (".vqi",)
_ZIP_MAGIC = b"PK\3\4"


def is_zip_name(path: StrPath) -> bool:
    """Tell whether a path stands for a zip."""
    return Path(path).suffix.lower() == ".zip" and not os.path.isdir(path)


def _is_zip(path: str) -> bool:
    """Tell whether a source is a zip, by its name or by its first bytes."""
    with contextlib.suppress(FileError):
        if os.path.isfile(path) and read_file(path, len(_ZIP_MAGIC)) == _ZIP_MAGIC:
            return True
    return is_zip_name(path)


def is_one_file(paths: Sequence[str]) -> bool:
    """Tell whether the paths are one image, rather than several, a folder or a zip."""
    if len(paths) != 1:
        return False
    return paths[0] == STANDARD_STREAM or not (os.path.isdir(paths[0]) or _is_zip(paths[0]))


def one_input(path: str) -> Input:
    """Return the input for a file that is named on the command line."""
    return StandardInput() if path == STANDARD_STREAM else FileInput.named(path)


class Listing:
    """The files named in `paths`, and the files with one of `suffixes` in the folders named there.

    If `suffixes` is `VQI_SUFFIXES`, zips are listed too and models are checked. A path that cannot
    be listed is recorded in `problems`, or raises its error if it is the only path. With `packed`,
    a packed file is listed if its original has one of `suffixes`.
    """

    def __init__(
        self,
        paths: Sequence[str],
        suffixes: Collection[str],
        problems: Problems,
        packed: bool = False,
    ) -> None:
        self.inputs: list[Input] = []
        self.others: list[str] = []
        """The names of the files with any other extension, except `.vqi` and `.vqm`."""
        self._suffixes, self._problems, self._packed = suffixes, problems, packed
        self._wants_vqi = suffixes == VQI_SUFFIXES
        paths = list(dict.fromkeys(paths))
        for path in paths:
            try:
                self._add_path(path, alone=len(paths) == 1)
            except VQError as error:
                if len(paths) == 1:
                    raise
                problems.failed[path] = str(error)

    def _add_path(self, path: str, alone: bool) -> None:
        prefix = "" if alone else os.path.join(path, "")
        if os.path.isdir(path):
            for found in walk(path):
                if not found.name:
                    raise FileError(f"{path}: {found.reason}")
                self._add_found(found, FileInput(path, found.name, prefix))
        elif not alone and Path(path).is_fifo() and not path.startswith("/dev/"):
            # A shell's pattern can match a pipe that nobody writes to. `<(...)` gives one in /dev.
            raise FileError("it is a pipe, not a regular file")
        elif not _is_zip(path):
            self.inputs.append(one_input(path))
        elif self._wants_vqi:
            self._add_zip(ZipReader(path), prefix)
        else:
            raise OptionError(f"only .vqi files are read from a zip: unpack {path} first")

    def _add_found(self, found: WalkEntry, source: FileInput) -> None:
        name, suffix = source.name, suffix_of(found.name)
        wanted = suffix in self._suffixes
        if found.kind is EntryKind.HIDDEN:
            # macOS keeps a file's attributes in one whose name starts with "._".
            if wanted and not os.path.basename(name).startswith("._"):
                self._problems.warn(name, [Loss("hidden picture", "left out: it is hidden")])
        elif found.kind is EntryKind.UNREADABLE_FOLDER or (
            found.kind is EntryKind.NOT_A_FILE and wanted
        ):
            self._problems.failed[name] = found.reason
        elif found.kind is not EntryKind.FILE:
            self._problems.warn(name, [Loss(found.kind.value, f"left out: {found.reason}")])
        elif wanted or (self._packed and suffix == ".vqi" and self._holds_wanted(source)):
            self.inputs.append(source)
        elif suffix == ".vqm" and self._wants_vqi:
            self._check_model(source)
        elif suffix not in (".vqi", ".vqm"):
            self.others.append(name)

    def _holds_wanted(self, source: FileInput) -> bool:
        try:
            with opened(source.path) as file:
                original = read_header(file).original
        except VQError:
            return True  # List it, so that the conversion reports what is wrong.
        return original is not None and original.suffix.lower() in self._suffixes

    def _check_model(self, source: FileInput) -> None:
        try:
            with opened(source.path) as file:
                vqm.check_file_size(os.fstat(file.fileno()).st_size)
                vqm.read_index(file.read())
        except VQError as error:
            self._problems.failed[source.name] = str(error)

    def _add_zip(self, archive: ZipReader, prefix: str) -> None:
        for name, error in archive.damaged_models.items():
            self._problems.failed[prefix + name] = error
        pictures = (i for i, name in enumerate(archive.names) if suffix_of(name) == ".vqi")
        self.inputs += (ZipInput(archive, index, prefix) for index in pictures)
