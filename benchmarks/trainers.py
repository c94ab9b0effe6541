"""Every installed trainer on the same 100,000 4×4 blocks of grey Kodak, to 256 codewords."""

import math
import multiprocessing
import resource
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import parser, pictures, print_table
from threadpoolctl import threadpool_limits

import vqcore
from vqcore import Array, toolkit

COUNT = 100_000
SIZE = 256
# The genetic search with its paper's weight w, and with a larger number of sets.
EXTRA: list[tuple[str, dict[str, Any]]] = [
    ("genetic", {"cluster_weight": 3.5}),
    ("genetic", {"sets": 1024}),
]


def measure(name: str, options: dict[str, Any], vectors: Array) -> tuple[float, float, float]:
    """The mean squared error, the processor's seconds, and the process's peak memory in MB."""
    trainer = vqcore.trainers()[name]
    with threadpool_limits(1):
        trainer.fit(vectors[:5000], 4)
        start = time.process_time()
        codebook = trainer.fit(vectors, SIZE, **options)
        seconds = time.process_time() - start
    error = float(toolkit.nearest_with_errors(vectors, codebook)[1].mean()) / vectors.shape[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return error, seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def rows(vectors: Array) -> Iterator[list[str]]:
    names = sorted(vqcore.trainers(), key=lambda name: name != "lbg")
    extra = [(name, options) for name, options in EXTRA if name in names]
    baseline = None
    for name, options in [*((name, {}) for name in names), *extra]:
        # A new process for each, so that the peak memory is its own.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            error, seconds, megabytes = pool.apply(measure, (name, options, vectors))
        baseline = baseline or error
        label = f"`{name}`" + "".join(f", `{key}={value}`" for key, value in options.items())
        gain = 10 * math.log10(baseline / error)
        yield [label, f"{error:.1f}", f"{gain:+.2f}", f"{seconds:.1f}", f"{megabytes:.0f}"]


def main() -> None:
    images = pictures(parser(__doc__).parse_args().images / "kodak", "L").values()
    blocks = toolkit.sample_blocks(map(np.asarray, images), [4], COUNT, np.random.default_rng(0))
    heading = ["Trainer", "MSE", "dB over `lbg`", "Seconds", "Peak memory, MB"]
    print_table(heading, rows(blocks[4].astype(np.float32)))


if __name__ == "__main__":
    main()
