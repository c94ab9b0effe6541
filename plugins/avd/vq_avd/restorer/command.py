"""`vqi restore`."""

import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
from PIL import Image

import vqcore
from vqcore import FileError, OptionError, VQError, open_model, read_file
from vqcore.cli import progress_bar

from . import restore

_SUFFIXES = (".jpg", ".jpeg", ".jpe", ".jfif")
_HOLD_CMYK = ("TIFF", "JPEG", "PDF")
# Pillow's defaults for these would lose more than was restored.
_SETTINGS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 98, "subsampling": "4:4:4"},
    "AVIF": {"quality": 98, "subsampling": "4:4:4"},
    "WEBP": {"lossless": True},
}


@click.command("restore")
@click.argument("sources", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    help="The file to write, or the folder for many; beside each source if not set.",
)
@click.option("-f", "--force", is_flag=True, help="Overwrite existing outputs, but never a source.")
@click.option("--model", type=click.Path(path_type=Path), help="A restorer of your own training.")
@click.option("--max-threads", type=click.IntRange(1), help="Threads to use; all cores if not set.")
def restore_command(
    sources: tuple[Path, ...],
    output: Path | None,
    force: bool,
    model: Path | None,
    max_threads: int | None,
) -> None:
    """Get better pictures from JPEG files, or from folders of them.

    Results are PNG, or TIFF for CMYK, unless the output's name says otherwise.

    \b
    Example:
      vqi restore old.jpg -o new.png
      vqi restore album/ -o restored/
    """
    options: dict[str, Any] = {"model": model and open_model(model), "max_threads": max_threads}
    single = len(sources) == 1 and not sources[0].is_dir()
    named = output if single and output and output.suffix and not output.is_dir() else None
    jobs = [job for source in sources for job in _jobs(source, output)]
    outputs = _Outputs([source for source, _ in jobs], force)
    failed = 0
    for source, place in jobs:
        try:
            with progress_bar(f"Restoring {source.name}"):
                image = restore(read_file(source), **options)
                path = named or outputs.name(place, image.mode)
                outputs.write(path, image)
            click.echo(f"{path}: {image.width}x{image.height} {image.mode}")
        except (VQError, MemoryError) as error:
            click.echo(f"Error: {source}: {str(error) or 'out of memory'}", err=True)
            failed += 1
    if failed and not single:
        raise click.ClickException(f"{failed} of {len(jobs)} files could not be restored")
    if failed:
        raise click.exceptions.Exit(1)


def _jobs(source: Path, output: Path | None) -> Iterator[tuple[Path, Path]]:
    """Each JPEG, and where its result goes but for the extension."""
    if not source.is_dir():
        yield source, (output or source.parent) / source.name
        return
    paths = (path for path in sorted(source.rglob("*")) if path.suffix.lower() in _SUFFIXES)
    found = [path for path in paths if not path.is_dir() and not path.name.startswith(".")]
    if not found:
        raise OptionError(f"{source} has no JPEG files ({', '.join(_SUFFIXES)})")
    for path in found:
        yield path, (output or source) / path.relative_to(source)


class _Outputs:
    """Writes results, and keeps them off the sources and off each other."""

    def __init__(self, sources: list[Path], force: bool) -> None:
        self._sources = {_identity(path) for path in sources} - {None}
        self._written: set[tuple[int, int] | None] = set()
        self._force = force

    def name(self, place: Path, mode: str) -> Path:
        """a.jpg gives a.png, and then a.jpeg gives a.jpeg.png."""
        suffix = ".tif" if mode == "CMYK" else ".png"
        taken = _identity(place.with_suffix(suffix)) in self._written
        return place.with_name(place.name + suffix) if taken else place.with_suffix(suffix)

    def write(self, path: Path, image: Image.Image) -> None:
        if found := _identity(path):
            if found in self._sources:
                raise OptionError(f"{path} is a source itself: give another name with -o")
            if found in self._written:
                raise FileError(f"{path} already holds the result of another source")
            if path.is_file() and not self._force:
                raise FileError(f"{path} exists: pass --force to overwrite it")
        data = _file(image, path)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(f"cannot make the folder {path.parent}: {error.strerror}") from error
        vqcore.write_file(path, data)
        self._written |= {_identity(path)} - {None}


def _identity(path: Path) -> tuple[int, int] | None:
    """What is the same for all names and links of one file. None if there is no file."""
    try:
        stat = os.stat(path)
    except OSError:
        return None
    return stat.st_dev, stat.st_ino


def _file(image: Image.Image, path: Path) -> bytes:
    kind = Image.registered_extensions().get(path.suffix.lower())
    if kind is None or kind not in Image.SAVE:
        raise OptionError(f"cannot write {path}: Pillow writes no format with that extension")
    stream = io.BytesIO()
    try:
        if image.mode == "CMYK" and kind not in _HOLD_CMYK:
            click.echo(f"{path}: {kind} holds no CMYK, so this is sRGB; .tif keeps it", err=True)
            image = _in_srgb(image)
        metadata = {str(name): value for name, value in image.info.items()}
        image.save(stream, kind, **metadata, **_SETTINGS.get(kind, {}))
    except Exception as error:
        # Pillow's writers raise errors of every type, above all on odd EXIF.
        raise FileError(f"cannot write {path}: {error}") from error
    return stream.getvalue()


def _in_srgb(image: Image.Image) -> Image.Image:
    converted = None
    if profile := image.info.get("icc_profile"):
        from PIL import ImageCms

        srgb = ImageCms.createProfile("sRGB")
        converted = ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB")
    converted = converted or image.convert("RGB")
    converted.info = {name: value for name, value in image.info.items() if name != "icc_profile"}
    return converted
