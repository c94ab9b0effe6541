"""Reproduces the multi-best paper's figures and claims as tables, by measuring real files."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import vqcore
from vq_multibest.blocks import PROJECTIONS
from vqcore import Array, Model, toolkit

sys.path.append(str(Path(__file__).resolve().parents[2] / "benchmarks"))
from paper import classics, images_folder, measure, measure_jpeg, shortfall, show, show_range

TRAINING = ("boat", "goldhill", "peppers")
TESTS = ("lena", "sailboat")
OTHERS = (
    *("airplane", "baboon", "barbara", "bridge", "clown", "couple", "crowd"),
    *("elaine", "girl", "house", "tank", "toys", "truck", "zelda"),
)
SIZES = (32, 64, 128, 256, 512)
THRESHOLDS = (25, 50, 100, 200, 400, 800, 1600)
PAPER = {"codec": "multibest", "scheme": "paper", "entropy": "fixed"}
# The paper's standard VQ: every block is 8×8, with one codeword and a mean of 4 bits.
STANDARD = {**PAPER, "threshold": 0, "pivots": 1}
TWO_BEST = {**PAPER, "bpp": 0.197}
PUBLISHED_STANDARD, PUBLISHED_TWO_BEST = 28.26, 30.27
# The variance that gives about the paper's rate on lena.
THRESHOLD = 212
GOOD_RMSE = 10


def ratio_and_error(pixels: Array, **options: Any) -> tuple[float, float]:
    psnr, bpp = measure(pixels, **options)
    return 8 / bpp, 255**2 / 10 ** (psnr / 10)


def figure_3(lena: Array, plain: dict[int, Model], model: Model) -> None:
    rows = ((size, *ratio_and_error(lena, model=plain[size], **STANDARD)) for size in SIZES)
    show("Figure 3. Standard VQ on lena", ["Codewords", "Ratio", "MSE"], rows)
    for search in ("b_w", "w_w"):
        options = {**PAPER, "model": model, "search": search}
        rows = ((t, *ratio_and_error(lena, threshold=t, **options)) for t in THRESHOLDS)
        show(f"Figure 3. Two-best {search.upper()} on lena", ["Threshold", "Ratio", "MSE"], rows)


def figure_4(tests: list[Array], plain: Model, model: Model) -> None:
    standard, two_best = {**STANDARD, "model": plain}, {**TWO_BEST, "model": model}
    schemes: dict[str, dict[str, Any]] = {
        "Standard VQ": standard,
        "B_W": two_best,
        "W_W": {**two_best, "search": "w_w"},
        "Three pivots": {**two_best, "pivots": 3},
        "B_W, range-coded": {**two_best, "entropy": "range"},
        "The same model, default options": {"model": model, "bpp": 0.197},
        "Shipped model, default options": {"codec": "multibest", "bpp": 0.197},
    }
    show(
        "Figure 4. The paper has 28.26 dB at 0.188 bpp for standard VQ, and 30.27 at 0.197 for B_W",
        ["Scheme", *(f"{name}, {unit}" for name in TESTS for unit in ("dB", "bpp"))],
        ((name, *np.ravel([measure(p, **each) for p in tests])) for name, each in schemes.items()),
    )


def train(pictures: list[Array], **options: Any) -> Model:
    return vqcore.train(pictures, "multibest", scheme="paper", **options)


def gains(pictures: dict[str, Array]) -> Iterator[list[object]]:
    """Compare standard VQ with two-best VQ, using the same images, trainer and kind of means."""
    trials = {
        "As in figure 4": (TRAINING, "som", "dpcm"),
        "Uniform means": (TRAINING, "som", "uniform"),
        "Trainer lbg": (TRAINING, "lbg", "dpcm"),
        "Trainer neural-gas": (TRAINING, "neural-gas", "dpcm"),
        "Airplane, baboon, peppers": (("airplane", "baboon", "peppers"), "som", "dpcm"),
        "Clown, crowd, peppers": (("clown", "crowd", "peppers"), "som", "dpcm"),
        "17 pictures": (TRAINING + OTHERS, "som", "dpcm"),
        "Boat, lena, peppers": (("boat", "lena", "peppers"), "som", "dpcm"),
    }
    lena = pictures["lena"]
    for label, (names, trainer, means) in trials.items():
        training = [pictures[name] for name in names]
        plain, model = (train(training, trainer=trainer, threshold=t) for t in (0, None))
        standard = measure(lena, model=plain, means=means, **STANDARD)[0]
        b_w, w_w = (
            measure(lena, model=model, means=means, search=search, **TWO_BEST)[0]
            for search in ("b_w", "w_w")
        )
        short = shortfall(PUBLISHED_STANDARD, standard), shortfall(PUBLISHED_TWO_BEST, b_w)
        seen = "yes" if "lena" in names else "no"
        yield [label, seen, standard, b_w, b_w - standard, w_w, w_w - standard, *short]


def projection_loss(pixels: Array, model: Model) -> float:
    """The dB that B_W would gain over all 8×8 blocks if its projection were not quantized."""
    words, blocks = model.arrays["codebook/8"].astype(float), toolkit.to_blocks(pixels, 8) * 1.0
    blocks -= blocks.mean(axis=1, keepdims=True)
    firsts, errors = toolkit.assign(blocks, words)
    exact = quantized = float(errors.sum(dtype=np.float64))
    for first in np.unique(firsts):
        lines = words - words[first]
        lengths = np.square(lines).sum(axis=1).clip(1)
        correlations = (blocks[firsts == first] - words[first]) @ lines.T
        levels = np.rint(correlations / lengths / PROJECTIONS.step).clip(
            PROJECTIONS.low, PROJECTIONS.high
        )
        shares = levels * PROJECTIONS.step
        exact -= (np.square(correlations) / lengths).max(axis=1).sum()
        quantized -= (shares * (2 * correlations - shares * lengths)).max(axis=1).sum()
    return float(10 * np.log10(quantized / exact))


def ablations(lena: Array, model: Model) -> None:
    """Show B_W's results when one of its parts is removed or given unlimited bits."""
    usual = {**PAPER, "model": model, "threshold": THRESHOLD}
    changes: dict[str, dict[str, Any]] = {
        "None": usual,
        "One pivot": {**usual, "pivots": 1},
        "Means to the nearest grey level": {**usual, "means": "fine", "quality": 100},
        "Every block split": {**usual, "threshold": 0},
    }
    rows = ((name, *measure(lena, **options)) for name, options in changes.items())
    show("B_W on lena, with one change", ["Change", "dB", "bpp"], rows)
    print(f"\nAn exact projection would gain {projection_loss(lena, model):.3f} dB.")


