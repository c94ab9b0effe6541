"""One pass over many files: hands them to workers, keeps the results, and reports."""

import contextlib
import dataclasses
import errno
import itertools
import posixpath
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor

from ..errors import FileError, OptionError, VQError
from ..fields import Field
from ..parallel import Workers, thread_count
from ..plugin.interfaces import Progress, no_progress
from .dispatch import Need, dispatch
from .jobs import Decode, Encode, Outcome
from .outputs import Output

_WORKERS = Field("workers", int, None, low=1)
# Every further file would be coded in vain.
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)

# For each folder: its path within the source, its pictures' names, and how many other files it has.
Listing = Iterable[tuple[str, list[str], int]]


@dataclasses.dataclass
class Report:
    """What a run did. Files are named by their path within the source."""

    written: int = 0
    skipped: int = 0
    """Pictures whose output was already there."""
    ignored: int = 0
    """Files that are not pictures, going by their extension."""
    source_bytes: int = 0
    output_bytes: int = 0
    """Of the pictures written, like `source_bytes`, and of the model."""
    failed: dict[str, str] = dataclasses.field(default_factory=dict)
    """Why each of these has no output."""
    losses: dict[str, str] = dataclasses.field(default_factory=dict)
    """What each of these had that its output has not."""


class Run:
    """One pass over a listing, which is walked twice so that it is never held whole."""

    def __init__(
        self,
        listing: Callable[[], Listing],
        executor: Executor | None,
        workers: int | None,
        progress: Progress | None,
    ) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise OptionError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
        self._listing, self._executor, self._progress = listing, executor, progress or no_progress
        self._size = thread_count(_WORKERS.check(workers))
        self.total = sum(len(names) for _, names, _ in listing())
        self.threads_per_job = max(self._size // max(self.total, 1), 1)
        self.report = Report()

    def convert(
        self,
        prepare: Callable[[str], Need | None],
        work: Encode | Decode,
        output: Output,
    ) -> Report:
        """Do `work` on the items that `prepare` gives, which is None for a name to skip."""
        with contextlib.ExitStack() as stack:
            executor = self._executor
            if executor is None and self._size > 1:
                executor = stack.enter_context(ThreadPoolExecutor(self._size))
            results = dispatch(
                work, self._items(prepare), self.total, Workers(executor, self._size)
            )
            for outcomes in stack.enter_context(contextlib.closing(results)):
                for outcome in outcomes:
                    self._keep(outcome, output)
                self._show_progress()
        self._progress(1.0)
        return self.report

    def _items(self, prepare: Callable[[str], Need | None]) -> Iterator[Need]:
        for inner, names, others in self._listing():
            self.report.ignored += others
            for name in self._without_clashes(inner, names):
                try:
                    item = prepare(name)
                except VQError as error:
                    self.report.failed[name] = str(error)
                    continue
                if item is None:
                    self.report.skipped += 1
                    self._show_progress()
                else:
                    yield item

    def _without_clashes(self, inner: str, names: list[str]) -> Iterator[str]:
        """The names that have an output to themselves. The others fail, since none comes first."""
        for _, group in itertools.groupby(sorted(names, key=_stem), _stem):
            alike = [inner + name for name in group]
            if len(alike) == 1:
                yield alike[0]
            else:
                clash = f"{' and '.join(alike)} would have the same output name: rename one"
                self.report.failed.update(dict.fromkeys(alike, clash))

    def _keep(self, outcome: Outcome, output: Output) -> None:
        name, target, source_size, result = outcome
        if isinstance(result, str):
            self.report.failed[name] = result
            return
        try:
            output.write(target, result.data)
        except FileError as error:
            if getattr(error.__cause__, "errno", None) in _DISK_FULL:
                advice = "What was written is whole: make room, and run again to finish"
                raise FileError(f"{error}. {advice}") from error.__cause__
            self.report.failed[name] = str(error)
            return
        self.report.written += 1
        self.report.source_bytes += source_size
        self.report.output_bytes += len(result.data)
        if result.losses:
            self.report.losses[name] = "; ".join(loss.detail for loss in result.losses)

    def _show_progress(self) -> None:
        done = self.report.written + self.report.skipped + len(self.report.failed)
        self._progress(min(done / self.total, 1.0))


def _stem(name: str) -> str:
    stem = posixpath.splitext(name)[0]
    return stem.casefold() if sys.platform in ("darwin", "win32") else stem
