"""The command `vqi restore`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from vqcore import open_model
from vqcore.cli import process_pictures

from . import restore

_SUFFIXES = (".jpg", ".jpeg", ".jpe", ".jfif")


@click.command("restore")
@click.argument("sources", nargs=-1, required=True, metavar="PATH...")
@click.option(
    "-o",
    "--output",
    metavar="PATH",
    help="A file, a folder, a zip, or - for standard output; beside each source if not set.",
)
@click.option("-f", "--force", is_flag=True, help="Overwrite existing outputs, but never a source.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--format", "extension", metavar="EXT", help="png, or tif for CMYK, if not set.")
@click.option(
    "--quality", type=click.FloatRange(0, 100), help="For JPEG, AVIF, WebP and .vqi outputs."
)
@click.option(
    "--max-pixels", type=click.IntRange(1), metavar="N", help="Refuse pictures of more pixels."
)
@click.option("--model", type=click.Path(path_type=Path), help="A restorer model that you trained.")
@click.option("--max-threads", type=click.IntRange(1), help="Threads to use; all cores if not set.")
def restore_command(
    sources: tuple[str, ...],
    output: str | None,
    model: Path | None,
    max_threads: int | None,
    **flags: Any,
) -> None:
    """Get better images from JPEG files, or from folders of them. The path - is standard input.

    JPEGs packed in .vqi files are accepted too. Results are PNG, or TIFF for CMYK, unless the
    output's name or --format says otherwise.

    \b
    Examples:
      vqi restore old.jpg -o new.png
      vqi restore album/ -o restored/
    """
    function = partial(restore, model=model and open_model(model), max_threads=max_threads)
    process_pictures(
        function, sources, output, suffixes=_SUFFIXES, noun="JPEG files", verb="Restoring", **flags
    )
