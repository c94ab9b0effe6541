"""Messages, and progress, which is shown on standard error when that is a terminal."""

import contextlib
import sys
from collections.abc import Iterator

import click

from ..plugin.interfaces import Progress


def say(text: str, err: bool = False) -> None:
    """Print a line, even one with a file's name that is not valid text."""
    # A progress bar replaces `sys.stderr` in order to stay below what is printed there.
    click.echo(click.format_filename(text), sys.stderr if err else None)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Show a bar that pulses until the first report of progress, and is gone at the end."""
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
        task = bar.add_task(click.format_filename(label), total=None)
        yield lambda done: bar.update(task, total=1, completed=done)
