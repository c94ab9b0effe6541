"""Prints messages, and shows a progress bar when standard error is a terminal."""

import contextlib
import io
import json
import sys
from collections.abc import Iterator
from typing import Any

import click

from ..plugin.progress import Progress
from ..terminal import printable


def say(*lines: str, err: bool = False) -> None:
    """Print lines with control characters escaped, so that no file name affects the terminal."""
    # Look up `sys.stderr` now, since a progress bar replaces it to stay below other output.
    click.echo("\n".join(map(printable, lines)), sys.stderr if err else None)


def json_lines(value: Any) -> list[str]:
    """Return a value as indented JSON, for `say`. It is plain ASCII, which needs no escaping."""
    return json.dumps(value, indent=2).splitlines()


def escape_unencodable_output() -> None:
    """Make standard output print an escape for a character that its encoding lacks."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Show a progress bar, which pulses until the first report and disappears at the end."""
    # rich is slow to import, and quick commands show no bar.
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda done: None
        return
    from rich import progress as bars

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(printable(label), total=None)
        yield lambda done: bar.update(task, total=1, completed=done)
