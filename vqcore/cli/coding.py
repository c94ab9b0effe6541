"""`vqi encode` and `vqi decode`."""

import contextlib
from functools import partial
from pathlib import Path
from typing import Any

import click
from PIL import Image

from ..batch.conversions import Decode, Encode
from ..coding.decoder import inspect
from ..coding.encoder import choose_codec
from ..convert import written_suffixes
from ..errors import VQError
from ..format import originals
from ..format.modes import BANDS
from ..geometry import Rect
from ..models.store import open_model
from .converting import ConversionRequest, run_conversion
from .flags import (
    FILE,
    force_flag,
    json_flag,
    max_pixels_flag,
    model_flag,
    sources_argument,
    worker_flags,
)
from .option_flags import EncodingCommand, typed
from .workers import start_workers

_ENCODER_FLAGS = (
    "codec",
    "entropy",
    "model",
    "embed_model",
    "lossless",
    "alpha_quality",
    "preview",
    "key_interval",
    "stack",
)
_IMPORT_FLAGS = ("allow_loss", "strip", "max_size", "max_pixels")
_WARM_UP_SIZE = (32, 32)
_output_flag = click.option(
    "-o",
    "--output",
    metavar="PATH",
    help="A file, a folder, a zip, or - for standard output; beside each source if not set.",
)
_strip_flag = click.option(
    "--strip", is_flag=True, help="Leave out all metadata but colour and orientation."
)
_max_size_flag = click.option(
    "--max-size", type=click.IntRange(1), metavar="N", help="Shrink images to fit N by N pixels."
)


def _parse_box(context: click.Context, flag: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    try:
        left, top, right, bottom = map(int, text.replace(",", " ").split())
    except ValueError:
        raise click.BadParameter(f"{text!r} is not four numbers such as 0,0,256,256") from None
    return left, top, right, bottom


@click.command(cls=EncodingCommand)
@sources_argument
@_output_flag
@force_flag
@json_flag
@worker_flags
@click.option("--lossless", is_flag=True, help="Keep every pixel, and pack JPEGs whole.")
@click.option("--allow-loss", is_flag=True, help="Continue if bands, bits or frames would be lost.")
@_strip_flag
@_max_size_flag
@max_pixels_flag
@click.option("--codec", help="One of those that `vqi plugins` lists.")
@click.option("--entropy", help="The entropy coder, for codecs that take one.")
@click.option("--model", type=FILE, help="A .vqm file, which implies its codec.")
@click.option("--embed-model", is_flag=True, help="Put the model in the file.")
@click.option("--alpha-quality", type=float, help="Below 100, alpha is lossy too.")
@click.option(
    "--preview",
    type=int,
    metavar="N",
    help="The long side of the preview, or 0 for none; 512 from 6 megapixels if not set.",
)
@click.option(
    "--key-interval",
    type=int,
    metavar="N",
    help="The most frames that a seek decodes; 100 for animations and 16 for stacks if not set.",
)
@click.option("--stack", is_flag=True, help="Take the first axis of a .npy array as frames.")
def encode(
    sources: tuple[str, ...],
    output: str | None,
    force: bool,
    as_json: bool,
    workers: int | None,
    scheduler: str | None,
    **flags: Any,
) -> None:
    """Compress images, or folders of them, to .vqi. The path - is standard input.

    To keep every file of a folder and delete the originals, use `vqi archive`.

    \b
    Examples:
      vqi encode photo.png -o photo.vqi --quality 60
      vqi encode *.png --lossless
      vqi encode scene.tif --max-error 2
      vqi encode volume.npy --stack
      vqi encode faces/ -o faces.zip --model faces.vqm --max-size 256
    """
    importing = {name: flags.pop(name) for name in _IMPORT_FLAGS}
    options = {name: flags.pop(name) for name in _ENCODER_FLAGS}
    bounded = flags["max_error"] is not None
    codec = choose_codec(options["codec"], options["model"], options["lossless"], bounded)
    conversion = Encode.of({**options, **typed(codec.Options, flags)}, **importing)
    pool = partial(start_workers, workers, scheduler, partial(_load_kernels, conversion))
    request = ConversionRequest(sources, output, force, as_json)
    run_conversion(conversion, request, "Encoding", pool, _describe_encoded)


@click.command()
@sources_argument
@_output_flag
@force_flag
@json_flag
@worker_flags
@click.option(
    "--format", "extension", metavar="EXT", help="If not set, png, or tif where PNG cannot hold it."
)
@click.option(
    "--quality", type=click.FloatRange(0, 100), help="For JPEG, AVIF and WebP; high if not set."
)
@click.option("--frame", type=int, help="Only this frame, counted from 0.")
@click.option("--box", callback=_parse_box, metavar="LEFT,TOP,RIGHT,BOTTOM", help="Only this part.")
@click.option("--original", is_flag=True, help="Restore packed files exactly, with their dates.")
@_strip_flag
@_max_size_flag
@max_pixels_flag
@model_flag
@click.option("--max-threads", type=int, help="Threads to use; all cores if not set.")
def decode(
    sources: tuple[str, ...],
    output: str | None,
    force: bool,
    as_json: bool,
    workers: int | None,
    scheduler: str | None,
    extension: str | None,
    model: Path | None,
    **options: Any,
) -> None:
    """Turn .vqi files, or folders or zips of them, into PNG or any other format.

    The path - is standard input.

    \b
    Examples:
      vqi decode photo.vqi -o photo.png
      vqi decode faces.zip -o faces/
      vqi decode small/ -o photos/ --original
      vqi decode map.vqi --box 1000,500,1256,756
      vqi decode - --format jpg --quality 90 < photo.vqi > photo.jpg
    """
    request = ConversionRequest(sources, output, force, as_json)
    given = None if model is None else open_model(model)
    suffix = request.suffix(extension)
    if options["original"] and not extension and (suffix or "").lower() not in written_suffixes():
        suffix = None  # A packed original can have any extension.
    conversion = Decode(suffix, model=given, **options)
    pool = partial(start_workers, workers, scheduler)
    describe = partial(_describe_decoded, options["box"], options["frame"] is None)
    run_conversion(conversion, request, "Decoding", pool, describe)


def _describe_encoded(source: bytes, output: bytes) -> str:
    header = inspect(output)
    if header.original:
        saving = 1 - len(output) / header.original.size
        return f"{len(output)} bytes, {saving:.1%} saved, {header.codec}"
    bpp = len(output) * 8 / (header.width * header.height * header.frame_count)
    return f"{len(output)} bytes, {bpp:.3f} bpp, {header.codec}"


def _describe_decoded(
    box: tuple[int, int, int, int] | None, has_all_frames: bool, source: bytes, output: bytes
) -> str:
    header = inspect(source)
    if header.original and originals.digest_of(output) == header.original.digest:
        return f"the original, {len(output):,} bytes"
    height, width = Rect.from_box(box).shape if box else (header.height, header.width)
    frames = f", {header.frame_count} frames" if has_all_frames and header.frame_count > 1 else ""
    kind = f"in {header.layout}" if header.mode == BANDS else header.mode
    return f"{width}x{height} {kind}{frames}"


def _load_kernels(conversion: Encode) -> None:
    # This only loads kernels, so it does not matter if the test image cannot meet the user's
    # target.
    with contextlib.suppress(VQError):
        conversion.encoder().encode(Image.radial_gradient("L").resize(_WARM_UP_SIZE))
