"""`vqi info`."""

import json
from pathlib import Path

import click

from ..coding.decoder import Decoder
from ..coding.drawings import draw_file
from ..format.container import MODEL_CHUNK
from .flags import FILE, force_flag, json_flag
from .outputs import check_output, write_drawing


@click.command()
@click.argument("source", type=FILE)
@click.option("--picture", type=FILE, help="Also draw what the codec did, to this file.")
@force_flag
@json_flag
def info(source: Path, picture: Path | None, force: bool, as_json: bool) -> None:
    """Check and describe a .vqi file, without decoding it.

    \b
    Examples:
      vqi info photo.vqi --json
      vqi info photo.vqi --picture blocks.png
    """
    decoder = Decoder.open(source)
    header = decoder.header
    if picture:
        check_output(picture, force, source)
        write_drawing(picture, draw_file(decoder), header.codec)
    facts = {
        "width": header.width,
        "height": header.height,
        "mode": header.mode,
        "frames": header.frame_count,
        "codec": header.codec,
        "entropy": header.entropy,
        "model_id": header.model_id,
        "model_embedded": any(chunk.name == MODEL_CHUNK for chunk in header.chunks),
        "metadata": sorted(header.info),
        "bytes": header.file_size,
        "bpp": round(header.file_size * 8 / (header.width * header.height * header.frame_count), 4),
    }
    shown = {**facts, "metadata": ", ".join(sorted(header.info)) or None}
    lines = (f"{name:15} {'-' if value is None else value}" for name, value in shown.items())
    click.echo(json.dumps(facts, indent=2) if as_json else "\n".join(lines))
