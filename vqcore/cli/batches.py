"""What the commands that work on many pictures share: workers and the summary."""

import contextlib
import dataclasses
import json
from collections.abc import Callable

import click

from ..batch import Report, pools
from ..errors import OptionError
from ..parallel import Workers
from .display import progress_bar, say


def start_workers(
    count: int | None, scheduler: str | None, prime: Callable[[], object] | None = None
) -> contextlib.AbstractContextManager[Workers]:
    """The workers that `--workers` and `--scheduler` ask for."""
    if scheduler is None:
        return pools.processes(count, prime)
    if count is not None:
        raise OptionError("give --workers or --scheduler, not both")
    return pools.dask(scheduler)


def run_batch(
    work: Callable[..., Report], label: str, workers: contextlib.AbstractContextManager[Workers]
) -> Report:
    """Run `encode_folder` or `decode_folder` under a progress bar."""
    with workers as pool, progress_bar(label) as progress:
        return work(executor=pool.executor, workers=pool.size, progress=progress)


def finish(report: Report, output: object, as_json: bool, summary: str | None = None) -> None:
    """Print what was done, and exit with 1 if any file failed."""
    for name, loss in report.losses.items():
        say(f"Warning: {name}: {loss}", err=True)
    for name, error in report.failed.items():
        say(f"Error: {error}" if name in error else f"Error: {name}: {error}", err=True)
    if as_json:
        click.echo(json.dumps({"output": str(output), **dataclasses.asdict(report)}, indent=2))
    else:
        say(f"{output}: {summary or _summary(report)}")
    if report.failed:
        raise click.exceptions.Exit(1)


def _summary(report: Report) -> str:
    counts = f"{report.written} written, {report.skipped} skipped, {len(report.failed)} failed"
    if report.ignored:
        counts += f", {report.ignored} ignored as not pictures"
    if report.written:
        share = report.output_bytes / report.source_bytes
        counts += f"; {report.source_bytes:,} to {report.output_bytes:,} bytes ({share:.1%})"
    return counts + ". --force overwrites outputs that exist." * bool(report.skipped)
