"""Gives an archive's tree back."""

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
from .entries import FILE, FOLDER, LINK, Entry
from .index import INDEX_FOLDER, Index, is_archive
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
    """Give back every file of the archive at `source`, with its name, date and permissions.

    Nothing in `output` is ever replaced or deleted. The other arguments are those of
    `encode_folder`. A damaged file is reported, not raised, so look at the report's `failed`.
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
    index = Index(source, report)
    entries = _with_parents([*index.entries.values(), *_unlisted(index, report)])
    runner = Runner(report, workers, progress, len(entries))
    job = _ExtractingJob(index, entries, output, report, runner.changed_folders)
    runner.run(Unpack(threads_per_file(workers, len(entries))), entries, job.prepare, job.finish)
    job.finish_folders()
    return report


def _unlisted(index: Index, report: Report) -> Iterator[Entry]:
    """Yield what a killed run or a user has put in the archive, so that nothing is left behind."""
    for entry in index.unlisted():
        if entry.kind != FOLDER:
            report.warn(entry.name, [_UNLISTED])
        yield entry if entry.kind != FILE else _as_packed(entry, index) or entry


def _as_packed(entry: Entry, index: Index) -> Entry | None:
    """Return the entry of a file's original, if the file is packed and named as archives do."""
    path = entry.path.removesuffix(PACKED_SUFFIX)
    with contextlib.suppress(VQError):
        original = inspect(index.location(entry)).original if path != entry.path else None
        if original and original.suffix and path.endswith(original.suffix):
            return entry._replace(path=path, size=original.size, packed=True)
    return None


def _with_parents(entries: list[Entry]) -> list[Entry]:
    """Put each folder once before its content. One that has no record of its own is private."""
    folders = {each.path: each for each in reversed(entries) if each.kind == FOLDER}
    for entry in entries:
        path = entry.path
        while (path := posixpath.dirname(path)) and path not in folders:
            folders[path] = entry._replace(path=path, kind=FOLDER, mode=stat.S_IRWXU)
    others = [each for each in entries if each.kind != FOLDER]
    return [*(folders[path] for path in sorted(folders)), *others]


class _ExtractingJob:
    def __init__(
        self, index: Index, entries: list[Entry], output: str, report: Report, folders: set[str]
    ) -> None:
        self._index, self._report, self._changed_folders = index, report, folders
        top = entries[0] if entries and not entries[0].path else None
        _start_output(output, top)
        self._destination = Destination(output, entries)
        self._folders: list[tuple[Entry, str]] = []

    def prepare(self, entry: Entry) -> Task[Entry] | Write | None:
        """Restore an entry or start to, unless the output has it."""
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

    def finish(self, task: Task[Entry], original: bytes | Failure) -> Write | None:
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

    def _start_folder(self, entry: Entry) -> None:
        """Make a folder that its owner can write in, and that is otherwise as it will be."""

        def make(location: str) -> None:
            file = TemporaryFile(os.path.dirname(location))
            os.mkdir(file.path, stat.S_IRWXU)
            _restore_attributes(_writable(entry), file.path)
            os.rename(file.path, location)
            self._changed_folders.add(file.folder)

        location = os.path.realpath(self._destination.root)
        if entry.path:
            placed = self._destination.place_folder(entry, make)
            self._warn_if_renamed(entry, placed)
            location = self._destination.location(placed)
        # A folder with another mode is not from this archive, and is left as its user has it.
        if stat.S_IMODE(os.stat(location).st_mode) | stat.S_IRWXU == _writable(entry).mode:
            self._folders.append((entry, location))

    def _restore_link_or_pipe(self, entry: Entry) -> None:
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

    def _skip(self, entry: Entry) -> bool:
        is_there = self._destination.find(entry, entry.is_at) is not None
        self._report.skipped += is_there
        return is_there

    def _write(self, entry: Entry, original: bytes | None) -> Write:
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

    def _commit(self, entry: Entry, file: TemporaryFile, stored_bytes: int) -> None:
        self._warn_if_renamed(entry, self._destination.commit(entry, file))
        self._report.count_written(stored_bytes, entry.size)

    def _warn_if_renamed(self, entry: Entry, placed: str) -> None:
        if posixpath.basename(placed) != posixpath.basename(entry.path):
            note = Loss("given another name", f"another file has its name, so it is {placed}")
            self._report.warn(entry.name, [note])


def _start_output(output: str, top: Entry | None) -> None:
    """Make the output folder. Unless it holds something already, it becomes the tree's top."""
    make_folder(output, top and Permissions(_writable(top).mode & 0o777))
    if top and not os.listdir(output):
        _restore_attributes(_writable(top), os.path.realpath(output))


def _writable(folder: Entry) -> Entry:
    return folder._replace(mode=folder.mode | stat.S_IRWXU)


def _restore_attributes(entry: Entry, location: str) -> None:
    """Give something that this run has made its owner, mode and date, as far as the disk allows."""
    mode = entry.mode
    # Only the superuser can give a file away, but anyone can choose among their own groups.
    for owner, group, set_id_bit in (
        (-1, entry.group, stat.S_ISGID),
        (entry.owner, -1, stat.S_ISUID),
    ):
        try:
            os.chown(location, owner, group, follow_symlinks=False)
        except (OSError, AttributeError, OverflowError):
            # A program must not come to run as whoever extracts it.
            mode &= ~set_id_bit if entry.kind == FILE else mode
    with contextlib.suppress(OSError):
        if entry.kind != LINK:
            os.chmod(location, mode)
    with contextlib.suppress(OSError, NotImplementedError, OverflowError):
        dates = time.time_ns(), entry.modified_ns
        os.utime(location, ns=dates, follow_symlinks=entry.kind != LINK)
