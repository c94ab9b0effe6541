"""What the papers' `reproduce.py` scripts share: their pictures, measuring, and tables."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import vqcore
from vqcore import Array


def images_folder(description: str | None) -> Path:
    """The folder that `--images` names on the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--images", type=Path, required=True, help="The folder that docs/benchmarks.md describes."
    )
    return parser.parse_args().images


def classics(folder: Path, names: Iterable[str]) -> dict[str, Array]:
    """Grey pictures of the folder's `classic/`, by name."""
    paths = {name: folder / "classic" / f"{name}.png" for name in names}
    if missing := [path.name for path in paths.values() if not path.exists()]:
        raise SystemExit(f"{folder / 'classic'} lacks {', '.join(missing)}")
    return {name: np.asarray(Image.open(path).convert("L")) for name, path in paths.items()}


def measure(pixels: Array, **options: Any) -> tuple[float, float]:
    """The PSNR and bits per pixel of a real file, header included."""
    data = vqcore.encode(pixels, **options)
    return vqcore.psnr(pixels, vqcore.decode(data)), len(data) * 8 / pixels.size


def show(
    title: str, heading: Iterable[object], rows: Iterable[Iterable[object]], digits: int = 3
) -> None:
    """A table in Markdown, each row printed as soon as it is known."""
    names = list(map(str, heading))
    print(f"\n{title}\n\n| " + " | ".join(names) + " |\n" + "|---" * len(names) + "|")
    for row in rows:
        cells = (f"{c:.{digits}f}" if isinstance(c, float | np.floating) else str(c) for c in row)
        print("| " + " | ".join(cells) + " |", flush=True)
