"""Figures 3 and 4 of the multi-best paper as tables, from real files."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import vqcore

sys.path.append(str(Path(__file__).resolve().parents[2] / "benchmarks"))
from paper import classics, images_folder, measure, show

TRAINING = ("boat", "goldhill", "peppers")
TESTS = ("lena", "sailboat")
SIZES = (32, 64, 128, 256, 512)
THRESHOLDS = (25, 50, 100, 200, 400, 800, 1600)
PAPER = {"codec": "multibest", "scheme": "paper", "entropy": "fixed"}
# The paper's standard VQ: every block is 8×8, with one codeword and a mean of 4 bits.
STANDARD = {**PAPER, "threshold": 0, "pivots": 1, "means": "uniform"}


def ratio_and_error(pixels: vqcore.Array, **options: Any) -> tuple[float, float]:
    psnr, bpp = measure(pixels, **options)
    return 8 / bpp, 255**2 / 10 ** (psnr / 10)


def figure_3(lena: vqcore.Array, plain: dict[int, vqcore.Model], model: vqcore.Model) -> None:
    rows = ((size, *ratio_and_error(lena, model=plain[size], **STANDARD)) for size in SIZES)
    show("Figure 3. Standard VQ on lena", ["Codewords", "Ratio", "MSE"], rows)
    for search in ("b_w", "w_w"):
        options = {**PAPER, "model": model, "search": search}
        rows = ((t, *ratio_and_error(lena, threshold=t, **options)) for t in THRESHOLDS)
        show(f"Figure 3. Two-best {search.upper()} on lena", ["Threshold", "Ratio", "MSE"], rows)


def figure_4(tests: list[vqcore.Array], plain: vqcore.Model, model: vqcore.Model) -> None:
    two_best = {**PAPER, "model": model, "bpp": 0.197}
    schemes: dict[str, dict[str, Any]] = {
        "Standard VQ": {**STANDARD, "model": plain},
        "B_W, uniform mean": {**two_best, "means": "uniform"},
        "B_W": two_best,
        "W_W": {**two_best, "search": "w_w"},
        "Three pivots": {**two_best, "pivots": 3},
        "The same model, default options": {"model": model, "bpp": 0.197},
        "Shipped model, default options": {"codec": "multibest", "bpp": 0.197},
    }
    show(
        "Figure 4. The paper has 28.26 dB at 0.188 bpp for standard VQ, and 30.27 at 0.197 for B_W",
        ["Scheme", *(f"{name}, {unit}" for name in TESTS for unit in ("dB", "bpp"))],
        ((name, *np.ravel([measure(p, **each) for p in tests])) for name, each in schemes.items()),
    )


def main() -> None:
    pictures = classics(images_folder(__doc__), TRAINING + TESTS)
    training, tests = ([pictures[name] for name in names] for names in (TRAINING, TESTS))
    model = vqcore.train(training, "multibest", scheme="paper")
    plain = {
        size: vqcore.train(training, "multibest", scheme="paper", codebook_size=size, threshold=0)
        for size in SIZES
    }
    figure_3(tests[0], plain, model)
    figure_4(tests, plain[256], model)


if __name__ == "__main__":
    main()