def jpeg(lena: Array) -> None:
    show(
        "JPEG on lena. The paper has 29.14 dB at 0.20 bpp",
        ["Quality", "dB", "bpp, standard Huffman tables", "bpp, optimised tables"],
        ((q, *measure_jpeg(lena, q, False), measure_jpeg(lena, q, True)[1]) for q in range(6, 11)),
    )


def good_shares(pixels: Array, model: Model) -> Iterator[float]:
    """Yield three percentages of 8×8 blocks whose RMSE is under `GOOD_RMSE`.

    They are for all blocks with one pivot, all blocks with two, and split blocks with two.
    """
    busy = toolkit.children(toolkit.split_by_variance(pixels, 16, [THRESHOLD])[0]).ravel()
    for pivots, counted in ((1, ...), (2, ...), (2, busy)):
        data = vqcore.encode(pixels, model=model, threshold=0, pivots=pivots, **PAPER)
        errors = toolkit.to_blocks(vqcore.decode(data), 8) - toolkit.to_blocks(pixels, 8) * 1.0
        yield 100 * np.mean(np.square(errors[counted]).mean(axis=1) < GOOD_RMSE**2)


def good_blocks(pictures: dict[str, Array], model: Model) -> None:
    shares = {name: list(good_shares(pictures[name], model)) for name in TESTS + OTHERS}
    rows = {**shares, "mean": np.mean(list(shares.values()), axis=0)}
    show(
        f"Percent of blocks under an RMSE of {GOOD_RMSE}. The paper claims over 80 with two pivots",
        ["Picture", "One pivot", "Two", "Two, of the blocks that the quadtree splits"],
        ((name, *row) for name, row in rows.items()),
        digits=1,
    )


def main() -> None:
    pictures = classics(images_folder(__doc__), TRAINING + TESTS + OTHERS)
    training, tests = ([pictures[name] for name in names] for names in (TRAINING, TESTS))
    model, lena = train(training), pictures["lena"]
    plain = {size: train(training, codebook_size=size, threshold=0) for size in SIZES}
    figure_3(lena, plain, model)
    figure_4(tests, plain[256], model)
    heading = ["Change", "Lena in training", "Standard VQ", "B_W", "Gain", "W_W", "Gain"]
    show(
        "The gain of two-best on lena, in dB. The paper's is 2.01",
        [*heading, "Standard VQ falls short", "B_W falls short"],
        gains(pictures),
        digits=2,
    )
    ablations(lena, model)
    jpeg(lena)
    good_blocks(pictures, model)
    show_range(lena, "lena", ["multibest"])


if __name__ == "__main__":
    main()
