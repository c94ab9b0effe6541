"""The codec `lossless` beside PNG, WebP and JPEG 2000, and its trial."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import best_times, load, parser, pictures, print_table, save
from PIL import Image

import vqcore
from vqcore.coding.encoder import DEFAULT_CODEC
from vqcore.coding.flatness import worth_a_trial

FORMATS: dict[str, dict[str, Any]] = {
    "VQI": {"lossless": True},
    "WEBP": {"lossless": True},
    "PNG": {"optimize": True},
    "JPEG2000": {},
}


def size_row(name: str, images: list[Image.Image]) -> list[str]:
    sizes, times, wins = np.zeros(len(FORMATS)), np.zeros(2), np.zeros(len(FORMATS), int)
    for image in images:
        # JPEG 2000 has no palettes.
        plain = image.convert("RGB") if image.mode == "P" else image
        files = [save(plain if k == "JPEG2000" else image, k, **how) for k, how in FORMATS.items()]
        if load(files[0]).tobytes() != image.tobytes():
            raise SystemExit(f"{name} did not come back exactly")
        sizes += [len(data) for data in files]
        wins += [len(files[0]) < len(data) for data in files]
        times += best_times([partial(load, files[0]), partial(load, files[-1])], 2)
    count = len(images)
    return [
        name,
        *(f"{size / count:,.0f}" for size in sizes),
        f"{wins[1]}, {wins[2]} of {count}",
        *(f"{seconds / count * 1e3:.1f}" for seconds in times),
    ]


def size_rows(folder: Path) -> Iterator[list[str]]:
    yield size_row("kodak", list(pictures(folder / "kodak", "RGB").values()))
    yield size_row("faces", list(pictures(folder / "faces", "L").values())[-100:])
    for path in sorted((folder / "screens").glob("*.png")):
        yield size_row(f"screens/{path.stem}", [Image.open(path)])


def trial_row(folder: Path) -> list[str]:
    """How often the exact codec is tried and wins, and what deciding that costs."""
    tried = chosen = smaller = 0
    deciding = encoding = 0.0
    paths = sorted(folder.glob("*.png"))[-100:]
    for path in paths:
        image = Image.open(path).convert("L" if Image.open(path).mode == "L" else "RGB")
        start = time.process_time()
        lossy = len(vqcore.encode(image, codec=DEFAULT_CODEC))
        encoding += time.process_time() - start
        decide = partial(worth_a_trial, np.asarray(image), lossy)
        deciding += best_times([decide], 2)[0]
        wins = len(vqcore.encode(image, lossless=True)) <= lossy
        tried, chosen, smaller = tried + decide(), chosen + (decide() and wins), smaller + wins
    counts = map(str, (len(paths), tried, chosen, smaller))
    return [folder.name, *counts, f"{deciding / encoding:.1%}"]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only", choices=("size", "trial"))
    given = arguments.parse_args()
    if given.only in (None, "size"):
        heading = ["Pictures", "`lossless`, bytes", "WebP", "PNG", "JPEG 2000"]
        heading += ["Smaller than WebP, PNG", "Decoding, ms", "JPEG 2000, ms"]
        print_table(heading, size_rows(given.images))
    if given.only in (None, "trial"):
        heading = ["Folder", "Pictures", "Tried", "Chosen", "Smaller", "Deciding, of encoding"]
        folders = (given.images / name for name in ("kodak", "classic", "faces", "screens"))
        print_table(heading, map(trial_row, folders))


if __name__ == "__main__":
    main()
