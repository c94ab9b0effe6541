"""`vqi build-decoder`."""

from pathlib import Path

import click

from ..errors import FileError, OptionError
from ..files import make_folder, write_file
from ..models.store import open_model
from ..toolkit._compile import cpu, settings, targets
from .display import progress_bar, say
from .flags import FILE, force_flag


@click.command("build-decoder")
@click.option("--target", type=click.Choice(["wasm", "c"]), required=True, help="What to build.")
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="The folder to build in.",
)
@click.option("--codec", "names", multiple=True, help="Link only this codec. It may be repeated.")
@click.option("--model", "models", type=FILE, multiple=True, help="Add a .vqm file of your own.")
@click.option(
    "--processor",
    type=click.Choice(targets.LEVELS),
    help="For C on x86-64, the level that the library needs; this machine's if not set.",
)
@force_flag
def build_decoder(
    target: str,
    output: Path,
    names: tuple[str, ...],
    models: tuple[Path, ...],
    processor: str | None,
    force: bool,
) -> None:
    """Build a decoder that needs no Python: a package for browsers and Node, or a C library.

    It links every installed codec that has a portable decoder, with its shipped models.

    \b
    Examples:
      vqi build-decoder --target wasm -o site/vqi/
      vqi build-decoder --target c -o lib/ --model faces.vqm
    """
    if settings.jit_is_off():
        raise OptionError("a decoder cannot be built while NUMBA_DISABLE_JIT is set")
    from ..portable import building, contents  # They import numba, which takes a while.

    with progress_bar("Building the decoder"):
        codecs = contents.linked_codecs(names, [open_model(path) for path in models])
        if target == "wasm":
            files = building.wasm_package(codecs)
        else:
            files = building.c_library(codecs, processor or targets.processor_of(cpu.target())[0])
    _write(files, output, force)
    linked = ", ".join(each.codec.name for each in codecs)
    say(f"{output}: {len(files)} files, for the codecs {linked}")


def _write(files: dict[str, bytes], folder: Path, force: bool) -> None:
    """Write a build. Only an earlier build is replaced unasked, not a site's own files."""
    is_earlier_build = any((folder / name).exists() for name in files.keys() & {"vqi.js", "vqi.h"})
    for name, data in files.items():
        path = folder / name
        if not (force or is_earlier_build) and path.exists() and path.read_bytes() != data:
            raise FileError(
                f"{path} exists: give another folder with -o, or replace it with --force"
            )
    for name, data in files.items():
        make_folder((folder / name).parent)
        write_file(folder / name, data)
