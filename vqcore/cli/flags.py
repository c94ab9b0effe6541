"""Flags that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])
FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
force_flag = click.option("-f", "--force", is_flag=True, help="Overwrite outputs that exist.")
json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
sources_argument = click.argument("sources", nargs=-1, required=True, metavar="PATH...")
model_flag = click.option("--model", type=FILE, help="The .vqm file, if it cannot be found.")
max_pixels_flag = click.option(
    "--max-pixels",
    type=click.IntRange(1),
    metavar="N",
    help="Refuse images of more pixels. If not set, those past Pillow's limit get a warning.",
)


def worker_flags(command: F) -> F:
    """Add `--workers` and `--scheduler`."""
    count = click.option(
        "-j",
        "--workers",
        type=click.IntRange(1, 1024),
        help="How many jobs run at once; one for each core if not set.",
    )
    address = click.option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster.")
    return count(address(command))
