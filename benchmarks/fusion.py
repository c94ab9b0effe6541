"""Compares the default codec with AVIF and WebP, all through Pillow."""

import io
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import curves
import numpy as np
from common import best_times, load, parser, pictures, print_table, save
from curves import Curves, Setting
from PIL import Image

import vqcore

ONE_THREAD = {"max_threads": 1}
AVIF_QUALITIES = (3, 15, 28, 42, 56, 70, 82, 92, 98)
FOR_PSNR = {"advanced": {"tune": "psnr"}, "subsampling": "4:4:4"}
WEBP = {"method": 6}
SCREEN_QUALITIES = (30, 55, 80)
EFFORTS = (1, 3, 5, 9)


def fusion(**options: Any) -> Setting:
    return Setting(
        "VQI", (1, 7, 16, 32, 50, 70, 84, 92, 96), {"codec": "fusion", **ONE_THREAD, **options}
    )


def avif(**options: Any) -> Setting:
    return Setting("AVIF", AVIF_QUALITIES, {**ONE_THREAD, **options})


# Each comparison is a mode, a metric, the other codec's setting, and fusion's setting.
COMPARISONS = {
    "grey": ("L", "psnr", avif(advanced={"tune": "psnr"}), fusion(tune="psnr")),
    "colour": ("RGB", "psnr", avif(**FOR_PSNR), fusion(tune="psnr")),
    "visual": ("RGB", "ssimulacra2", avif(), fusion()),
    "no-texture": ("RGB", "ssimulacra2", avif(), fusion(texture=0)),
    "light": ("RGB", "psnr", fusion(tune="psnr"), fusion(tune="psnr", light=True)),
    "effort-1": ("RGB", "ssimulacra2", avif(), fusion(effort=1)),
}


def comparison_row(comparison: str, folder: Path, every: int, known: Curves) -> list[object]:
    mode, metric, peer, ours = COMPARISONS[comparison]
    rates = [
        curves.bd_rate(known.get(name, image, peer, metric), known.get(name, image, ours, metric))
        for name, image in list(pictures(folder / "kodak", mode).items())[::every]
    ]
    return [comparison, metric, len(rates), f"{np.mean(rates):+.1f}%", f"{max(rates):+.1f}%"]


def screen_rows(folder: Path) -> Iterator[list[object]]:
    everything = []
    for name, image in pictures(folder / "screens", "RGB").items():
        row: list[object] = [name]
        for quality in SCREEN_QUALITIES:
            peer = save(image, "AVIF", quality=quality, **FOR_PSNR)
            psnr = curves.psnr(image, load(peer).convert("RGB"))
            everything.append(len(save(image, "VQI", psnr=psnr)) / len(peer) - 1)
            row.append(f"{everything[-1]:+.0%} at {psnr:.1f} dB")
        yield row
    yield ["mean", f"{np.mean(everything):+.1%}"]


def face_rows(folder: Path) -> Iterator[list[object]]:
    faces = pictures(folder / "faces", "L")
    given = [image for name, image in faces.items() if name < "s31"]
    tests = [image for name, image in faces.items() if name >= "s31"]

    def mean_size(**options: Any) -> float:
        files = [save(image, "VQI", codec="fusion", psnr=34, **options) for image in tests]
        return float(np.mean([len(data) for data in files]))

    shipped = mean_size()
    yield ["shipped", f"{shipped:.1f}"]
    for cap in (65536, None):
        start = time.process_time()
        model = vqcore.train(given, "fusion", max_bytes=cap)
        label = f"max_bytes={cap}, trained in {time.process_time() - start:.0f} s"
        own, size = mean_size(model=model), len(model.to_bytes())
        yield [label, f"{own:.1f}", size, f"{size / (shipped - own):.0f}"]


def quality_near(image: Image.Image, kind: str, bpp: float, **options: Any) -> int:
    low, high = 0, 100
    while high - low > 2:
        middle = (low + high) // 2
        over = (
            len(save(image, kind, quality=middle, **options)) * 8 > bpp * image.width * image.height
        )
        low, high = (low, middle) if over else (middle, high)
    return (low + high) // 2


