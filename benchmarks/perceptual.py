"""The default codec beside AVIF by DISTS and LPIPS, and what its synthetic texture does to each."""

import json
import math
from collections.abc import Iterator
from pathlib import Path

import learned_metrics
import numpy as np
from common import load, parser, pictures, print_table, save
from PIL import Image

from vqcore.compare import Curve, bd_rate

SIDE = 320
METRICS = {"DISTS": learned_metrics.dists_from, "LPIPS": learned_metrics.lpips_from}
QUALITIES = {"AVIF": (10, 32, 52, 72, 90), "VQI": (8, 32, 65, 84, 94)}


def centres(folder: Path, every: int) -> dict[str, Image.Image]:
    crops = {}
    for name, image in list(pictures(folder, "RGB").items())[::every]:
        left, top = (image.width - SIDE) // 2, (image.height - SIDE) // 2
        crops[name] = image.crop((left, top, left + SIDE, top + SIDE))
        crops[name].info.clear()  # A colour profile would be a large share of so small a file.
    return crops


def curves_of(
    image: Image.Image, kind: str, distances: list[learned_metrics.Distance]
) -> list[Curve]:
    """Return a curve for each metric. Scores are negative logs, so that they rise with quality."""
    options = {"codec": "fusion"} if kind == "VQI" else {}
    files = [save(image, kind, quality=quality, **options) for quality in QUALITIES[kind]]
    return [
        [(len(data) * 8 / SIDE**2, -math.log(distance(load(data)))) for data in files]
        for distance in distances
    ]


def rate_rows(folder: Path, every: int, peers_path: Path | None) -> Iterator[list[object]]:
    peers = json.loads(peers_path.read_text()) if peers_path and peers_path.exists() else {}
    rates = []
    for name, image in centres(folder / "kodak", every).items():
        distances = [metric(image) for metric in METRICS.values()]
        peers[name] = peers.get(name) or curves_of(image, "AVIF", distances)
        if peers_path:
            peers_path.write_text(json.dumps(peers))
        rates.append(list(map(bd_rate, peers[name], curves_of(image, "VQI", distances))))
    for metric, column in zip(METRICS, np.transpose(rates), strict=True):
        yield [metric, len(column), f"{column.mean():+.1f}%", f"{column.max():+.1f}%"]


def texture_rows(folder: Path, every: int) -> Iterator[list[object]]:
    """Yield the mean and the worst change that texture makes at the default quality."""
    for name, step in (("large", 1), ("train", 8 * every)):
        ratios = []
        for image in centres(folder / name, step).values():
            files = [save(image, "VQI", codec="fusion", texture=each) for each in (0, 1)]
            distances = [metric(image) for metric in METRICS.values()]
            plain, textured = ([len(x), *(each(load(x)) for each in distances)] for x in files)
            ratios.append(np.divide(textured, plain) - 1)
        columns = np.transpose(ratios)
        yield [name, len(ratios), *(f"{x.mean():+.1%}, at worst {x.max():+.1%}" for x in columns)]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=("rates", "texture"))
    options.add_argument("--every", type=int, default=1, help="Take every n-th image.")
    options.add_argument("--peers", type=Path, help="A JSON file to keep AVIF's curves in.")
    given = options.parse_args()
    if given.only != "texture":
        heading = ["Metric", "Images", "BD-rate against AVIF", "Worst image"]
        print_table(heading, rate_rows(given.images, given.every, given.peers))
    if given.only != "rates":
        print_table(
            ["Folder", "Images", "Bytes", *METRICS], texture_rows(given.images, given.every)
        )


if __name__ == "__main__":
    main()
