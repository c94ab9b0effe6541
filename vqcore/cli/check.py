"""`vqi check`."""

import contextlib
import faulthandler
import json
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path

import click

from .. import testing
from .display import say
from .flags import FOLDER, json_flag


@click.command()
@click.argument("name")
@click.option("--only", multiple=True, metavar="CHECK", help="Run only this check; repeatable.")
@click.option("--stored", type=FOLDER, help="Also decode the files that --store wrote here.")
@click.option("--store", type=FOLDER, help="Write files that later versions must still decode.")
@click.option(
    "--timeout",
    type=click.IntRange(1, 10**6),
    default=600,
    show_default=True,
    help="The seconds after which a check counts as hung.",
)
@click.option("-v", "--verbose", is_flag=True, help="Show the traceback of each failure.")
@json_flag
def check(
    name: str,
    only: tuple[str, ...],
    stored: Path | None,
    store: Path | None,
    timeout: int,
    verbose: bool,
    as_json: bool,
) -> None:
    """Run the conformance suite on an installed codec, trainer, entropy coder or format.

    \b
    Examples:
      vqi check vq
      vqi check mine --stored tests/stored
    """
    checks = only or testing.check_names(name)
    pending = testing.check(name, stored=stored or store, only=checks)
    if store:
        say(f"Stored {len(testing.store_files(name, store))} new files in {store}", err=as_json)
    results = []
    for each in checks:
        # Print the name first, so that it is the last output if a kernel crashes or hangs.
        if not as_json:
            click.echo(f"{each:21}", nl=False)
        with _watchdog(timeout):
            results.append(next(pending))
        if not as_json:
            _show(results[-1], verbose)
    failed = [result.status for result in results].count("failed")
    if as_json:
        rows = [{"check": r.check, "status": r.status, "detail": r.detail} for r in results]
        click.echo(json.dumps({"name": name, "failed": failed, "checks": rows}, indent=2))
    else:
        say(
            f"{name}: {failed} of {len(results)} checks failed"
            if failed
            else f"{name}: all checks passed"
        )
    if failed:
        raise click.exceptions.Exit(1)


def _show(result: testing.Result, verbose: bool) -> None:
    status = "FAILED" if result.status == "failed" else result.status
    say(*(f"{status}: {result.detail}" if result.detail else status).splitlines())
    if verbose and result.error:
        say(*"".join(traceback.format_exception(result.error)).splitlines())


@contextlib.contextmanager
def _watchdog(seconds: int) -> Iterator[None]:
    """Print the stack and exit if compiled code crashes or hangs, which `except` cannot catch."""
    if sys.__stderr__ is not None:
        if not faulthandler.is_enabled():
            faulthandler.enable(sys.__stderr__)
        faulthandler.dump_traceback_later(seconds, exit=True, file=sys.__stderr__)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()