def speed_rows(folder: Path, every: int) -> Iterator[list[object]]:
    Image.init()
    from PIL import AvifImagePlugin

    AvifImagePlugin.DEFAULT_MAX_THREADS = 1
    avif_psnr, quick = avif(**FOR_PSNR).options, fusion(effort=3).options
    # Each family is a format, fast options for finding the quality that gives 0.75 bpp, and the
    # rows of the table that use this quality.
    families: list[tuple[str, dict[str, Any], dict[str, dict[str, Any]]]] = [
        ("AVIF", ONE_THREAD, {"AVIF, speed 6": ONE_THREAD}),
        ("WEBP", {}, {"WebP, method 6": WEBP}),
        ("VQI", quick, {f"effort {n}": fusion(effort=n).options for n in EFFORTS}),
        ("VQI", quick | {"light": True}, {"`light=True`": fusion(light=True).options}),
        ("AVIF", avif_psnr, {"AVIF, `tune=psnr`, 4:4:4": avif_psnr}),
        ("VQI", quick | {"tune": "psnr"}, {'effort 5, `tune="psnr"`': fusion(tune="psnr").options}),
    ]
    names, times = [name for *_, rows in families for name in rows], []
    for image in list(pictures(folder / "kodak", "RGB").values())[::every]:
        saves = []
        for kind, options, rows in families:
            quality = quality_near(image, kind, 0.75, **options)
            saves += [partial(save, image, kind, quality=quality, **row) for row in rows.values()]
        loads = [partial(load, job()) for job in saves]
        times.append([best_times(saves, 1), best_times(loads, 9)])
    encoding, decoding = np.mean(times, axis=0)
    for name, one, other in zip(names, encoding, decoding, strict=True):
        ratios = f"{one / encoding[0]:.2f}", f"{other / decoding[0]:.2f}"
        yield [name, f"{one * 1e3:.0f}", ratios[0], f"{other * 1e3:.1f}", ratios[1]]


def thread_rows(folder: Path) -> Iterator[list[object]]:
    def open_with(data: bytes, threads: int) -> None:
        with Image.open(io.BytesIO(data)) as image:
            image.max_threads = threads  # type: ignore[attr-defined]
            image.load()

    for name, image in pictures(folder / "large", "RGB").items():
        saves = [partial(save, image, "VQI", max_threads=threads) for threads in (1, 2)]
        loads = [partial(open_with, saves[1](), threads) for threads in (1, 2)]
        row: list[object] = [name, f"{image.width * image.height / 1e6:.1f}"]
        for jobs, repeats in ((saves, 15), (loads, 45)):
            # Use medians, not minima: on a shared machine, one core is free more often than two.
            one, two = np.array([best_times(jobs, 1, time.perf_counter) for _ in range(repeats)]).T
            row += [f"{np.median(one) * 1e3:.0f}", f"{np.median(one / two):.2f}"]
        yield row


def main() -> None:
    options = parser(__doc__)
    names = [*COMPARISONS, "screens", "faces", "speed", "threads"]
    options.add_argument("--only", nargs="+", choices=names, default=names)
    options.add_argument("--every", type=int, default=1, help="Take every n-th Kodak picture.")
    options.add_argument("--peers", type=Path, help="A JSON file to keep the peers' curves in.")
    arguments = options.parse_args()
    folder, known = arguments.images, Curves(arguments.peers)
    if comparisons := [name for name in arguments.only if name in COMPARISONS]:
        rows = (comparison_row(name, folder, arguments.every, known) for name in comparisons)
        print_table(["Comparison", "Metric", "Pictures", "BD-rate", "Worst picture"], rows)
    if "screens" in arguments.only:
        heading = ["Size against AVIF", *(f"Its quality {each}" for each in SCREEN_QUALITIES)]
        print_table(heading, screen_rows(folder))
    if "faces" in arguments.only:
        print_table(["Model", "Bytes a face at 34 dB", "Its bytes", "Pays from"], face_rows(folder))
    if "speed" in arguments.only:
        heading = ["", "Encoding, ms", "× AVIF", "Decoding, ms", "× AVIF"]
        print_table(heading, speed_rows(folder, arguments.every))
    if "threads" in arguments.only:
        heading = ["", "Megapixels", "Encoding, ms", "Two threads", "Decoding, ms", "Two threads"]
        print_table(heading, thread_rows(folder))


if __name__ == "__main__":
    main()
