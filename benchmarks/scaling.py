"""Measures each codec's time per pixel at 4 and at 40 megapixels, and its peak memory.

Both images repeat one megapixel of an RGB photograph. They are saved and opened through Pillow on
one thread. Ten runs of the small size alternate with one of the large, so that noise affects both
alike. Peak memory is that of a new process that codes only the large image.
"""

import resource
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from common import best_times, parser, print_table
from PIL import Image

import pillow_vqi
import vqcore

PIECE = 1000
SMALL, LARGE = (2 * PIECE, 2 * PIECE), (8 * PIECE, 5 * PIECE)
AREA = LARGE[0] * LARGE[1]
Work = Callable[[], object]


class Job(NamedTuple):
    """One codec at one size."""

    codec: str
    photograph: Path
    size: tuple[int, int]
    file: Path


def encoding(job: Job) -> Work:
    piece = Image.open(job.photograph).convert("RGB").crop((0, 0, PIECE, PIECE))
    image = Image.new("RGB", job.size)
    for top in range(0, image.height, PIECE):
        for left in range(0, image.width, PIECE):
            image.paste(piece, (left, top))
    return partial(image.save, job.file, codec=job.codec, max_threads=1)


def decoding(job: Job) -> Work:
    pillow_vqi.VqiImageFile.max_threads = 1
    return lambda: Image.open(job.file).load()


def times(operation: Callable[[Job], Work], small: Job, large: Job, repeats: int) -> list[float]:
    """Processor time in ns a pixel."""
    (once := operation(small))()

    def as_many_pixels() -> None:
        for _ in range(AREA // (SMALL[0] * SMALL[1])):
            once()

    return [each / AREA * 1e9 for each in best_times([as_many_pixels, operation(large)], repeats)]


def peak(operation: Callable[[Job], Work], job: Job) -> float:
    """The whole process's peak memory in MB."""
    operation(job)()
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def row(codec: str, photograph: Path, repeats: int) -> list[str]:
    cells = [f"`{codec}`"]
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        small = Job(codec, photograph, SMALL, Path(folder, "small.vqi"))
        large = Job(codec, photograph, LARGE, Path(folder, "large.vqi"))
        # Measure times first, so that compiling is over before the peak memory is measured.
        for operation, turns in ((encoding, repeats), (decoding, 3 * repeats)):
            at_4, at_40 = pool.submit(times, operation, small, large, turns).result()
            cells += [f"{at_4:.0f}", f"{at_40:.0f}", f"{at_40 / at_4:.2f}"]
            cells.append(f"{pool.submit(peak, operation, large).result():.0f}")
    return cells


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("codecs", nargs="*", help="All that are installed, if none is named.")
    arguments.add_argument("--repeats", type=int, default=2, help="Take the best of so many.")
    given = arguments.parse_args()
    photographs = sorted((given.images / "large").glob("*.png"))
    if not photographs:
        arguments.error(f"{given.images / 'large'} has no PNG files")
    heading = ["Codec"]
    for operation in ("Encoding", "Decoding"):
        heading += [f"{operation}, ns a pixel at 4 MP", "at 40 MP", "Ratio", "Peak, MB"]
    codecs = given.codecs or [name for name, codec in vqcore.codecs().items() if codec.modes]
    print_table(heading, (row(codec, photographs[0], given.repeats) for codec in codecs))
    print(f"\nFour times the raw pixels plus 300 MB is {12 * AREA / 1e6 + 300:.0f}.")


if __name__ == "__main__":
    main()
