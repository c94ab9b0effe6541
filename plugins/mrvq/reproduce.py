"""Reproduces the five tables of the MRVQ paper by measuring real files."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import vqcore
from vq_mrvq.options import PAPER_TOLERANCE
from vqcore import Array, toolkit

sys.path.append(str(Path(__file__).resolve().parents[2] / "benchmarks"))
from paper import classics, images_folder, measure, shortfall, show, train_with

TRAINING = ("airplane", "boat", "goldhill", "toys")
TESTS = ("airplane", "girl", "goldhill", "lena", "peppers", "toys")
SIZES = (16, 32, 64, 128, 256)
THRESHOLDS = range(0, 301, 50)
# The mean dB and the bpp for each codebook size, from the paper's Tables 1, 2, 3 and 5.
PUBLISHED = {
    "VQ": ((26.502, 27.924, 29.205, 30.295, 31.167), (0.25, 0.3125, 0.375, 0.4375, 0.5)),
    "MRVQ": ((30.543, 31.578, 32.375, 33.213, 34.094), (0.75, 0.8125, 0.875, 0.9375, 1.0)),
    "Improved, TH=300": (
        (30.419, 31.400, 32.116, 32.868, 33.657),
        (0.441, 0.479, 0.510, 0.537, 0.565),
    ),
}
# The paper's dB with 256 codewords for girl, lena and peppers, which are not training images.
PUBLISHED_UNSEEN = {"VQ": (31.245, 30.972, 31.145), "MRVQ": (35.177, 34.137, 34.450)}


def measure_all(tests: Sequence[Array], models: Sequence[vqcore.Model], **options: Any) -> Array:
    """Return the PSNR and bits per pixel as an array (models, images, 2)."""
    return np.array([[measure(each, model=m, **options) for each in tests] for m in models])


def show_by_picture(title: str, points: Array) -> None:
    rows = zip([*TESTS, "mean", "bpp"], [*points[..., 0].T, *points.mean(axis=1).T], strict=True)
    show(title, ["", *SIZES], ([name, *row] for name, row in rows))


def show_by_threshold(title: str, values: Array) -> None:
    rows = zip(SIZES, values.mean(axis=2).T, strict=True)
    show(title, ["", *THRESHOLDS], ([size, *row] for size, row in rows))


def beside_the_paper(points: dict[str, Array]) -> Iterator[list[object]]:
    """Yield rows that compare the paper's means with ours. `points` are (sizes, images, 2)."""
    unseen = [name not in TRAINING for name in TESTS]
    for scheme, (psnrs, rates) in PUBLISHED.items():
        ours, seen = points[scheme], f"{unseen.count(False)} of {len(TESTS)}"
        for size, psnr, rate, point in zip(SIZES, psnrs, rates, ours.mean(axis=1), strict=True):
            yield [scheme, size, seen, psnr, rate, *point, shortfall(psnr, point[0])]
        if scheme in PUBLISHED_UNSEEN:
            psnr, point = float(np.mean(PUBLISHED_UNSEEN[scheme])), ours[-1, unseen].mean(axis=0)
            yield [scheme, SIZES[-1], "no", psnr, rates[-1], *point, shortfall(psnr, point[0])]


def main() -> None:
    pictures = classics(images_folder(__doc__), TRAINING + TESTS)
    training, tests = ([pictures[name] for name in names] for names in (TRAINING, TESTS))
    lbg = toolkit.PresetTrainer(vqcore.trainers()["lbg"], tolerance=PAPER_TOLERANCE)
    plain = [train_with(lbg, training, "vq", codebook_size=size) for size in SIZES]
    models = [vqcore.train(training, "mrvq", codebook_size=size) for size in SIZES]
    vq = measure_all(tests, plain, entropy="fixed")
    show_by_picture("Table 1. VQ: dB by codebook size", vq)
    mrvq = measure_all(tests, models, entropy="fixed", scheme="conventional")
    show_by_picture("Table 2. MRVQ: dB by codebook size", mrvq)
    fixed, huffman = (
        np.array([measure_all(tests, models, entropy=name, threshold=t) for t in THRESHOLDS])
        for name in ("fixed", "huffman")
    )
    show_by_threshold("Table 3. Improved MRVQ: dB by size and threshold", huffman[..., 0])
    show_by_threshold("Table 4. The same: bpp with fixed-length codes", fixed[..., 1])
    show_by_threshold("Table 5. The same: bpp with Huffman codes", huffman[..., 1])
    show(
        "Beside the paper",
        ["Scheme", "N", "In training", "Paper, dB", "bpp", "Ours, dB", "bpp", "Falls short"],
        beside_the_paper(dict(zip(PUBLISHED, (vq, mrvq, huffman[-1]), strict=True))),
    )


if __name__ == "__main__":
    main()
