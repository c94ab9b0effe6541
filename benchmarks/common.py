"""What the benchmarks share: arguments, timing, files through Pillow, and tables."""

import argparse
import io
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from PIL import Image

import pillow_vqi

pillow_vqi.register()


def parser(description: str | None) -> argparse.ArgumentParser:
    """A parser that takes `--images DIR`."""
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument(
        "--images", type=Path, required=True, help="The folder that docs/benchmarks.md describes."
    )
    return arguments


def pictures(folder: Path, mode: str) -> dict[str, Image.Image]:
    """The PNG files of a folder, by name."""
    found = {path.stem: Image.open(path).convert(mode) for path in sorted(folder.glob("*.png"))}
    if not found:
        raise SystemExit(f"{folder} has no PNG files: see docs/benchmarks.md")
    return found


def save(image: Image.Image, kind: str, **options: Any) -> bytes:
    """Return an image as the bytes of a file in one of Pillow's formats."""
    stream = io.BytesIO()
    image.save(stream, kind, **options)
    return stream.getvalue()


def load(data: bytes) -> Image.Image:
    """Open and decode a file with Pillow."""
    image = Image.open(io.BytesIO(data))
    image.load()
    return image


def best_times(
    work: Sequence[Callable[[], object]],
    repeats: int = 5,
    clock: Callable[[], float] = time.process_time,
) -> list[float]:
    """Return each job's shortest time in seconds. The jobs alternate, to share any noise."""
    best = [float("inf")] * len(work)
    for _ in range(repeats):
        for index, job in enumerate(work):
            start = clock()
            job()
            best[index] = min(best[index], clock() - start)
    return best


def print_table(heading: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print("\n| " + " | ".join(map(str, heading)) + " |\n" + "|---" * len(heading) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
