"""`vqi verify`."""

import contextlib
from pathlib import Path

import click

from ..batch.listing import is_one_file
from ..batch.verifying import Verification, verify_many
from ..models.store import open_model
from ..parallel import Workers, thread_count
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
    help="The original picture, or the folder of originals; repeatable.",
)
@click.option("--allow-loss", is_flag=True, help="Accept copies that lack bands, bits or size.")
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
    """Decode .vqi files, folders and zips, and name what is damaged or lacks its model.

    With --against, also compare each picture with its original, byte for byte if it is packed, and
    list the originals that have no copy. Run it before deleting them.

    \b
    Examples:
      vqi verify faces.zip
      vqi verify small/ --against photos/
    """
    given = None if model is None else open_model(model)
    # One file is best decoded in this process, on all cores.
    alone = contextlib.nullcontext(Workers(None, thread_count(workers)))
    pool = alone if is_one_file(sources) else start_workers(workers, scheduler)
    with pool as started, progress_bar("Verifying") as progress:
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
        for name, psnr in found.psnr.items():
            say(f"{name}: {psnr:.2f} dB")
    for name in found.missing:
        say(f"Error: {name}: this original has no copy", err=True)
    finish(found, _summary(found, bool(against)), as_json)
    if found.missing:
        raise click.exceptions.Exit(1)


def _summary(found: Verification, compared: bool) -> str:
    parts = [f"{found.verified:,} verified", f"{len(found.failed):,} failed"]
    if compared:
        parts += [f"{counted(len(found.missing), 'original')} without a copy"]
    summary = ", ".join(parts)
    if found.exact or found.psnr:
        summary += f"; {len(found.exact):,} exact, {len(found.psnr):,} lossy"
    if found.psnr:
        worst = min(found.psnr, key=found.psnr.__getitem__)
        summary += f", of which the worst is {worst} at {found.psnr[worst]:.2f} dB"
    return summary
