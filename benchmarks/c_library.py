"""Times the C library beside `vqcore.decode`, on the same files and on one thread."""

import argparse
import runpy
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import best_times, parser, pictures, print_table

import vqcore

WRAPPER = Path(__file__).parents[1] / "tests" / "portable" / "library.py"
SETTINGS: dict[str, dict[str, Any]] = {
    "defaults": {},
    "`light=True`": {"light": True},
    "`lossless=True`": {"lossless": True},
    "`lossless=True, effort=1`": {"lossless": True, "effort": 1},
}


def rows(given: argparse.Namespace) -> Iterator[list[object]]:
    decoder = runpy.run_path(str(WRAPPER))["Decoder"](given.library)
    images = list(pictures(given.images / "kodak", "RGB").values())[:: given.every]

    def in_c(data: bytes) -> object:
        return decoder.open(data).read()

    for name, options in SETTINGS.items():
        files = [vqcore.encode(image, **options) for image in images]
        jobs = [(partial(vqcore.decode, x, max_threads=1), partial(in_c, x)) for x in files]
        python, c = np.mean([best_times(pair, 25) for pair in jobs], axis=0)
        yield [name, f"{python * 1e3:.1f}", f"{c * 1e3:.1f}", f"{c / python:.2f}"]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("library", type=Path, help="The folder that `vqi build-decoder` wrote.")
    options.add_argument("--every", type=int, default=4, help="Take every n-th Kodak image.")
    print_table(["Kodak", "Python, ms", "C, ms", "× Python"], rows(options.parse_args()))


if __name__ == "__main__":
    main()
