"""Each codec's time per pixel at 40 megapixels beside that at 4, and its peak memory.

Both pictures repeat one megapixel of a photograph, in RGB. They are saved and opened through
Pillow on one thread, each way in a new process that has already coded a small picture.
"""

import os
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from common import load, parser, print_table, save
from PIL import Image

import vqcore

PIECE = 1000
SMALL, LARGE = (2 * PIECE, 2 * PIECE), (8 * PIECE, 5 * PIECE)


class Job(NamedTuple):
    """One way, for one codec and size."""

    codec: str
    photograph: Path
    size: tuple[int, int]
    file: Path
    repeats: int


class Cost(NamedTuple):
    """Processor time in ns a pixel, and the whole process's peak memory in MB."""

    time: float
    peak: float


def warm_up(job: Job) -> Image.Image:
    """Load the codec's model and kernels, and return the piece to repeat."""
    piece = Image.open(job.photograph).convert("RGB").crop((0, 0, PIECE, PIECE))
    load(save(piece.reduce(4), "VQI", codec=job.codec))
    return piece


def timed(job: Job, work: Callable[[], object]) -> Cost:
    seconds = []
    for _ in range(job.repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    return Cost(statistics.median(seconds) / (job.size[0] * job.size[1]) * 1e9, peak)


def encode(job: Job) -> Cost:
    piece, image = warm_up(job), Image.new("RGB", job.size)
    for top in range(0, image.height, PIECE):
        for left in range(0, image.width, PIECE):
            image.paste(piece, (left, top))
    return timed(job, lambda: image.save(job.file, codec=job.codec, max_threads=1))


def decode(job: Job) -> Cost:
    warm_up(job)
    return timed(job, lambda: Image.open(job.file).load())


def in_new_process(work: Callable[[Job], Cost], job: Job) -> Cost:
    with ProcessPoolExecutor(1, get_context("spawn"), keep_to_one_core) as pool:
        return pool.submit(work, job).result()


def keep_to_one_core() -> None:
    """`Image.open` takes no `max_threads`, but starts no more threads than it has cores."""
    if sys.platform == "linux":
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])


def row(codec: str, photograph: Path, repeats: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        small = Job(codec, photograph, SMALL, Path(folder, "small.vqi"), 3 * repeats)
        large = Job(codec, photograph, LARGE, Path(folder, "large.vqi"), repeats)
        cells = [f"`{codec}`"]
        # The small picture goes first, so that compiling is no part of the large one's peak.
        for work in (encode, decode):
            at_4, at_40 = in_new_process(work, small), in_new_process(work, large)
            cells += [f"{at_4.time:.0f}", f"{at_40.time:.0f}", f"{at_40.time / at_4.time:.2f}"]
            cells.append(f"{at_40.peak:.0f}")
    return cells


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("codecs", nargs="*", help="All that are installed, if none is named.")
    arguments.add_argument("--repeats", type=int, default=1, help="Take the median of so many.")
    given = arguments.parse_args()
    photographs = sorted((given.images / "large").glob("*.png"))
    if not photographs:
        arguments.error(f"{given.images / 'large'} has no PNG files")
    heading = ["Codec"]
    for way in ("Encoding", "Decoding"):
        heading += [f"{way}, ns a pixel at 4 MP", "at 40 MP", "Ratio", "Peak, MB"]
    codecs = given.codecs or vqcore.codecs()
    print_table(heading, (row(codec, photographs[0], given.repeats) for codec in codecs))
    print(f"\nFour times the raw pixels plus 300 MB is {12 * LARGE[0] * LARGE[1] / 1e6 + 300:.0f}.")


if __name__ == "__main__":
    main()
