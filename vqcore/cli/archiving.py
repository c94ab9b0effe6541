"""`vqi archive` and `vqi extract`."""

import click

from ..archiving.extracting import extract_tree
from ..archiving.storing import store_tree
from .display import progress_bar
from .flags import json_flag, worker_flags
from .reporting import finish, summary_of
from .workers import start_workers


@click.command()
@click.argument("source")
@click.option("-o", "--output", required=True, metavar="FOLDER", help="A new or existing archive.")
@click.option("--effort", type=click.IntRange(1, 9), help="1 is fastest, and saves the least.")
@json_flag
@worker_flags
def archive(
    source: str,
    output: str,
    effort: int | None,
    as_json: bool,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Store every file of a folder so that it can be restored exactly. JPEGs shrink by a quarter.

    Running it again adds what is new. Nothing in the archive is ever replaced or deleted.

    \b
    Example:
      vqi archive photos/ -o small/
      vqi verify small/ --against photos/ && rm -r photos
    """
    with start_workers(workers, scheduler) as pool, progress_bar(f"Archiving {source}") as progress:
        report = store_tree(source, output, effort, pool, progress)
    finish(report, [f"{output}: {summary_of(report)}"], as_json, output=output)


@click.command()
@click.argument("source", metavar="ARCHIVE")
@click.option("-o", "--output", required=True, metavar="FOLDER", help="Where the files go.")
@json_flag
@worker_flags
def extract(
    source: str, output: str, as_json: bool, workers: int | None, scheduler: str | None
) -> None:
    """Restore every file of an archive, with its name, date and permissions.

    Nothing in the output folder is ever replaced or deleted.

    \b
    Example:
      vqi extract small/ -o photos/
    """
    with start_workers(workers, scheduler) as pool, progress_bar(f"Extracting {source}") as bar:
        report = extract_tree(source, output, pool, bar)
    finish(report, [f"{output}: {summary_of(report)}"], as_json, output=output)
