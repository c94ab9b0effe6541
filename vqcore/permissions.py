"""Keeps a new file from being readable by more users than the files that it was made from."""

import contextlib
import functools
import os
import stat
from collections.abc import Iterable
from typing import NamedTuple

_Path = str | os.PathLike[str]
_GROUP_SHIFT = 3


class Permissions(NamedTuple):
    """The most that a new file may allow. The user's umask can still take more away."""

    mode: int = 0o666
    group: int | None = None
    """The group that the mode's middle bits are meant for, or None for any."""

    @classmethod
    def for_copy(cls, source: _Path, folder: _Path, most: int = 0o666) -> "Permissions":
        """Return those for a file or folder that is made from `source`, and put in `folder`.

        The source is also guarded by the folders above it. Those that are not above the copy too
        take their share away. The owner can always read and write the copy.
        """
        path, place = os.path.realpath(source), os.path.join(os.path.realpath(folder), "")
        allowed, limit_of = cls(most), cls.of
        while not place.startswith(os.path.join(path, "")) and path != os.path.dirname(path):
            with contextlib.suppress(OSError):  # Reading the source reports the error.
                allowed &= limit_of(os.stat(path))
            path, limit_of = os.path.dirname(path), cls._behind
        return allowed

    @classmethod
    def for_copy_of_all(cls, sources: Iterable[_Path], folder: _Path) -> "Permissions":
        """Return those for one file that is made from many."""
        return functools.reduce(cls.__and__, (cls.for_copy(x, folder) for x in sources), cls())

    @classmethod
    def of(cls, found: os.stat_result) -> "Permissions":
        """Return those of a file or folder, and all that its owner needs."""
        owner = stat.S_IRWXU if stat.S_ISDIR(found.st_mode) else stat.S_IRUSR | stat.S_IWUSR
        return cls(found.st_mode & 0o777 | owner, found.st_gid)

    @classmethod
    def _behind(cls, found: os.stat_result) -> "Permissions":
        """Return the limit that a folder puts on its content, by who may enter it."""
        group = stat.S_IRWXG if found.st_mode & stat.S_IXGRP else 0
        others = stat.S_IRWXO if found.st_mode & stat.S_IXOTH else 0
        return cls(stat.S_IRWXU | group | others, found.st_gid)

    def __and__(self, other: "Permissions") -> "Permissions":
        """Return what both allow."""
        groups = {each.group for each in (self, other) if each._depends_on_group}
        if len(groups) > 1:
            return Permissions(self.mode_for_any_group & other.mode_for_any_group)
        return Permissions(self.mode & other.mode, next(iter(groups), None))

    def assign_group(self, path: _Path) -> None:
        """Give a new file the group, or if this user cannot, take that group's rights away."""
        if self.group is None or not self._depends_on_group:
            return
        try:
            if os.stat(path).st_gid != self.group:
                os.chown(path, -1, self.group)
        except OSError:
            Permissions(os.stat(path).st_mode & self.mode_for_any_group).override_umask(path)

    def override_umask(self, path: _Path) -> None:
        """Give a new file the whole mode, where its disk keeps modes."""
        has_group = self.group in (None, os.stat(path).st_gid)
        with contextlib.suppress(OSError):
            os.chmod(path, self.mode if has_group else self.mode_for_any_group)

    @property
    def _depends_on_group(self) -> bool:
        return self.group is not None and self.mode != self.mode_for_any_group

    @property
    def mode_for_any_group(self) -> int:
        """The mode with only those rights for group and others that both of them have."""
        common = self.mode & (self.mode >> _GROUP_SHIFT) & stat.S_IRWXO
        return self.mode & stat.S_IRWXU | common << _GROUP_SHIFT | common
