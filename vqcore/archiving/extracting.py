"""Restores the files of an archive."""

import contextlib
import hashlib
import os
import posixpath
import stat
import time
from collections.abc import Iterator
from concurrent.futures import Executor

from ..batch.dispatch import Task, threads_per_file, workers_on
from ..batch.jobs import Failure
from ..batch.report import Report
from ..batch.runner import Runner, Write
from ..coding.decoder import inspect
from ..convert import Loss
from ..errors import FileError, VQError
from ..executors import Workers
from ..files import StrPath, TemporaryFile, make_folder, naming_errors, sync_folder
from ..permissions import Permissions
from ..plugin.progress import Progress, no_progress
from .copying import Unpack, check_content, copy_content, make_link_or_pipe, unpacking_task
from .entries import FILE, FOLDER, LINK, TreeEntry
from .index import INDEX_FOLDER, ArchiveIndex, is_archive
from .placing import PACKED_SUFFIX, Destination
from .storing import check_apart

_PRIVATE = Permissions(0o600)
_UNLISTED = Loss("not in the index", "the index does not list it, so it comes as it was found")


def extract(
    source: StrPath,
    output: StrPath,
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Report:
    """Restore every file of the archive at `source`, with its name, date and permissions.

    Nothing in `output` is ever replaced or deleted. The other arguments are those of
    `encode_folder`. A damaged file is reported, not raised, so check the report's `failed`.
    """
    with workers_on(executor, workers) as started:
        return extract_tree(source, output, started, progress or no_progress)


def extract_tree(source: StrPath, output: StrPath, workers: Workers, progress: Progress) -> Report:
    """Do the work of `extract` on workers that have been started."""
    source, output, report = os.fspath(source), os.fspath(output), Report()
    if not is_archive(source):
        raise FileError(
            f"{source} is not an archive, since it has no folder {INDEX_FOLDER}. Name the top of "
            "one, or use `vqi decode --original` for other folders"
        )
    check_apart(source, output)
    index = ArchiveIndex(source, report)
    entries = _with_parents([*index.entries.values(), *_unlisted(index, report)])
    runner = Runner(report, workers, progress, len(entries))
    job = _ExtractingJob(index, entries, output, report, runner.changed_folders)
    runner.run(Unpack(threads_per_file(workers, len(entries))), entries, job.prepare, job.finish)
    job.finish_folders()
    return report


def _unlisted(index: ArchiveIndex, report: Report) -> Iterator[TreeEntry]:
    """Yield the entries that the index lacks, which a killed run or a user put in the archive."""
    for entry in index.unlisted():
        if entry.kind != FOLDER:
            report.warn(entry.name, [_UNLISTED])
        yield entry if entry.kind != FILE else _as_packed(entry, index) or entry


def _as_packed(entry: TreeEntry, index: ArchiveIndex) -> TreeEntry | None:
    """Return the entry of a file's original, if the file is packed and has an archive's naming."""
    path = entry.path.removesuffix(PACKED_SUFFIX)
    with contextlib.suppress(VQError):
        original = inspect(index.location(entry)).original if path != entry.path else None
        if original and original.suffix and path.endswith(original.suffix):
            return entry._replace(path=path, size=original.size, packed=True)
    return None


def _with_parents(entries: list[TreeEntry]) -> list[TreeEntry]:
    """List each folder once, before its content. A folder that the index lacks is made private."""
    folders = {each.path: each for each in reversed(entries) if each.kind == FOLDER}
    for entry in entries:
        path = entry.path
        while (path := posixpath.dirname(path)) and path not in folders:
            folders[path] = entry._replace(path=path, kind=FOLDER, mode=stat.S_IRWXU)
    others = [each for each in entries if each.kind != FOLDER]
    return [*(folders[path] for path in sorted(folders)), *others]


class _ExtractingJob:
    def __init__(
        self,
        index: ArchiveIndex,
        entries: list[TreeEntry],
        output: str,
        report: Report,
        folders: set[str],
    ) -> None:
        self._index, self._report, self._changed_folders = index, report, folders
        top = entries[0] if entries and not entries[0].path else None
        self._new_folders = {os.path.realpath(output)} if _start_output(output, top) else set()
        self._destination = Destination(output, entries)
        self._folders: list[tuple[TreeEntry, str]] = []

    def prepare(self, entry: TreeEntry) -> Task[TreeEntry] | Write | None:
        """Restore an entry, or return the task or write that will. Skip it if the output has it."""
        if entry.kind == FOLDER:
            self._start_folder(entry)
        elif entry.packed and not entry.content:
            # Only unpacking tells the hash of a file that is not in the index.
            return unpacking_task(entry, self._index.location(entry))
        elif entry.kind != FILE:
            self._restore_link_or_pipe(entry)
        elif not self._skip(entry := entry.with_hash(self._index.location(entry))):
            if entry.packed:
                return unpacking_task(entry, self._index.location(entry))
            return self._write(entry, None)
        return None

    def finish(self, task: Task[TreeEntry], original: bytes | Failure) -> Write | None:
        """Write what a worker has unpacked."""
        if isinstance(original, Failure):
            raise FileError(original.cause)
        entry, content = task.note, hashlib.sha256(original).hexdigest()
        if not entry.content and self._skip(entry := entry._replace(content=content)):
            return None
        check_content(entry, content)
        return self._write(entry, original)

    def finish_folders(self) -> None:
        """Restore the folders' modes and dates, now that nothing more is written in them."""
        for entry, location in reversed(self._folders):
            _restore_attributes(entry, location)
            sync_folder(location)

    def _start_folder(self, entry: TreeEntry) -> None:
        """Create a folder with its final attributes, except that its owner can write to it."""

        def make(location: str) -> None:
            file = TemporaryFile(os.path.dirname(location))
            os.mkdir(file.path, stat.S_IRWXU)
            _restore_attributes(_writable(entry), file.path)
            os.rename(file.path, location)
            self._changed_folders.add(file.folder)
            self._new_folders.add(location)

        location = os.path.realpath(self._destination.root)
        if entry.path:
            placed = self._destination.place_folder(entry, make)
            self._warn_if_renamed(entry, placed)
            location = self._destination.location(placed)
        # An existing folder with another mode did not come from this archive, so it stays as it is.
        # A new one can have another mode too, on a disk that keeps none, as under Windows.
        has_mode = stat.S_IMODE(os.stat(location).st_mode) | stat.S_IRWXU == _writable(entry).mode
        if has_mode or location in self._new_folders:
            self._folders.append((entry, location))

    def _restore_link_or_pipe(self, entry: TreeEntry) -> None:
        if self._skip(entry):
            return
        file = self._destination.new_file(entry)
        try:
            with naming_errors("write", self._destination.location(entry.path)):
                make_link_or_pipe(entry, file.path)
            _restore_attributes(entry, file.path)
            self._commit(entry, file, 0)
            self._changed_folders.add(file.folder)
        finally:
            file.discard()

    def _skip(self, entry: TreeEntry) -> bool:
        is_there = self._destination.find(entry, entry.is_at) is not None
        self._report.skipped += is_there
        return is_there

    def _write(self, entry: TreeEntry, original: bytes | None) -> Write:
        file, location = self._destination.new_file(entry), self._index.location(entry)

        def fill() -> None:
            creating = file.create(_PRIVATE, None)
            with naming_errors("write", self._destination.location(entry.path)), creating as target:
                if original is None:
                    check_content(entry, copy_content(location, target)[1])
                else:
                    target.write(original)
                target.flush()
                _restore_attributes(entry, file.path)

        stored_bytes = os.path.getsize(location)
        return Write(file, entry.size, fill, lambda: self._commit(entry, file, stored_bytes))

    def _commit(self, entry: TreeEntry, file: TemporaryFile, stored_bytes: int) -> None:
        self._warn_if_renamed(entry, self._destination.commit(entry, file))
        self._report.count_written(stored_bytes, entry.size)

    def _warn_if_renamed(self, entry: TreeEntry, placed: str) -> None:
        if posixpath.basename(placed) != posixpath.basename(entry.path):
            note = Loss("given another name", f"another file has its name, so it is {placed}")
            self._report.warn(entry.name, [note])


def _start_output(output: str, top: TreeEntry | None) -> bool:
    """Create the output folder. Tell whether it was empty, and so took the top folder's place."""
    make_folder(output, top and Permissions(_writable(top).mode & 0o777))
    if top is None or os.listdir(output):
        return False
    _restore_attributes(_writable(top), os.path.realpath(output))
    return True


def _writable(folder: TreeEntry) -> TreeEntry:
    return folder._replace(mode=folder.mode | stat.S_IRWXU)


def _restore_attributes(entry: TreeEntry, location: str) -> None:
    """Set the owner, mode and date of a newly created entry, as far as the file system allows."""
    mode = entry.mode
    # Set them separately: only root can change the owner, but any user can pick one of their
    # groups.
    for owner, group, set_id_bit in (
        (-1, entry.group, stat.S_ISGID),
        (entry.owner, -1, stat.S_ISUID),
    ):
        try:
            os.chown(location, owner, group, follow_symlinks=False)
        except (OSError, AttributeError, OverflowError):
            # Clear the set-id bit, or the program would run as the user who extracts it.
            mode &= ~set_id_bit if entry.kind == FILE else mode
    with contextlib.suppress(OSError):
        if entry.kind != LINK:
            os.chmod(location, mode)
    with contextlib.suppress(OSError, NotImplementedError, OverflowError):
        dates = time.time_ns(), entry.modified_ns
        os.utime(location, ns=dates, follow_symlinks=entry.kind != LINK)
