"""`vqi verify`."""

import contextlib
from pathlib import Path

import click

from ..archiving.index import is_archive
from ..archiving.verifying import verify_archives
from ..batch.listing import is_one_file
from ..batch.verifying import Verification, verify_many
from ..executors import Workers
from ..models.store import open_model
from ..threads import thread_count
from .display import progress_bar, say
from .flags import json_flag, max_pixels_flag, model_flag, sources_argument, worker_flags
from .reporting import counted, finish
from .workers import start_workers


@click.command()
@sources_argument
@click.option(
    "--against",
    multiple=True,
    metavar="SOURCE",
    type=click.Path(exists=True, readable=False),
    help="The original image, or the folder of originals; repeatable.",
)
@click.option(
    "--allow-loss",
    is_flag=True,
    help="Accept copies that lack bands, bits, size or metadata, or a record of their source.",
)
@max_pixels_flag
@model_flag
@json_flag
@worker_flags
def verify(
    sources: tuple[str, ...],
    against: tuple[str, ...],
    allow_loss: bool,
    max_pixels: int | None,
    model: Path | None,
    as_json: bool,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Check archives, .vqi files, folders and zips, and name what is damaged or lacks its model.

    With --against, exit status 0 means that every file under SOURCE, of any type, has a copy that
    was made from that very file. The last line says how many of the copies are lossy.

    \b
    Examples:
      vqi verify faces.zip
      vqi verify small/ --against photos/
    """
    given = None if model is None else open_model(model)
    # A single file is decoded in this process, where it can use all cores.
    in_process = contextlib.nullcontext(Workers(None, thread_count(workers)))
    pool = in_process if is_one_file(sources) else start_workers(workers, scheduler)
    with pool as started, progress_bar("Verifying") as progress:
        if any(map(is_archive, sources)):
            found = verify_archives(sources, against, started, progress)
        else:
            found = verify_many(
                sources,
                against,
                allow_loss=allow_loss,
                max_pixels=max_pixels,
                model=given,
                workers=started,
                progress=progress,
            )
    if not as_json:
        for name in found.exact:
            say(f"{name}: exact")
        for name in found.lossy:
            say(f"{name}: {f'{found.psnr[name]:.2f} dB' if name in found.psnr else 'lossy'}")
    for name in found.missing:
        say(f"Error: {name}: this original has no copy", err=True)
    if found.missing:
        say("Do not delete the originals. `vqi archive` keeps every file, of any type.", err=True)
    finish(found, [_summary(found, bool(against))], as_json)
    if found.missing:
        raise click.exceptions.Exit(1)


def _summary(found: Verification, compared: bool) -> str:
    summary = f"{found.verified:,} verified, {len(found.failed):,} failed"
    if compared:
        summary += f", {counted(len(found.missing), 'original')} without a copy"
        summary += f"; {len(found.exact):,} exact, {len(found.lossy):,} lossy"
    if found.psnr:
        worst = min(found.psnr, key=found.psnr.__getitem__)
        summary += f", of which the worst is {worst} at {found.psnr[worst]:.2f} dB"
    return summary
