"""Lists the files under a folder, and reports every entry that has to be skipped."""

import os
from collections import deque
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from .files import StrPath


class EntryKind(Enum):
    """What an entry of a folder turned out to be."""

    FILE = "file"
    HIDDEN = "hidden"
    NOT_A_FILE = "not a file"
    """A pipe, a socket, a device, or a link that leads nowhere."""
    UNREADABLE_FOLDER = "unreadable folder"
    LINK_NOT_FOLLOWED = "link not followed"


class WalkEntry(NamedTuple):
    """An entry of a folder."""

    name: str
    """Its path within the folder that was named, with forward slashes."""
    kind: EntryKind
    reason: str = ""
    """Why the entry is skipped, as a clause for a message."""


def walk(root: StrPath, with_hidden: bool = False) -> Iterator[WalkEntry]:
    """Yield every entry under `root`, depth first and in the order of the names.

    Links to folders are followed, but each real folder is listed once, and never one above `root`.
    Links come last, so that a folder inside `root` is listed under its own name.
    `with_hidden` treats hidden files and folders like any other.
    """
    above = {
        os.path.realpath(parent)
        for way in (os.path.abspath(root), os.path.realpath(root))
        for parent in Path(way).parents
    } - {os.path.realpath(root)}
    listed: dict[str, str] = {}
    waiting = deque([""])
    while waiting:
        inner = waiting.popleft()
        real = os.path.realpath(os.path.join(root, inner))
        if real in above:
            reason = f"the link leads above the folder that was named, to {real}"
            yield WalkEntry(inner, EntryKind.LINK_NOT_FOLLOWED, reason)
        elif real in listed:
            reason = f"the link leads to {listed[real] or root}, which is listed already"
            yield WalkEntry(inner, EntryKind.LINK_NOT_FOLLOWED, reason)
        else:
            listed[real] = inner
            yield from _list_folder(root, inner, waiting, with_hidden)


def _list_folder(
    root: StrPath, inner: str, waiting: deque[str], with_hidden: bool
) -> Iterator[WalkEntry]:
    """Yield one folder's files. Put its subfolders first in `waiting`, and linked ones last."""
    try:
        with os.scandir(os.path.join(root, inner)) as scan:
            entries = sorted(scan, key=lambda entry: entry.name)
    except OSError as error:
        yield WalkEntry(
            inner, EntryKind.UNREADABLE_FOLDER, f"cannot read the folder: {error.strerror}"
        )
        return
    subfolders: list[str] = []
    for entry in entries:
        name = f"{inner}/{entry.name}" if inner else entry.name
        try:
            if entry.name.startswith(".") and not with_hidden:
                yield WalkEntry(name, EntryKind.HIDDEN, "it is hidden")
            elif entry.is_dir():
                (waiting if entry.is_symlink() else subfolders).append(name)
            elif entry.is_file():
                yield WalkEntry(name, EntryKind.FILE)
            else:
                entry.stat()  # This raises the cause for a link that leads nowhere.
                yield WalkEntry(
                    name, EntryKind.NOT_A_FILE, "it is a pipe or a device, not a regular file"
                )
        except OSError as error:
            yield WalkEntry(name, EntryKind.NOT_A_FILE, f"cannot follow the link: {error.strerror}")
    waiting.extendleft(reversed(subfolders))


def suffix_of(name: str) -> str:
    """Return a name's extension, in lower case and with its dot."""
    return os.path.splitext(name)[1].lower()
