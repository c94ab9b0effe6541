"""Adds a tree to an archive."""

import contextlib
import functools
import hashlib
import os
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

from ..batch.dispatch import Task, threads_per_file, workers_on
from ..batch.jobs import Failure, Item
from ..batch.listing import is_zip_name
from ..batch.outputs import remove_leftovers
from ..batch.report import Report
from ..batch.runner import Runner, Write
from ..coding import previews
from ..coding.decoder import inspect
from ..coding.encoder import Encoder
from ..convert import Loss, packing
from ..errors import FileError, OptionError, VQError
from ..executors import Workers
from ..files import (
    StrPath,
    is_inside,
    make_folder,
    naming_errors,
    read_file,
    sync_file,
)
from ..format import limits, originals
from ..permissions import Permissions
from ..plugin.options import Options
from ..plugin.progress import Progress, no_progress
from .copying import copy_content, make_link_or_pipe
from .entries import FILE, FOLDER, LINK, Tree, TreeEntry
from .index import INDEX_FOLDER, ArchiveIndex, is_archive
from .placing import LONGEST_NAME, PACKED_SUFFIX, Destination

_PREVIEW_SHARE = 0.015


def archive(
    source: StrPath,
    output: StrPath,
    *,
    effort: int | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Report:
    """Add everything under `source` to the archive at `output`, for `extract` to restore.

    JPEGs are packed at `effort`, and every other file is copied. Nothing in `output` is ever
    replaced or deleted. The other arguments are those of `encode_folder`. A file that cannot be
    read is reported, not raised, so check the report's `failed`.
    """
    with workers_on(executor, workers) as started:
        return store_tree(source, output, effort, started, progress or no_progress)


def store_tree(
    source: StrPath, output: StrPath, effort: int | None, workers: Workers, progress: Progress
) -> Report:
    """Do the work of `archive` on workers that have been started."""
    source, output, report = os.fspath(source), os.fspath(output), Report()
    effort = Options.fields()["effort"].check(effort)
    check_apart(source, output)
    if is_zip_name(output):
        raise OptionError(f"an archive is a folder, so it cannot be named {output}")
    entries = list((tree := Tree(source)).entries(report))
    is_folder = entries[0].kind == FOLDER
    make_folder(output, Permissions.for_copy(source, output, 0o777) if is_folder else None)
    make_folder(os.path.join(output, INDEX_FOLDER))
    if not is_archive(output):
        raise FileError(f"cannot write to {output}: its {INDEX_FOLDER} is a link")
    runner = Runner(report, workers, progress, len(entries))
    job = _StoringJob(tree, entries, ArchiveIndex(output, report), report, runner.changed_folders)
    work = _Pack(effort, threads_per_file(workers, len(entries)))
    runner.run(work, entries, job.prepare, job.finish)
    # The index is written last, so that it names only files that are on the disk. A run that is
    # killed before this leaves complete files, which the next run finds by their content.
    job.write_index()
    return report


def check_apart(source: str, output: str) -> None:
    """Refuse two folders if one is inside the other, since deleting either would damage both."""
    if is_inside(output, source) or is_inside(source, output):
        raise OptionError(f"{source} and {output} overlap: give a folder outside the other")


@dataclass(frozen=True)
class _Pack:
    """The workers' operation when archiving: it packs a file."""

    effort: int
    max_threads: int

    def start(self) -> Callable[[Item], bytes | None]:
        return self._pack

    def _pack(self, item: Item) -> bytes | None:
        """Return the packed file, or None if the codec could not make the original smaller."""
        codec = packing.codec_for(item.data)
        assert codec is not None
        encoder = Encoder(
            codec=codec.name,
            preview=previews.DEFAULT_SIDE,
            effort=self.effort,
            max_threads=self.max_threads,
        )
        packed = packing.pack_with(encoder, item.data, item.name, item.modified_ns, _PREVIEW_SHARE)
        original = inspect(packed).original
        return None if original is None or original.stored else packed


class _StoringJob:
    def __init__(
        self,
        tree: Tree,
        entries: list[TreeEntry],
        index: ArchiveIndex,
        report: Report,
        folders: set[str],
    ) -> None:
        self._tree, self._index, self._report, self._changed_folders = tree, index, report, folders
        # Later runs reuse folders, but a file's name stays reserved even if the file is gone.
        kept = {each.stored for each in index.entries.values() if each.kind == FOLDER}
        self._destination = Destination(index.root, entries, index.stored - kept)
        self._known_paths = {each.path for each in index.entries.values()}
        self._records: dict[str, TreeEntry] = {}
        self._index_permissions = Permissions()
        remove_leftovers(os.path.join(index.root, INDEX_FOLDER), time.time())

    def prepare(self, entry: TreeEntry) -> Task[TreeEntry] | Write | None:
        """Store an entry, or return the task or write that will. Skip it if the archive has it."""
        location = self._tree.location(entry)
        if entry.kind == FOLDER:
            self._store_folder(entry)
            return None
        if entry.path in self._known_paths:
            entry = entry.with_hash(location)
        if found := self._indexed_copy(entry) or self._unindexed_copy(entry):
            self._permissions(entry)
            self._records[entry.path] = found
            self._report.skipped += 1
            return None
        if entry.kind != FILE:
            self._store_link_or_pipe(entry)
            return None
        if not _may_pack(entry, location):
            return self._write(entry, None)
        data = read_file(location)
        entry = self._as_read(entry, len(data), hashlib.sha256(data).hexdigest())
        return Task(Item(entry.name, data, modified_ns=entry.modified_ns), set(), entry)

    def finish(self, task: Task[TreeEntry], packed: bytes | Failure | None) -> Write:
        """Write a packed file, or else copy the original."""
        if isinstance(packed, Failure):
            note = Loss("not packed", f"copied, since it could not be packed: {packed.cause}")
            self._report.warn(task.item.name, [note])
            packed = None
        return self._write(task.note, packed)

    def write_index(self) -> None:
        """Record all that this run has stored or found."""
        records = (self._records[path] for path in sorted(self._records))
        self._index.add(records, self._index_permissions)

    def _store_folder(self, entry: TreeEntry) -> None:
        permissions, placed = self._permissions(entry), ""
        if entry.path:
            make = functools.partial(make_folder, permissions=permissions)
            placed = self._destination.place_folder(entry, make)
        self._records[entry.path] = entry._replace(stored=placed)

    def _store_link_or_pipe(self, entry: TreeEntry) -> None:
        """Record a link or a pipe. A link is also created, if the file system supports links."""
        file, placed = self._destination.new_file(entry), entry.path
        with contextlib.suppress(OSError):
            if entry.kind == LINK:
                make_link_or_pipe(entry, file.path)
                placed = self._destination.commit(entry, file)
                self._changed_folders.add(file.folder)
        file.discard()
        self._records[entry.path] = entry._replace(stored=placed)
        self._report.written += 1

    def _write(self, entry: TreeEntry, packed: bytes | None) -> Write:
        file, permissions = self._destination.new_file(entry), self._permissions(entry)
        suffix = "" if packed is None else PACKED_SUFFIX
        if packed is not None:
            permissions &= Permissions()

        def fill() -> None:
            nonlocal entry
            creating = file.create(permissions, entry.modified_ns)
            with naming_errors("write", self._destination.location(entry.path)), creating as target:
                if packed is None:
                    entry = self._as_read(entry, *copy_content(self._tree.location(entry), target))
                else:
                    target.write(packed)

        def commit() -> None:
            placed = self._destination.commit(entry, file, suffix)
            self._records[entry.path] = entry._replace(stored=placed, packed=bool(suffix))
            self._report.count_written(entry.size, size)
            if placed != entry.path + suffix:
                note = Loss("stored under another name", f"its name is taken, so it is in {placed}")
                self._report.warn(entry.name, [note])

        size = entry.size if packed is None else len(packed)
        return Write(file, size, fill, commit)

    def _as_read(self, entry: TreeEntry, size: int, content: str) -> TreeEntry:
        """Return a file's entry with the size and hash as read. Refuse a file that changed."""
        now = TreeEntry.of(self._tree.location(entry), entry.path)
        if (now.kind, now.size, now.modified_ns) != (FILE, size, entry.modified_ns):
            raise FileError("it changed during the run: run again to store it")
        return entry._replace(size=size, content=content)

    def _permissions(self, entry: TreeEntry) -> Permissions:
        """Return the permissions for an entry's copy, and restrict the index's to them too."""
        permissions = Permissions.for_copy(self._tree.location(entry), self._index.root, 0o777)
        self._index_permissions &= permissions
        return permissions

    def _indexed_copy(self, entry: TreeEntry) -> TreeEntry | None:
        """Return an entry's record if the index has this version, and its copy is undamaged."""
        if (known := self._index.entries.get(entry.version)) is None:
            return None
        record = entry._replace(stored=known.stored, packed=known.packed)
        if entry.kind != FILE:
            return record
        with contextlib.suppress(FileError):
            if _is_copy(record, self._index.location(record)):
                return record
        self._destination.release(known.stored)
        return None

    def _unindexed_copy(self, entry: TreeEntry) -> TreeEntry | None:
        """Return an entry's record if a killed run has left a copy of it."""
        with_hash = functools.cache(lambda: entry.with_hash(self._tree.location(entry)))
        for packed in (False, True) if entry.kind == FILE else (False,):

            def is_copy(location: str, packed: bool = packed) -> bool:
                return _is_copy(with_hash()._replace(packed=packed), location)

            if placed := self._destination.find(entry, is_copy, PACKED_SUFFIX if packed else ""):
                location = self._destination.location(placed)
                if entry.kind == FILE:
                    sync_file(location)
                self._changed_folders.add(os.path.dirname(location))
                return with_hash()._replace(stored=placed, packed=packed)
        return None


def _may_pack(entry: TreeEntry, location: str) -> bool:
    name_bytes = len(os.fsencode(os.path.basename(location) + PACKED_SUFFIX))
    if entry.size > limits.MAX_ORIGINAL_BYTES or name_bytes > LONGEST_NAME:
        return False
    return packing.codec_for(read_file(location, packing.START_BYTES)) is not None


def _is_copy(entry: TreeEntry, location: str) -> bool:
    """Tell whether `location` has an undamaged copy of an entry whose content is known."""
    if not entry.packed:
        return entry.is_at(location)
    with contextlib.suppress(VQError):
        if TreeEntry.of(location, entry.path).kind == FILE and (held := inspect(location).original):
            digest = bytes.fromhex(entry.content)[: originals.DIGEST_BYTES]
            return (held.size, held.digest) == (entry.size, digest)
    return False
