"""Converts many files: this process reads and writes, and the workers only code."""

import contextlib
import errno
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..convert import Converted, Loss
from ..errors import FileError, OptionError
from ..files import StrPath
from ..parallel import Workers
from ..plugin.interfaces import Progress
from .conversions import Conversion
from .dispatch import Task, dispatch, threads_per_file
from .inputs import Input, check_stays_inside, is_same_file
from .jobs import Failure, attempt
from .listing import Listing
from .naming import by_output, stem_of
from .outputs import Output, open_output
from .report import Report
from .ziptimes import NANOSECONDS

# After these, every further file would be coded in vain.
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
# FAT and zips keep times in steps of two seconds.
_TIME_TOLERANCE_NS = 2 * NANOSECONDS
_OTHER_DATE = Loss(
    "skipped for an output of another date",
    "skipped, but its output has another date, so it may be from another picture or version",
)


class _Target(NamedTuple):
    """A source, and its output's name. The extension is added once it is known."""

    source: Input
    inner: str
    modified_ns: int | None


def convert_many(
    conversion: Conversion,
    paths: Sequence[str],
    output: StrPath | None,
    *,
    force: bool,
    workers: Workers,
    progress: Progress,
) -> Report:
    """Convert files, folders and zips into a folder or a zip, or with no `output` in place.

    A bad file is reported, not raised. Outputs that exist are skipped, unless `force` is set.
    """
    report = Report()
    listing = Listing(paths, conversion.source_suffixes(), report, conversion.takes_packed_files)
    report.ignored = len(listing.others)
    if not listing.inputs and not report.failed:
        raise FileError(f"{' and '.join(paths)}: there are no {conversion.noun}")
    if output is not None and any(is_same_file(output, path) for path in paths):
        raise OptionError(f"{output} is the source itself: give another name")
    conversion = conversion.with_threads(threads_per_file(workers, len(listing.inputs)))
    with open_output(output, force, conversion.companion(), listing.inputs) as opened:
        run = _Run(conversion, opened, force, report, progress, len(listing.inputs))
        run.convert(by_output(listing.inputs, share_folder=output is not None), workers)
        report.output_bytes += opened.model_bytes
    progress(1.0)
    return report


@dataclass
class _Run:
    conversion: Conversion
    output: Output
    force: bool
    report: Report
    progress: Progress
    total: int

    def convert(self, groups: Iterator[list[Input]], workers: Workers) -> None:
        results = dispatch(self.conversion, self._tasks(groups), self.total, workers)
        with contextlib.closing(results):
            for task, result in results:
                if isinstance(result, Failure):
                    self.report.failed[task.item.name] = result.cause
                else:
                    self._write(task, result)
                self._show_progress()

    def _tasks(self, groups: Iterator[list[Input]]) -> Iterator[Task[_Target]]:
        for group in groups:
            for target in self._targets(group):
                task = attempt(self._prepare, target)
                if isinstance(task, Task):
                    yield task
                    continue
                if isinstance(task, Failure):
                    self.report.failed[target.source.name] = task.cause
                self._show_progress()

    def _targets(self, group: list[Input]) -> Iterator[_Target]:
        """Name the outputs of sources that have one stem. Most often there is only one."""
        first, *rest = group
        distinct = len({source.inner for source in group}) == len(group)
        if rest and not (self.conversion.keeps_clashing_names and distinct):
            names = [source.name for source in group]
            clash = f"{' and '.join(names)} would have the same output name: rename one"
            self.report.failed.update(dict.fromkeys(names, clash))
            return
        yield _Target(first, stem_of(first), first.modified_ns())
        yield from (_Target(source, source.inner, source.modified_ns()) for source in rest)

    def _prepare(self, target: _Target) -> Task[_Target] | None:
        """Read a source, unless its output exists. Where the extension is fixed, look first."""
        check_stays_inside(target.source)
        self.output.keep_model(target.source, target.inner)
        known_suffix = self.conversion.known_suffix
        if known_suffix and self._skip(target, known_suffix):
            return None
        item, models = self.conversion.load(target.source)
        if item.modified_ns is not None:
            target = target._replace(modified_ns=item.modified_ns)
        if not known_suffix and self._skip(target, item.suffix):
            return None
        return Task(item, models, target)

    def _skip(self, target: _Target, suffix: str) -> bool:
        found = None if self.force else self.output.earlier(target.source, target.inner + suffix)
        if found is None:
            return False
        self.report.skipped += 1
        if target.modified_ns and abs(found.st_mtime_ns - target.modified_ns) > _TIME_TOLERANCE_NS:
            self.report.warn(target.source.name, [_OTHER_DATE])
        return True

    def _write(self, task: Task[_Target], result: Converted) -> None:
        source, inner, modified_ns = task.note
        try:
            self.output.write(source, inner + task.item.suffix, result.data, modified_ns)
        except FileError as error:
            if getattr(error.__cause__, "errno", None) in _DISK_FULL:
                advice = "What was written is whole: make room, and run again to finish"
                raise FileError(f"{error}. {advice}") from error.__cause__
            self.report.failed[source.name] = str(error)
        else:
            self.report.add_written(source.name, len(task.item.data), result)

    def _show_progress(self) -> None:
        done = self.report.written + self.report.skipped + len(self.report.failed)
        self.progress(min(done / self.total, 1.0))
