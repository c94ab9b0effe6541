"""`vqi warmup`."""

import os
import time
from functools import partial

import click

from ..errors import FileError
from ..plugin.registry import codecs
from ..testing import warming
from ..toolkit._compile import notices, settings
from .display import progress_bar, say


@click.command()
@click.argument("names", nargs=-1, metavar="[CODEC]...")
@click.option(
    "--portable", is_flag=True, help="Compile for every level of x86-64, not only for this one."
)
def warmup(names: tuple[str, ...], portable: bool) -> None:
    """Compile the kernels that saving and opening would otherwise compile on first use.

    Warms up the named codecs, or else every installed codec. The kernels are cached in
    NUMBA_CACHE_DIR if it is set. Codecs that were installed with compiled kernels need no warm-up.

    \b
    Examples:
      vqi warmup
      vqi warmup mrvq tvq --portable
    """
    settings.all_cpu_levels = portable
    # A broken plugin is an error here, since its kernels would be missing.
    chosen = [codecs()[name] for name in names or (each.name for each in codecs().statuses())]
    for codec in chosen:
        start, compiled = time.perf_counter(), list[bool]()
        with progress_bar(f"Warming up {codec.name}"):
            with notices.listening(partial(compiled.append, True)):
                warming.warm_up(codec)
            if compiled and not warming.is_cached(codec):
                raise FileError(_unwritable_cache_message(codec.name))
        seconds = time.perf_counter() - start
        say(f"{codec.name}: {f'compiled in {seconds:.0f} s' if compiled else 'already compiled'}")


def _unwritable_cache_message(name: str) -> str:
    place = os.environ.get("NUMBA_CACHE_DIR") or "the package's folder or the user's cache folder"
    return (
        f"the cache of kernels cannot be written in {place}, so every process will compile {name} "
        "again. Set NUMBA_CACHE_DIR to a folder that is writable and has room, here and at run time"
    )
