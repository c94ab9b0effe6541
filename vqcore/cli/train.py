"""`vqi train`."""

import contextlib
import math
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click

from ..coding.encoder import DEFAULT_CODEC
from ..coding.strategy import LOSSLESS_CODEC
from ..errors import ModelError
from ..executors import Workers, reporting_failure
from ..models.model import Model
from ..permissions import Permissions
from ..plugin.codec import CodecBase
from ..plugin.registry import codecs
from ..training import savings
from ..training.options import parse_training_options
from ..training.train import train as train_model
from .display import json_lines, progress_bar, say
from .flags import FILE, json_flag, max_pixels_flag, worker_flags
from .model_output import check_replaceable, save_model
from .option_flags import TrainingCommand, typed_for_training
from .pictures import find_pictures
from .reporting import counted
from .workers import start_workers

_SAVING_KEYS = (
    "psnr",
    "shipped_bytes_each",
    "trained_bytes_each",
    "saving",
    "saving_with_model",
    "pays_from",
    "use_model",
)


@click.command(cls=TrainingCommand)
@click.argument("pictures", nargs=-1, required=True, type=click.Path(exists=True))
@click.option("-o", "--output", required=True, type=FILE, help="The .vqm file to write.")
@click.option("--codec", default=DEFAULT_CODEC, show_default=True, help="The codec to train for.")
@click.option("--trainer", help="The trainer, for codecs that have codebooks.")
@click.option(
    "--hold-back/--no-hold-back",
    default=True,
    help="Keep some images out of training, to measure the model on. On if not set.",
)
@max_pixels_flag
@json_flag
@worker_flags
def train(
    pictures: tuple[str, ...],
    output: Path,
    codec: str,
    trainer: str | None,
    hold_back: bool,
    max_pixels: int | None,
    as_json: bool,
    workers: int | None,
    scheduler: str | None,
    **flags: Any,
) -> None:
    """Train a model on images, or on folders of them, and say what it saves.

    A model that the output replaces is kept beside it as ID.vqm, for the images that need it.

    \b
    Examples:
      vqi train faces/ -o faces.vqm
      vqi train faces/ -o faces.vqm --codec vq --trainer ecvq --codebook-size 256 --penalty 200
    """
    plugin = codecs()[codec]
    options, types = typed_for_training(plugin, trainer, flags), plugin.sample_types
    seed = parse_training_options(plugin, trainer, options)[0].seed
    check_replaceable(output)
    paths, left_out = find_pictures(pictures, "train on", max_pixels)
    with start_workers(workers, scheduler) as pool:
        with progress_bar("Reading") as progress:
            used, held, unreadable = savings.split(paths, types, seed, hold_back, pool, progress)
        for path, error in unreadable.items():
            say(f"Warning: left out {path}: {error.replace(f'cannot read {path}: ', '')}", err=True)
        with _executor(pool, scheduler) as executor, progress_bar(f"Training {codec}") as progress:
            options.update(trainer=trainer, executor=executor, progress=progress)
            model = train_model(used, codec, **options)
        # A codebook can hold whole blocks of the images, so it gets their permissions.
        save_model(model, output, Permissions.for_copy_of_all(used, output.parent))
        skip_reason = _reason_not_to_measure(plugin, model, held)
        with progress_bar("Measuring"):
            saving = None if skip_reason else savings.measure(model, held, pool)
    facts = {
        "output": str(output),
        "model_id": model.id,
        "codec": codec,
        "model_bytes": len(model.to_bytes()),
        "trained_on": len(used),
        "held_back": len(held),
        "unreadable": {**left_out, **unreadable},
        **dict.fromkeys(_SAVING_KEYS),
    }
    if saving:
        facts.update(_saving_facts(saving, len(used) + len(held), len(model.to_bytes())))
    say(*(json_lines(facts) if as_json else _summary(facts, skip_reason)))


def _reason_not_to_measure(codec: CodecBase, model: Model, held: list[str]) -> str | None:
    """Return why the model cannot be compared with the shipped one, or None if it can."""
    if not held:
        return "no picture was held back"
    try:
        shipped = codec.default_model(codec.Options())
    except ModelError:  # A new plugin may not ship a model yet.
        return "the codec ships no model to compare it with"
    return "it is the shipped model itself" if shipped == model else None


@contextlib.contextmanager
def _executor(pool: Workers, scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler:
        with reporting_failure():
            yield pool.executor
    else:
        # On one machine, threads are better than processes, since they share a codec's tables.
        with ThreadPoolExecutor(pool.size) as threads:
            yield threads


def _saving_facts(saving: savings.Saving, count: int, model_bytes: int) -> dict[str, Any]:
    gain = saving.shipped_bytes - saving.trained_bytes
    return {
        "psnr": round(saving.psnr, 2) if saving.psnr < math.inf else None,
        "shipped_bytes_each": round(saving.shipped_bytes, 1),
        "trained_bytes_each": round(saving.trained_bytes, 1),
        "saving": round(gain / saving.shipped_bytes, 4),
        "saving_with_model": round((gain - model_bytes / count) / saving.shipped_bytes, 4),
        "pays_from": math.ceil(model_bytes / gain) if gain > 0 else None,
        "use_model": bool(gain * count >= model_bytes),
    }


def _summary(facts: dict[str, Any], skip_reason: str | None) -> list[str]:
    first = "{output}: model {model_id} for {codec}, {model_bytes:,} bytes, from {trained_on:,}"
    lines = [first.format(**facts) + (" picture." if facts["trained_on"] == 1 else " pictures.")]
    if facts["saving"] is None:
        why = skip_reason or "the two models reach no common PSNR"
        return [*lines, f"Its saving was not measured: {why}."]
    fidelity = "losslessly" if facts["psnr"] is None else f"at {facts['psnr']} dB"
    lines += [
        f"On {facts['held_back']} held-back pictures, {fidelity}: "
        f"{facts['trained_bytes_each']:,.0f} bytes each against {facts['shipped_bytes_each']:,.0f} "
        f"with the shipped model, which {_change(facts['saving'])}.",
        f"Over all {facts['trained_on'] + facts['held_back']:,} pictures, model size included, "
        f"it {_change(facts['saving_with_model'])}.",
        _advice(facts),
    ]
    return lines


def _advice(facts: dict[str, Any]) -> str:
    count, break_even = facts["trained_on"] + facts["held_back"], facts["pays_from"]
    if facts["use_model"]:
        return f"Use this model: it pays for itself from {counted(break_even, 'picture')} on."
    if break_even:
        return (
            f"Do not use this model for just these {count:,} pictures: "
            f"it pays for itself only from {break_even:,} on."
        )
    if facts["psnr"] is None and not codecs()[facts["codec"]].exact:
        return (
            "Do not use this model: such pictures are stored exactly, "
            f"so train with --codec {LOSSLESS_CODEC}."
        )
    return "Do not use this model: it saves nothing. Keep to the shipped one, or add pictures."


def _change(saving: float) -> str:
    return f"saves {saving:.1%}" if saving >= 0 else f"costs {-saving:.1%} more"
