"""The five tables of the MRVQ paper, from real files."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import vqcore
from vqcore import Array

sys.path.append(str(Path(__file__).resolve().parents[2] / "benchmarks"))
from paper import classics, images_folder, measure, show

TRAINING = ("airplane", "boat", "goldhill", "toys")
TESTS = ("airplane", "girl", "goldhill", "lena", "peppers", "toys")
SIZES = (16, 32, 64, 128, 256)
THRESHOLDS = range(0, 301, 50)


def measure_all(tests: Sequence[Array], models: Sequence[vqcore.Model], **options: Any) -> Array:
    """PSNR and bits per pixel, as (models, pictures, 2)."""
    return np.array([[measure(each, model=m, **options) for each in tests] for m in models])


def show_by_picture(title: str, points: Array) -> None:
    rows = zip([*TESTS, "mean", "bpp"], [*points[..., 0].T, *points.mean(axis=1).T], strict=True)
    show(title, ["", *SIZES], ([name, *row] for name, row in rows))


def show_by_threshold(title: str, values: Array) -> None:
    show(title, ["", *THRESHOLDS], ([n, *row] for n, row in zip(SIZES, values.T, strict=True)))


def main() -> None:
    pictures = classics(images_folder(__doc__), TRAINING + TESTS)
    training, tests = ([pictures[name] for name in names] for names in (TRAINING, TESTS))
    plain = [vqcore.train(training, "vq", codebook_size=size) for size in SIZES]
    models = [vqcore.train(training, "mrvq", codebook_size=size) for size in SIZES]
    show_by_picture("Table 1. VQ: dB by codebook size", measure_all(tests, plain, entropy="fixed"))
    points = measure_all(tests, models, entropy="fixed", scheme="conventional")
    show_by_picture("Table 2. MRVQ: dB by codebook size", points)
    fixed, huffman = (
        np.mean([measure_all(tests, models, entropy=name, threshold=t) for t in THRESHOLDS], axis=2)
        for name in ("fixed", "huffman")
    )
    show_by_threshold("Table 3. Improved MRVQ: dB by size and threshold", huffman[..., 0])
    show_by_threshold("Table 4. The same: bpp with fixed-length codes", fixed[..., 1])
    show_by_threshold("Table 5. The same: bpp with Huffman codes", huffman[..., 1])


if __name__ == "__main__":
    main()
