"""Moves a file's content into and out of an archive, and checks it against its hash."""

import hashlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO

from ..batch.dispatch import Task
from ..batch.inputs import FileInput
from ..batch.jobs import Item
from ..coding.decoder import Decoder
from ..errors import FileError
from ..files import opened
from .entries import LINK, TreeEntry

_BLOCK_BYTES = 1 << 20


def copy_content(source: str, target: IO[bytes]) -> tuple[int, str]:
    """Copy a file of any size, and return its size and its SHA-256 in hex."""
    digest = hashlib.sha256()
    for block in _blocks(source):
        digest.update(block)
        target.write(block)
    return target.tell(), digest.hexdigest()


def _blocks(source: str) -> Iterator[bytes]:
    # This is a generator so that `opened` does not report a write error as a read error.
    with opened(source) as file:
        while block := file.read(_BLOCK_BYTES):
            yield block


def check_content(entry: TreeEntry, content: str) -> None:
    """Refuse a copy whose hash differs from the one in the index."""
    if content != entry.content:
        raise FileError(f"its copy {entry.stored} has been changed or damaged")


def make_link_or_pipe(entry: TreeEntry, location: str) -> None:
    """Make an entry that has no content to copy."""
    if entry.kind == LINK:
        os.symlink(entry.content, location)
    else:
        os.mkfifo(location, 0o600)


def unpacking_task(entry: TreeEntry, location: str) -> Task[TreeEntry]:
    """Read an entry's packed copy, for a worker to unpack."""
    copy = FileInput.named(location)
    decoder = Decoder.open(location)
    return Task(Item(entry.name, decoder.data), copy.load_models(decoder), entry)


@dataclass(frozen=True)
class Unpack:
    """The workers' operation when extracting: it unpacks a packed file."""

    max_threads: int

    def start(self) -> Callable[[Item], bytes]:
        """Return the function for each item of a job."""
        return self._unpack

    def _unpack(self, item: Item) -> bytes:
        return Decoder.open(item.data, max_threads=self.max_threads).unpack()
