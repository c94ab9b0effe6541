"""Lists the originals for `vqi verify --against`, of any type, and pairs each with its copy."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence

from ..convert import Loss, picture_suffixes
from ..errors import FileError
from ..files import is_inside, is_temporary_name, read_file, sha256_of
from ..format.header import Header
from ..walking import EntryKind, suffix_of, walk
from .inputs import FileInput, Input, is_same_file
from .listing import is_one_file
from .naming import stem_of
from .report import Problems

_SYSTEM_FILES = (".ds_store", "thumbs.db", "ehthumbs.db", "desktop.ini")
_APPLE_DOUBLE = b"\0\x05\x16\x07"
_IN_PLACE = Loss(
    "copies among the originals", "the copies are in this folder too, so do not delete all of it"
)


def is_system_file(path: str) -> bool:
    """Tell whether a file was left by the operating system or a killed run, and needs no copy."""
    name = os.path.basename(path)
    if name.startswith("._"):  # macOS keeps a file's attributes in an AppleDouble file.
        return read_file(path, len(_APPLE_DOUBLE)) == _APPLE_DOUBLE
    return name.lower() in _SYSTEM_FILES or is_temporary_name(name)


class Originals:
    """The files under `against`, to be matched with the `.vqi` files `copies` from `paths`."""

    def __init__(
        self,
        against: Sequence[str],
        paths: Sequence[str],
        copies: Sequence[Input],
        problems: Problems,
    ) -> None:
        against, self._paths = list(dict.fromkeys(against)), list(dict.fromkeys(paths))
        self._problems, self._picture_suffixes = problems, picture_suffixes() if against else set()
        # One copy and one original belong together whatever their names.
        self._is_one_pair = is_one_file(paths) and is_one_file(against)
        self._folders = [os.path.realpath(path) for path in against if os.path.isdir(path)]
        self._copy_paths = {os.path.realpath(each.path) for each in copies if against and each.path}
        self._uncopied: dict[FileInput, None] = {}
        self._by_name: dict[str, list[FileInput]] = defaultdict(list)
        self._mismatches: dict[str, FileInput] = {}
        for path in against:
            self._add_path(path, prefix="" if len(against) == 1 else os.path.join(path, ""))
        self._readable = {each for same in self._by_name.values() for each in same}

    def original_of(self, copy: Input, header: Header) -> Input | None:
        """Return the file that a copy was made from, if it is among those with a matching name."""
        self._check_outside_originals(copy)
        name = next(iter(self._by_name), "") if self._is_one_pair else stem_of(copy)
        candidates = self._by_name.get(name, [])
        if any(is_same_file(copy.path, each.path) for each in candidates if self._is_one_pair):
            raise FileError("it is its own original, so the comparison would prove nothing")
        likely = [each for each in candidates if self._is_one_pair or each.inner == name]
        likely = likely or [x for x in candidates if suffix_of(x.inner) in self._picture_suffixes]
        if header.source is None:
            if len(likely) > 1:
                names = " or ".join(each.name for each in likely)
                raise FileError(f"its original may be {names}, and it can be a copy of only one")
            return next(iter(likely), None)
        for candidate in dict.fromkeys([*likely, *candidates]):
            if header.source.digest in candidate.source_digests():
                return candidate
        if likely:
            self._mismatches[copy.name] = likely[0]
        return None

    def mark_copied(self, original: Input) -> None:
        """Record that an original's copy has passed verification."""
        assert isinstance(original, FileInput)
        self._uncopied.pop(original, None)

    def find_plain_copies(self) -> Iterator[str]:
        """Yield the files that have an original's name and bytes, and mark those originals."""
        folders = [path for path in self._paths if os.path.isdir(path)]
        for original in [each for each in self._uncopied if each in self._readable]:
            for folder in folders:
                if self._is_plain_copy(os.path.join(folder, original.inner), original):
                    self.mark_copied(original)
                    prefix = "" if len(self._paths) == 1 else os.path.join(folder, "")
                    yield prefix + original.inner
                    break

    def mistaken_for(self, copy_name: str) -> Input | None:
        """Return the uncopied original that this file is named after but was not made from."""
        original = self._mismatches.get(copy_name)
        return original if original in self._uncopied else None

    def without_copy(self) -> list[str]:
        """Return the names of the originals that have no copy."""
        return [each.name for each in self._uncopied]

    def _add_path(self, path: str, prefix: str) -> None:
        if not os.path.isdir(path):
            self._add(FileInput.named(path))
            return
        is_in_place = any(os.path.isdir(x) and os.path.samefile(x, path) for x in self._paths)
        if is_in_place:
            self._problems.warn(path, [_IN_PLACE])
        for name, kind, reason in walk(path, with_hidden=True):
            original = FileInput(path, name, prefix)
            if kind is EntryKind.UNREADABLE_FOLDER:
                self._problems.failed[original.name or path] = reason
            elif kind is not EntryKind.FILE:
                self._uncopied[original] = None
            elif not self._needs_no_copy(original, is_in_place):
                self._add(original)

    def _needs_no_copy(self, file: FileInput, is_in_place: bool) -> bool:
        """Tell whether a file is a system file, or one of the copies or their models."""
        if os.path.realpath(file.path) in self._copy_paths:
            return True
        try:
            return is_system_file(file.path) or (is_in_place and suffix_of(file.inner) == ".vqm")
        except FileError:
            return False

    def _add(self, original: FileInput) -> None:
        self._uncopied[original] = None
        for name in dict.fromkeys([stem_of(original), original.inner]):
            self._by_name[name].append(original)

    def _check_outside_originals(self, copy: Input) -> None:
        """Refuse a copy inside a folder of originals, unless the folder was converted in place."""
        if copy.path is None or not self._is_among_originals(copy.path):
            return
        if not isinstance(copy, FileInput) or os.path.realpath(copy.home) not in self._folders:
            raise FileError("it lies inside the folder of originals, and would be deleted with it")

    def _is_among_originals(self, path: str) -> bool:
        return any(is_inside(path, folder) for folder in self._folders)

    def _is_plain_copy(self, path: str, original: FileInput) -> bool:
        if not os.path.isfile(path) or self._is_among_originals(path):
            return False
        try:
            is_other_file = os.path.realpath(path) != os.path.realpath(original.path)
            return is_other_file and sha256_of(path) == sha256_of(original.path)
        except FileError as error:
            self._problems.failed[original.name] = str(error)
            return False
