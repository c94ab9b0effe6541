"""Helpers for the papers' `reproduce.py` scripts: load test images, measure, and print tables."""

import argparse
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import vqcore
from vqcore import Array


def images_folder(description: str | None) -> Path:
    """Parse the command line, and return the folder that `--images` names."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--images", type=Path, required=True, help="The folder that docs/benchmarks.md describes."
    )
    return parser.parse_args().images


def classics(folder: Path, names: Iterable[str]) -> dict[str, Array]:
    """Load the named images from the folder's `classic/`, converted to grey."""
    paths = {name: folder / "classic" / f"{name}.png" for name in names}
    if missing := [path.name for path in paths.values() if not path.exists()]:
        raise SystemExit(f"{folder / 'classic'} lacks {', '.join(missing)}")
    return {name: np.asarray(Image.open(path).convert("L")) for name, path in paths.items()}


def measure(pixels: Array, **options: Any) -> tuple[float, float]:
    """Return the PSNR and bits per pixel of a real file, header included."""
    data = vqcore.encode(pixels, **options)
    decoded = vqcore.decode(data, model=options.get("model"))
    return vqcore.psnr(pixels, decoded), len(data) * 8 / pixels.size


def measure_jpeg(pixels: Array, quality: int, optimize: bool) -> tuple[float, float]:
    """Return the PSNR and bits per pixel of Pillow's JPEG. `optimize` is Pillow's option."""
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, "JPEG", quality=quality, optimize=optimize)
    rate = stream.tell() * 8 / pixels.size
    return vqcore.psnr(pixels, np.asarray(Image.open(stream))), rate


def train_with(
    trainer: vqcore.Trainer, pictures: list[Array], codec: str, **options: Any
) -> vqcore.Model:
    """Train as `vqcore.train` does, but with a trainer that no plugin has registered."""
    plugin = vqcore.codecs()[codec]
    settings = plugin.TrainOptions(**options)
    return plugin.train(vqcore.Pictures(pictures), settings, vqcore.Training(trainer))


def shortfall(paper: float, ours: float) -> str:
    """Return how many dB `ours` is below the paper's figure, or "no" if it is not below."""
    missing = round(paper, 2) - round(ours, 2)
    return f"{missing:.2f} dB" if missing > 0 else "no"


def show_range(pixels: Array, name: str, codecs: Iterable[str]) -> None:
    """Print the PSNR and rate at qualities 0 and 100, with each codec's shipped model."""
    ends = ((c, q, *measure(pixels, codec=c, quality=q)) for c in codecs for q in (0, 100))
    show(f"The range of quality on {name}", ["Codec", "Quality", "dB", "bpp"], ends)


def show(
    title: str, heading: Iterable[object], rows: Iterable[Iterable[object]], digits: int = 3
) -> None:
    """Print a Markdown table, each row as soon as it has been computed."""
    names = list(map(str, heading))
    print(f"\n{title}\n\n| " + " | ".join(names) + " |\n" + "|---" * len(names) + "|")
    for row in rows:
        cells = (f"{c:.{digits}f}" if isinstance(c, float | np.floating) else str(c) for c in row)
        print("| " + " | ".join(cells) + " |", flush=True)
