"""Times a collection of faces: opening a file against WebP, and scaling with workers and files."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import best_times, parser, print_table
from PIL import Image

import vqcore

FIRST_MEASURED = "s31"
# Runs `vqi`, and prints its processor time and peak memory. The peak is read from VmHWM, because a
# child's ru_maxrss starts from its parent's.
VQI = """
import pathlib, time
from vqcore.cli import main
main(standalone_mode=False)
peak = pathlib.Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
print(time.process_time(), int(peak) * 1024 / 1e6)
"""


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    megabytes: float


def open_all(paths: list[str]) -> None:
    for path in paths:
        Image.open(path).load()


def codec_alone(files: list[str]) -> Callable[[], object]:
    """Return a function that makes only the codec's own calls for decoding these files."""
    calls = []
    for file in files:
        decoder = vqcore.Decoder.open(file)
        header, (model,) = decoder.header, decoder.models()
        codec = vqcore.codecs()[header.codec]
        assert isinstance(codec, vqcore.Codec)
        entropy = vqcore.entropy_coders()[header.entropy] if header.entropy else None
        height, width = (side + -side % codec.block for side in (header.height, header.width))
        context = vqcore.Context(height, width, header.mode, codec.version, None, model, entropy)
        calls.append(partial(codec.decode, decoder.frames[0].layers[0].payload, context))
    return lambda: [call() for call in calls]


def opening_rows(faces: list[Path], model: Path, work: Path) -> Iterator[list[str]]:
    """Each face as WebP at Pillow's defaults, and as .vqi at no lower PSNR."""
    folder = work / "opened"
    folder.mkdir()
    ours, theirs = (
        [str(folder / f"{face.stem}.{end}") for face in faces] for end in ("vqi", "webp")
    )
    for face, vqi, webp in zip(faces, ours, theirs, strict=True):
        image = Image.open(face)
        image.save(webp)
        floor = vqcore.psnr(np.asarray(image), np.asarray(Image.open(webp).convert("L")))
        image.save(vqi, model=model, psnr=floor)
    with zipfile.ZipFile(work / "opened.zip", "w") as archive:
        for path in ours:
            archive.write(path, os.path.basename(path))
    collection = vqcore.Collection(work / "opened.zip")
    jobs: dict[str, tuple[list[str], Callable[[], object]]] = {
        "WebP, `Image.open(path).load()`": (theirs, partial(open_all, theirs)),
        ".vqi, `Image.open(path).load()`": (ours, partial(open_all, ours)),
        ".vqi, the codec's share of that": (ours, codec_alone(ours)),
        ".vqi, `Collection` on a zip": (ours, partial(list, collection)),
    }
    times = best_times([job for _, job in jobs.values()], 15)
    for (name, (paths, _)), seconds in zip(jobs.items(), times, strict=True):
        size = sum(map(os.path.getsize, paths)) / len(paths)
        yield [name, f"{size:,.0f}", f"{seconds / len(paths) * 1e6:.0f}"]


def run(*arguments: object, first: str = "") -> Cost:
    """Run a `vqi` command and return its cost. Processor time and memory exclude its workers."""
    # Without bytecode, which pip gives its users, start-up takes three times as long.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    command, start = [sys.executable, "-c", first + VQI, *map(str, arguments)], time.perf_counter()
    printed = subprocess.check_output(command, env=environment)
    return Cost(time.perf_counter() - start, *map(float, printed.split()[-2:]))


def copies(faces: list[Path], count: int, work: Path) -> Path:
    """Return a folder of `count` files, made by repeating the faces."""
    folder = work / f"faces-{count}"
    if not folder.exists():
        folder.mkdir()
        for index in range(count):
            shutil.copy(faces[index % len(faces)], folder / f"{index:06}.png")
    return folder


def encode(folder: Path, model: Path | None, workers: int, suffix: str = "") -> Cost:
    output, flags = f"{folder}-{time.time_ns()}{suffix}", ["--model", model] if model else []
    return run("encode", folder, "-o", output, "--workers", workers, *flags)


def worker_rows(folder: Path, model: Path | None) -> Iterator[list[str]]:
    one, two = (encode(folder, model, workers).seconds for workers in (1, 2))
    # Cores that share a cache or a clock slow each other down, whatever the program.
    with ThreadPoolExecutor(2) as pool:
        apart = max(pool.map(lambda end: encode(folder, model, 1, end).seconds, ("a", "b")))
    ratios = f"{one / two:.2f}", f"{2 * one / apart:.2f}"
    yield [str(len(os.listdir(folder))), f"{one:.1f}", f"{two:.1f}", *ratios]


def growth_rows(folders: list[Path], model: Path | None) -> Iterator[list[str]]:
    for folder in folders:
        costs = (encode(folder, model, 1), encode(folder, model, 1, ".zip"))
        cells = (f"{cost.processor_seconds:.1f} s, {cost.megabytes:.0f} MB" for cost in costs)
        yield [str(len(os.listdir(folder))), *cells]


def syncing_rows(folder: Path) -> Iterator[list[str]]:
    """The wall time of each command, and of the same with `os.fsync` doing nothing."""
    for command in ("encode", "archive"):
        seconds = []
        for first in ("", "import os; os.fsync = lambda descriptor: None\n"):
            os.sync()  # So that no run pays for the writes of the one before.
            output = f"{folder}-{time.time_ns()}"
            seconds.append(run(command, folder, "-o", output, first=first).seconds)
        yield [f"vqi {command}", *(f"{each:.1f}" for each in seconds)]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only", choices=("opening", "workers", "growth", "syncing"))
    arguments.add_argument("--model", type=Path, help="If not set, `opening` trains one.")
    arguments.add_argument("--files", type=int, default=7000, help="The size of a large folder.")
    given = arguments.parse_args()
    faces = sorted((given.images / "faces").glob("*.png"))
    measured = [path for path in faces if path.name >= FIRST_MEASURED]
    with tempfile.TemporaryDirectory() as name:
        work, model = Path(name), given.model
        if given.only in (None, "opening"):
            if model is None:
                model = work / "faces.vqm"
                vqcore.train([path for path in faces if path not in measured]).save(model)
            print_table(["File", "Bytes", "µs a file"], opening_rows(measured, model, work))
        # Warm up, so that no timed run compiles.
        encode(copies(measured, 10, work), model, 2)
        if given.only in (None, "workers"):
            heading = ["Files", "One worker, s", "Two, s", "Times as fast", "Two separate runs"]
            print_table(heading, worker_rows(copies(measured, given.files, work), model))
        if given.only in (None, "growth"):
            folders = [copies(measured, count, work) for count in (given.files // 10, given.files)]
            print_table(["Files", "To a folder", "To a zip"], growth_rows(folders, model))
        if given.only in (None, "syncing"):
            rows = syncing_rows(copies(measured, given.files, work))
            print_table([f"{given.files} files", "Seconds", "Without syncing"], rows)


if __name__ == "__main__":
    main()
