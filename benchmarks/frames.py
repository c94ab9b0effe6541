"""Animations beside GIF and WebP, stacks beside JPEG XL, and the time of many frames."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import imagecodecs
import numpy as np
from common import parser, print_table, save
from PIL import Image, ImageSequence

import vqcore
from vqcore.convert import import_file

PARTS = ("animations", "stacks", "length")
LENGTHS = (10, 100, 1000)
TIMES = ("Encoding, s", "Decoding, s")
T = TypeVar("T")

jxl_encode = partial(imagecodecs.jpegxl_encode, lossless=True, effort=7, numthreads=1)


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """Return a job's result, and its processor time in seconds."""
    start = time.process_time()
    return work(), time.process_time() - start


def play(data: bytes) -> None:
    """Decode every frame in order, and keep none."""
    decoder = vqcore.Decoder.open(data, max_threads=1)
    for frame in range(decoder.header.frame_count):
        decoder.pixels(frame)


def converted(path: Path, **options: Any) -> bytes:
    """Return the file that `vqi encode` writes."""
    encoder = vqcore.Encoder(max_threads=1, **options)
    return import_file(path.read_bytes(), path.name, encoder)[0]


def check_exact(data: bytes, path: Path) -> None:
    decoder = vqcore.Decoder.open(data)
    with Image.open(path) as image:
        for number, frame in enumerate(ImageSequence.Iterator(image)):
            if decoder.image(number).convert("RGBA").tobytes() != frame.convert("RGBA").tobytes():
                raise SystemExit(f"frame {number} of {path.name} did not come back exactly")


def lossless_animation_rows(folder: Path) -> Iterator[list[object]]:
    for path in sorted(folder.glob("*.gif")):
        with Image.open(path) as image:
            webp = len(save(image, "WEBP", save_all=True, lossless=True))
        data, encoding = timed(partial(converted, path, lossless=True))
        check_exact(data, path)
        gif, times = path.stat().st_size, (encoding, timed(partial(play, data))[1])
        sizes = (f"{size:,}" for size in (gif, webp, len(data)))
        yield [
            f"`{path.stem}`",
            *sizes,
            f"{len(data) / min(gif, webp):.2f}",
            *(f"{t:.2f}" for t in times),
        ]


def integer_stacks(folder: Path) -> Iterator[tuple[str, vqcore.Array]]:
    """Yield the stacks of integers. Labels are narrowed to 16 bits, which JPEG XL needs."""
    for path in sorted(folder.glob("*.npz")):
        volume = np.load(path)["pixels"]
        if volume.dtype.kind != "f":
            yield path.stem, volume.astype(np.uint16) if volume.itemsize > 2 else volume


def stack_results(volume: vqcore.Array) -> list[float]:
    """The bytes of JPEG XL, of independent slices and of a stack, and that stack's times."""
    unsigned = (volume.astype(np.int32) - min(volume.min(), 0)).astype(np.uint16)
    encode = partial(vqcore.encode, volume, stack=True, max_threads=1)
    data, encoding = timed(encode)
    decoded, decoding = timed(partial(vqcore.decode, data, max_threads=1))
    if not np.array_equal(decoded, volume):
        raise SystemExit("a stack did not come back exactly")
    apart = encode(key_interval=1)
    jxl = sum(len(jxl_encode(each)) for each in unsigned)
    return [jxl, len(apart), len(data), encoding, decoding, timed(partial(play, apart))[1]]


def integer_stack_rows(folder: Path) -> Iterator[list[object]]:
    results = {f"`{name}`": stack_results(volume) for name, volume in integer_stacks(folder)}
    results["all"] = np.sum(list(results.values()), axis=0).tolist()
    for name, (jxl, apart, ours, *times) in results.items():
        sizes = (f"{size:,.0f}" for size in (jxl, apart, ours))
        yield [name, *sizes, f"{ours / jxl:.3f}", *(f"{t:.2f}" for t in times)]


def drifting(count: int) -> vqcore.Array:
    """Frames of 32×32: noisy waves that drift."""
    t, y, x = np.ogrid[:count, :32, :32]
    noise = np.random.default_rng(0).normal(0, 2, (count, 32, 32))
    return (128 + 90 * np.sin(x / 5 + t / 9) * np.cos(y / 7) + noise).astype(np.uint8)


def length_row() -> list[object]:
    cells = []
    for count in LENGTHS:
        data, encoding = timed(partial(vqcore.encode, drifting(count), stack=True, max_threads=1))
        decoding = timed(partial(play, data))[1]
        cells.append(f"{encoding / count * 1e3:.2f}, {decoding / count * 1e3:.2f}")
    return ["Encoding and decoding, ms a frame", *cells]


def load_kernels() -> None:
    rng = np.random.default_rng(0)
    scene = rng.integers(0, 256, (130, 128), np.uint8).cumsum(axis=1, dtype=np.uint16)
    play(vqcore.encode(np.stack([scene[2:], scene[:-2], scene[:-2].T]), stack=True, effort=9))
    play(vqcore.encode(drifting(2), stack=True))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    given = arguments.parse_args()
    load_kernels()
    if "animations" in given.parts:
        heading = ["Animation", "GIF", "Lossless WebP", "`--lossless`", "÷ the smaller", *TIMES]
        print_table(heading, lossless_animation_rows(given.images / "animations"))
    if "stacks" in given.parts:
        heading = ["Stack", "JPEG XL", "`key_interval=1`", "Ours", "÷ JPEG XL", *TIMES]
        print_table(
            [*heading, "Decoding `key_interval=1`, s"], integer_stack_rows(given.images / "stacks")
        )
    if "length" in given.parts:
        print_table(["Frames of 32×32", *(f"{count:,}" for count in LENGTHS)], [length_row()])


if __name__ == "__main__":
    main()
