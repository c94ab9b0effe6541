"""`vqi info`."""

import contextlib
from collections import Counter
from pathlib import Path
from typing import Any

import click

from ..batch.conversions import open_vqi
from ..batch.inputs import Input
from ..batch.jobs import Failure, attempt
from ..batch.listing import VQI_SUFFIXES, Listing, is_one_file, one_input
from ..batch.report import Problems
from ..coding.decoder import Decoder
from ..coding.drawings import draw_file
from ..convert import Outline
from ..errors import FileError, OptionError, VQError
from ..format.header import MODEL_CHUNK
from ..format.modes import BANDS, PixelLayout
from .display import json_lines, say
from .flags import FILE, force_flag, json_flag, max_pixels_flag, sources_argument
from .outputs import check_output, write_drawing
from .reporting import counted, finish, show_problems

Facts = dict[str, Any]
_PACKED_ONLY_KEYS = ("original_bytes", "original_suffix", "saving")
_LINE = "{width}x{height} {mode_text}, {frames_text}, {codec}, {bytes:,} bytes, {bpp} bpp"


@click.command()
@sources_argument
@click.option("--picture", type=FILE, help="Also draw what the codec did, to this file.")
@max_pixels_flag
@force_flag
@json_flag
def info(
    sources: tuple[str, ...],
    picture: Path | None,
    max_pixels: int | None,
    force: bool,
    as_json: bool,
) -> None:
    """Check and describe .vqi files without decoding them, and summarise folders and zips.

    The path - is standard input.

    \b
    Examples:
      vqi info photo.vqi --json
      vqi info photo.vqi --picture blocks.png
      vqi info photos/ faces.zip
    """
    if not is_one_file(sources):
        if picture:
            raise OptionError("--picture draws one file, so name just one")
        _describe_many(sources, max_pixels, as_json)
        return
    source, problems = one_input(sources[0]), Problems()
    decoder = _open(source, max_pixels, problems)
    show_problems(problems)
    if picture:
        check_output(picture, force, *([Path(source.path)] if source.path else []))
        write_drawing(
            picture, draw_file(decoder), decoder.header.codec, source.permissions(picture.parent)
        )
    facts = _facts(decoder)
    shown = {**facts, "metadata": ", ".join(facts["metadata"]) or None}
    if facts["saving"] is None:
        shown = {name: value for name, value in shown.items() if name not in _PACKED_ONLY_KEYS}
    else:
        shown["saving"] = f"{facts['saving']:.1%}"
    lines = (f"{name:15} {'-' if value is None else value}" for name, value in shown.items())
    say(*(json_lines(facts) if as_json else lines))


def _open(source: Input, max_pixels: int | None, problems: Problems) -> Decoder:
    _, decoder = open_vqi(source, max_pixels)
    problems.warn(source.name, Outline.of(decoder.header).check(source.name, max_pixels))
    return decoder


def _facts(decoder: Decoder) -> Facts:
    header, original = decoder.header, decoder.header.original
    return {
        "width": header.width,
        "height": header.height,
        "mode": header.mode,
        "dtype": header.dtype,
        "bands": header.bands,
        "max_error": header.max_error,
        "frames": header.frame_count,
        "stack": header.is_stack,
        "codec": header.codec,
        "entropy": header.entropy,
        "model_id": header.model_id,
        "model_embedded": any(chunk.name == MODEL_CHUNK for chunk in header.chunks),
        "metadata": sorted(_info_of(decoder)),
        "preview": header.preview_size and "{}x{}".format(*header.preview_size),
        "bytes": header.file_size,
        "bpp": round(header.file_size * 8 / (header.width * header.height * header.frame_count), 4),
        "original_bytes": original and original.size,
        "original_suffix": original and original.suffix,
        "saving": original and round(1 - header.file_size / original.size, 4),
    }


def _info_of(decoder: Decoder) -> dict[Any, Any]:
    # A packed file can be described even where its codec is missing, or its original unreadable.
    with contextlib.suppress(VQError):
        if head := decoder.head():
            return head.info
    return decoder.header.info


def _describe_many(paths: tuple[str, ...], max_pixels: int | None, as_json: bool) -> None:
    problems = Problems()
    sources = Listing(paths, VQI_SUFFIXES, problems).inputs
    if not sources and not problems.failed:
        raise FileError(f"{' and '.join(paths)}: there are no .vqi files")
    described: list[Facts] = []
    for source in sources:
        facts = attempt(lambda each: _facts(_open(each, max_pixels, problems)), source)
        if isinstance(facts, Failure):
            problems.failed[source.name] = facts.cause
            continue
        described.append({"name": source.name, **facts})
        if not as_json:
            frames = counted(facts["frames"], "frame")
            line = _LINE.format(**facts, mode_text=_mode_text(facts), frames_text=frames)
            if facts["saving"] is not None:
                line += f", {facts['saving']:.1%} saved of {facts['original_bytes']:,}"
            say(f"{source.name}: {line}")
    totals = _totals(described)
    finish(problems, _summary(totals, len(problems.failed)), as_json, **totals, files=described)


def _mode_text(facts: Facts) -> str:
    text = facts["mode"]
    if text == BANDS:
        text = f"in {PixelLayout(facts['dtype'], facts['bands'])}"
    return f"{text}, within {facts['max_error']}" if facts["max_error"] else text


def _totals(described: list[Facts]) -> Facts:
    pixels = sum(facts["width"] * facts["height"] * facts["frames"] for facts in described)
    size = sum(facts["bytes"] for facts in described)
    packed = [facts for facts in described if facts["original_bytes"]]
    originals = sum(facts["original_bytes"] for facts in packed)
    saving = 1 - sum(facts["bytes"] for facts in packed) / originals if packed else None
    return {
        "count": len(described),
        "frames": sum(facts["frames"] for facts in described),
        "pixels": pixels,
        "bytes": size,
        "bpp": round(size * 8 / pixels, 4) if pixels else None,
        "packed": len(packed),
        "original_bytes": originals,
        "saving": saving and round(saving, 4),
        "modes": Counter(facts["mode"] for facts in described),
        "codecs": Counter(facts["codec"] for facts in described),
        "model_ids": Counter(facts["model_id"] for facts in described if facts["model_id"]),
    }


def _summary(totals: Facts, failed: int) -> list[str]:
    parts = [counted(totals["count"], "file"), counted(totals["frames"], "frame")]
    parts += [counted(totals["pixels"], "pixel"), counted(totals["bytes"], "byte")]
    if totals["bpp"] is not None:
        parts.append(f"{totals['bpp']} bpp")
    lines = [f"Total: {', '.join(parts)}; {failed} failed"]
    if totals["packed"]:
        held = f"{counted(totals['packed'], 'file')} of {totals['original_bytes']:,} bytes"
        lines.append(f"Packed: {held}, {totals['saving']:.1%} saved")
    for title, key in (("Modes", "modes"), ("Codecs", "codecs"), ("Models", "model_ids")):
        if counts := totals[key].most_common():
            lines.append(f"{title}: {', '.join(f'{name} ({count:,})' for name, count in counts)}")
    return lines
