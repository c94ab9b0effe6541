"""Runs a job over many files: this process reads and writes them, and the workers only code."""

import contextlib
import errno
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol, TypeVar

from ..errors import FileError
from ..executors import Workers
from ..files import TemporaryFile, sync_folder
from ..plugin.progress import Progress
from .dispatch import Task, dispatch
from .jobs import Failure, Operation
from .report import Problems

# These errors end the run, since no further file could be written.
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
# A disk commits concurrent syncs together, in about the time of a single one.
_WRITING_THREADS = 32
_MAX_PENDING_FILES = 64
_MAX_PENDING_BYTES = 32 << 20


class FatalError(FileError):
    """An error after which no further file can be written."""


class Named(Protocol):
    """Anything that a job works on."""

    @property
    def name(self) -> str:
        """The source's name in reports."""


S = TypeVar("S", bound=Named)


class Write(NamedTuple):
    """A pending write of one output file."""

    file: TemporaryFile
    size: int
    fill: Callable[[], object]
    """Writes and syncs the temporary file. It runs on a background thread."""
    commit: Callable[[], object]
    """Renames the filled file. It runs on the calling thread, in the order of the writes."""


class Runner:
    """One run over about `total` sources. A file's error goes in `problems`, and the run goes on.

    Only a full disk, a `FatalError` or the loss of the workers ends the run.
    """

    def __init__(
        self, problems: Problems, workers: Workers, progress: Progress, total: int
    ) -> None:
        self._problems, self._workers = problems, workers
        self._progress, self._total, self._done = progress, total, 0
        self._pending: deque[tuple[str, Write, Future[object]]] = deque()
        self._threads = ThreadPoolExecutor(_WRITING_THREADS)
        self.changed_folders: set[str] = set()
        """The folders to sync when the run ends."""

    def run(
        self,
        work: Operation,
        sources: Iterable[S],
        prepare: Callable[[S], Task[Any] | Write | None],
        finish: Callable[[Task[Any], Any], Write | None],
    ) -> None:
        """Process every source, and return once all outputs are synced to disk.

        `prepare` turns a source into a task for a worker, a write, or None if there is nothing to
        do. `finish` takes a task and its result, which may be a `Failure`.
        """
        results = dispatch(work, self._tasks(sources, prepare), self._total, self._workers)
        try:
            with contextlib.closing(results):
                for task, result in results:
                    write = None
                    with self._reporting(task.item.name):
                        write = finish(task, result)
                    self._queue(task.item.name, write)
            while self._pending:
                self._commit_oldest()
            list(self._threads.map(sync_folder, self.changed_folders))
        finally:
            self._abandon_pending()
        self._progress(1.0)

    def _tasks(
        self, sources: Iterable[S], prepare: Callable[[S], Task[Any] | Write | None]
    ) -> Iterator[Task[Any]]:
        for source in sources:
            step = None
            with self._reporting(source.name):
                step = prepare(source)
            if isinstance(step, Task):
                yield step
            else:
                self._queue(source.name, step)

    def _queue(self, name: str, write: Write | None) -> None:
        """Start a file's write, if it has one, and commit the earlier writes that are ready."""
        if write is None:
            self._count_one()
        else:
            self._pending.append((name, write, self._threads.submit(write.fill)))
        while self._pending and (self._pending[0][2].done() or self._is_queue_full()):
            self._commit_oldest()

    def _is_queue_full(self) -> bool:
        size = sum(write.size for _, write, _ in self._pending)
        return len(self._pending) > _MAX_PENDING_FILES or size > _MAX_PENDING_BYTES

    def _commit_oldest(self) -> None:
        name, write, filling = self._pending[0]
        with self._reporting(name):
            filling.result()
            write.commit()
            self.changed_folders.add(write.file.folder)
        write.file.discard()
        self._pending.popleft()
        self._count_one()

    def _abandon_pending(self) -> None:
        """Remove the temporary files, before waiting for the threads and again afterwards.

        The first pass is needed because Ctrl-C may end the process during a long copy.
        """
        for _, write, filling in self._pending:
            filling.cancel()
            write.file.discard()
        self._threads.shutdown()
        for _, write, _ in self._pending:
            write.file.discard()

    @contextlib.contextmanager
    def _reporting(self, name: str) -> Iterator[None]:
        try:
            yield
        except FatalError:
            raise
        except Exception as error:
            if getattr(error.__cause__, "errno", None) in _DISK_FULL:
                advice = "What was written is whole: make room, and run again to finish"
                raise FatalError(f"{error}. {advice}") from error.__cause__
            self._problems.failed[name] = Failure.of(error).cause

    def _count_one(self) -> None:
        self._done += 1
        self._progress(min(self._done / self._total, 1.0))
