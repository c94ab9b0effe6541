"""Converts many files, using the batch `Runner`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from ..convert import Converted, Loss
from ..errors import FileError, OptionError
from ..executors import Workers
from ..files import StrPath
from ..plugin.progress import Progress
from .conversions import Conversion
from .dispatch import Task, threads_per_file
from .inputs import FileInput, check_stays_inside, is_same_file
from .jobs import Failure
from .listing import Listing
from .naming import OutputTarget, name_outputs
from .outputs import OutputSink, open_output
from .report import Report
from .reruns import has_date
from .runner import Runner, Write

_OTHER_DATE = Loss(
    "skipped for an output of another date",
    "skipped, but its output has another date, so it may be from another picture or version",
)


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

    A bad file is reported, not raised. No output is replaced, unless `force` is set.
    """
    report = Report()
    listing = Listing(paths, conversion.source_suffixes(), report, conversion.takes_packed_files)
    sources, report.ignored = listing.inputs, len(listing.others)
    if not sources and not report.failed:
        raise FileError(f"{' and '.join(paths)}: there are no {conversion.noun}")
    if output is not None and any(is_same_file(output, path) for path in paths):
        raise OptionError(f"{output} is the source itself: give another name")
    conversion = conversion.with_threads(threads_per_file(workers, len(sources)))
    targets = name_outputs(sources, conversion.clashes, output is not None, report)
    with open_output(output, force, conversion.companion(), sources) as opened:
        job = _ConversionJob(conversion, opened, force, report)
        runner = Runner(report, workers, progress, len(sources))
        runner.run(conversion, targets, job.prepare, job.finish)
        report.output_bytes += opened.model_bytes
    return report


@dataclass
class _ConversionJob:
    conversion: Conversion
    output: OutputSink
    force: bool
    report: Report

    def prepare(self, target: OutputTarget) -> Task[OutputTarget] | None:
        """Read a source, unless its output exists. If the extension is known, check that first."""
        source, conversion = target.source, self.conversion
        check_stays_inside(source)
        self.output.keep_model(source, target.stem)
        suffix = None if conversion.checks_earlier_outputs else conversion.known_suffix
        if suffix and (earlier := self._earlier(target, suffix)):
            self._skip(target, earlier, source.modified_ns())
            return None
        item, models = conversion.load(source)
        if item.modified_ns is None:
            item = item._replace(modified_ns=source.modified_ns())
        if (earlier := self._earlier(target, item.suffix)) is None:
            return Task(item, models, target)
        if not conversion.checks_earlier_outputs:
            self._skip(target, earlier, item.modified_ns)
        elif comparison := conversion.check_earlier_output(item, FileInput.named(earlier)):
            return Task(comparison.item, models | comparison.models, target)
        else:
            self.report.skipped += 1
        return None

    def finish(self, task: Task[OutputTarget], result: Converted | Failure | None) -> Write | None:
        """Write a worker's result. None means that the existing output has the source's pixels."""
        item, target = task.item, task.note
        if isinstance(result, Failure):
            raise FileError(result.cause)
        if result is None:
            self.report.skipped += 1
            return None
        source_bytes = len(item.data)

        def record() -> None:
            self.report.add_written(item.name, source_bytes, result)

        inner = target.with_suffix(item.suffix)
        return self.output.write(target.source, inner, result.data, item.modified_ns, record)

    def _earlier(self, target: OutputTarget, suffix: str) -> str | None:
        if self.force:
            return None
        return self.output.earlier(target.source, target.with_suffix(suffix))

    def _skip(self, target: OutputTarget, earlier: str, modified_ns: int | None) -> None:
        if not os.path.getsize(earlier):
            raise FileError(f"its output {earlier} is empty: delete that, and run again")
        self.report.skipped += 1
        if modified_ns and not has_date(earlier, modified_ns):
            self.report.warn(target.name, [_OTHER_DATE])
