"""Checks every copy in an archive, and that it has the bytes of every original."""

import hashlib
import os
from collections.abc import Sequence

from ..batch.dispatch import Task, threads_per_file
from ..batch.jobs import Failure
from ..batch.originals import is_system_file
from ..batch.runner import Runner
from ..batch.verifying import Verification
from ..convert import Loss
from ..errors import FileError, OptionError
from ..executors import Workers
from ..files import sha256_of
from ..plugin.progress import Progress
from .copying import Unpack, check_content, unpacking_task
from .entries import FILE, FOLDER, Tree, TreeEntry
from .index import ArchiveIndex, is_archive
from .storing import check_apart

_UNLISTED = Loss(
    "not in the index", "it is not checked: `vqi archive` adds it when it is run again"
)
_Version = tuple[str, str, str]


def verify_archives(
    paths: Sequence[str], against: Sequence[str], workers: Workers, progress: Progress
) -> Verification:
    """Check the archives at `paths`, and that each entry of `against` would come back from one."""
    if others := [path for path in paths if not is_archive(path)]:
        raise OptionError(f"{others[0]} is not an archive: verify it apart from those that are")
    for path in paths:
        for source in against:
            check_apart(source, path)
    found, intact = Verification(), set[_Version]()
    for path in paths:
        part = Verification() if len(paths) > 1 else found
        intact |= _check_copies(ArchiveIndex(path, part), part, workers, progress)
        if part is not found:
            _merge(part, found, os.path.join(path, ""))
    for source in against:
        _compare(source, os.path.join(source, "") if len(against) > 1 else "", intact, found)
    return found


def _check_copies(
    index: ArchiveIndex, found: Verification, workers: Workers, progress: Progress
) -> set[_Version]:
    """Read or unpack every copy, and return the versions that can be restored."""
    entries, intact = list(index.entries.values()), set[_Version]()

    def accept(entry: TreeEntry) -> None:
        intact.add(entry.version)
        found.verified += entry.kind != FOLDER

    def prepare(entry: TreeEntry) -> Task[TreeEntry] | None:
        if entry.packed:
            return unpacking_task(entry, index.location(entry))
        if entry.kind == FILE:
            check_content(entry, sha256_of(index.location(entry)).hex())
        accept(entry)
        return None

    def finish(task: Task[TreeEntry], original: bytes | Failure) -> None:
        if isinstance(original, Failure):
            raise FileError(original.cause)
        check_content(task.note, hashlib.sha256(original).hexdigest())
        accept(task.note)

    work = Unpack(threads_per_file(workers, len(entries)))
    Runner(found, workers, progress, len(entries)).run(work, entries, prepare, finish)
    for entry in index.unlisted():
        if entry.kind != FOLDER:
            found.warn(entry.name, [_UNLISTED])
    return intact


def _merge(part: Verification, whole: Verification, prefix: str) -> None:
    whole.verified += part.verified
    whole.failed |= {prefix + name: cause for name, cause in part.failed.items()}
    for kind, texts in part.warnings.items():
        for name, text in texts.items():
            whole.warn(prefix + name, [Loss(kind, text)])


def _compare(source: str, prefix: str, intact: set[_Version], found: Verification) -> None:
    tree = Tree(source)
    for entry in tree.entries(found, prefix):
        name, location = prefix + entry.name, tree.location(entry)
        try:
            if entry.with_hash(location).version in intact:
                found.exact += [name] if entry.kind != FOLDER else []
            elif entry.path and not (entry.kind == FILE and is_system_file(location)):
                found.missing.append(name)
        except FileError as error:
            found.failed[name] = str(error)
