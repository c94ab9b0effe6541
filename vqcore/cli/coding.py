"""`vqi encode` and `vqi decode`."""

import contextlib
from functools import partial
from pathlib import Path
from typing import Any

import click
from PIL import Image

from ..batch import Report, decode_folder, encode_folder
from ..batch.outputs import is_zip_name
from ..coding.decoder import Decoder, inspect
from ..coding.encoder import Encoder, choose_codec
from ..convert.exporting import default_suffix, export_file, format_of
from ..convert.importing import import_file
from ..errors import OptionError, VQError
from ..files import read_file, write_file
from .batches import finish, run_batch, start_workers
from .declared import EncodingCommand, typed
from .display import progress_bar
from .flags import FILE, force_flag, json_flag, worker_flags
from .outputs import check_output

_PATH = click.Path(path_type=Path)
_ENCODER_FLAGS = ("codec", "entropy", "model", "embed_model", "lossless", "alpha_quality")


@click.command(cls=EncodingCommand)
@click.argument("source", type=_PATH)
@click.option("-o", "--output", type=_PATH, help="A file, folder or zip; by the source if not set.")
@force_flag
@json_flag
@worker_flags
@click.option("--lossless", is_flag=True, help="Keep every pixel, or say what would be lost.")
@click.option("--allow-loss", is_flag=True, help="Go on where bits or frames would be lost.")
@click.option("--codec", help="One of those that `vqi plugins` lists.")
@click.option("--entropy", help="The entropy coder, for codecs that take one.")
@click.option("--model", type=FILE, help="A .vqm file, which implies its codec.")
@click.option("--embed-model", is_flag=True, help="Put the model in the file.")
@click.option("--alpha-quality", type=float, help="Below 100, alpha is lossy too.")
def encode(
    source: Path,
    output: Path | None,
    force: bool,
    as_json: bool,
    workers: int | None,
    scheduler: str | None,
    allow_loss: bool,
    **flags: Any,
) -> None:
    """Compress a picture, or a folder of them, to .vqi.

    \b
    Examples:
      vqi encode photo.png -o photo.vqi --quality 60
      vqi encode faces/ -o faces.zip --model faces.vqm
    """
    options = {name: flags.pop(name) for name in _ENCODER_FLAGS}
    codec = choose_codec(options["codec"], options["model"], options["lossless"])
    options.update(typed(codec.Options, flags))
    encoder = Encoder(**options)
    if source.is_dir():
        output = output or source
        work = partial(encode_folder, source, output, force=force, allow_loss=allow_loss, **options)
        pool = start_workers(workers, scheduler, partial(_load_kernels, encoder))
        finish(run_batch(work, f"Encoding {source}", pool), output, as_json)
        return
    original = read_file(source)
    output = _checked_output(source, output, ".vqi", force)
    with progress_bar(f"Encoding {source.name}"):
        data, losses = import_file(
            original, str(source), encoder, allow_loss=allow_loss, folder=source.parent
        )
    encoder.keep_model_beside(output)
    write_file(output, data)
    report = Report(written=1, source_bytes=len(original), output_bytes=len(data))
    if losses:
        report.losses[str(source)] = "; ".join(loss.detail for loss in losses)
    header = inspect(data)
    bpp = len(data) * 8 / (header.width * header.height * header.frame_count)
    finish(report, output, as_json, f"{len(data)} bytes, {bpp:.3f} bpp, {header.codec}")


@click.command()
@click.argument("source", type=_PATH)
@click.option("-o", "--output", type=_PATH, help="A file or folder; by the source if not set.")
@force_flag
@json_flag
@worker_flags
@click.option("--format", "suffix", metavar="EXT", help="png, or tif for CMYK and PA, if not set.")
@click.option("--frame", type=int, help="Only this frame, counted from 0.")
@click.option("--model", type=FILE, help="The .vqm file, if it cannot be found.")
@click.option("--max-threads", type=int, help="Threads to use; all cores if not set.")
def decode(
    source: Path,
    output: Path | None,
    force: bool,
    as_json: bool,
    workers: int | None,
    scheduler: str | None,
    suffix: str | None,
    frame: int | None,
    **options: Any,
) -> None:
    """Turn a .vqi file, or a folder or zip of them, into any format that Pillow writes.

    \b
    Examples:
      vqi decode photo.vqi -o photo.png
      vqi decode faces.zip -o faces/
    """
    if source.is_dir() or is_zip_name(source):
        output = output or (source if source.is_dir() else source.with_suffix(""))
        options.update(force=force, suffix=suffix, frame=frame)
        work = partial(decode_folder, source, output, **options)
        pool = start_workers(workers, scheduler)
        finish(run_batch(work, f"Decoding {source}", pool), output, as_json)
        return
    if suffix is not None:
        suffix = f".{suffix.lstrip('.')}"
    elif output is not None and not output.is_dir():
        suffix = output.suffix
    if suffix is not None:
        format_of(suffix)
    decoder = Decoder.open(source, **options)
    header, suffix = decoder.header, suffix or default_suffix(decoder.header)
    output = _checked_output(source, output, suffix, force)
    with progress_bar(f"Decoding {source.name}"):
        data = export_file(decoder, suffix, frame).data
    write_file(output, data)
    report = Report(written=1, source_bytes=header.file_size, output_bytes=len(data))
    finish(report, output, as_json, f"{header.width}x{header.height} {header.mode}")


def _checked_output(source: Path, output: Path | None, suffix: str, force: bool) -> Path:
    if output is None or output.is_dir():
        output = (output or source.parent) / source.with_suffix(suffix).name
    if is_zip_name(output):
        raise OptionError(f"a zip is made from a folder, and {source} is one file")
    check_output(output, force, source)
    return output


def _load_kernels(encoder: Encoder) -> None:
    # A target may be out of this picture's reach, and of no other's.
    with contextlib.suppress(VQError):
        encoder.encode(Image.radial_gradient("L").resize((32, 32)))
