"""The five tables of the side-match paper, from real files.

The paper does not name its five training pictures, so figures are means over three sets of five.
"""

import io
import sys
import time
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import vqcore
from vq_sidematch.layout import kinds_of
from vq_sidematch.options import PAPER_THRESHOLDS
from vqcore import Array, Model, toolkit

sys.path.append(str(Path(__file__).resolve().parents[2] / "benchmarks"))
from paper import classics, images_folder, measure, show

TRAINING = (
    ("boat", "girl", "goldhill", "peppers", "toys"),
    ("baboon", "boat", "goldhill", "peppers", "sailboat"),
    ("barbara", "boat", "goldhill", "peppers", "zelda"),
)
RATES = {"lena": 0.196, "airplane": 0.224}
TRAINERS = ("lbg", "pnn-lbg", "genetic")
MATCHES = ("plain", "smooth")
KINDS = ("Low-detail 16×16", "Low-detail 8×8", "Low-detail 4×4", "High-detail 4×4")


def show_named(title: str, heading: Iterable[str], rows: Iterable[tuple[Any, Any]]) -> None:
    show(title, ["", *heading], ([name, *row] for name, row in rows))


def mean_point(pixels: Array, models: Sequence[Model | None], **options: Any) -> Array:
    """The PSNR and bits per pixel, as means over the models."""
    return np.mean([measure(pixels, model=model, **options) for model in models], axis=0)


def settings_for(pixels: Array, model: Model, bpp: float) -> dict[str, Any]:
    """The paper's settings, with the lowest thresholds that keep within its rate."""

    def scaled(scale: float) -> dict[str, Any]:
        pairs = zip((16, 8, 4), PAPER_THRESHOLDS, strict=True)
        thresholds = {f"threshold_{side}": usual * scale for side, usual in pairs}
        return {"scheme": "paper", "entropy": "fixed", **thresholds}

    low, high = 0.25, 4.0
    for _ in range(10):
        middle = (low * high) ** 0.5
        fits = len(vqcore.encode(pixels, model=model, **scaled(middle))) * 8 <= bpp * pixels.size
        low, high = (low, middle) if fits else (middle, high)
    return scaled(high)


def breakdown(pixels: Array, model: Model, settings: dict[str, Any]) -> list[float]:
    """The PSNR of each kind of block and of all; the bpp of tree, classes, the rest, and all."""
    data = vqcore.encode(pixels, model=model, **settings)
    decoded = vqcore.decode(data)
    splits = toolkit.split_by_variance(pixels, 16, [settings[f"threshold_{n}"] for n in (16, 8, 4)])
    kinds = toolkit.children(toolkit.children(kinds_of(splits)))
    psnrs = [vqcore.psnr(pixels[kinds == kind], decoded[kinds == kind]) for kind in range(4)]
    tree = splits[0].size + 4 * (splits[0].sum() + splits[1].sum())
    classes = splits[2].sum() * (len(model.arrays["centres"]) - 1).bit_length()
    bits = np.array([tree, classes, len(data) * 8 - tree - classes, len(data) * 8])
    return [*psnrs, vqcore.psnr(pixels, decoded), *bits / pixels.size]


def jpeg(pixels: Array, bpp: float) -> tuple[float, float]:
    """The best JPEG within a rate."""
    for quality in range(50, 0, -1):
        stream = io.BytesIO()
        Image.fromarray(pixels).save(stream, "JPEG", quality=quality, optimize=True)
        if (rate := stream.tell() * 8 / pixels.size) <= bpp:
            break
    return vqcore.psnr(pixels, np.asarray(Image.open(stream))), rate


def train(sets: list[list[Array]], trainer: str) -> tuple[list[Model], float]:
    """A model for each set of pictures, and the processor's mean seconds for each codebook."""
    vqcore.trainers()[trainer].fit(np.eye(16), 2)
    start = time.process_time()
    models = [vqcore.train(each, "sidematch", trainer=trainer, scheme="paper") for each in sets]
    return models, (time.process_time() - start) / sum(len(m.arrays["sizes"]) + 2 for m in models)


def paper_tables(tests: list[Array], sets: list[list[Array]]) -> None:
    trained = {trainer: train(sets, trainer) for trainer in TRAINERS}
    genetic, rates = trained["genetic"][0], RATES.values()
    cases = [(p, settings_for(p, genetic[0], bpp)) for p, bpp in zip(tests, rates, strict=True)]
    parts = np.mean([[breakdown(p, model, s) for p, s in cases] for model in genetic], axis=0).T
    show_named(
        "Table 1. dB by kind of block", RATES, zip((*KINDS, "Overall"), parts[:5], strict=True)
    )
    names = ("Quadtree", "Edge class", "Index and header", "Overall")
    show_named("Table 2. bpp", RATES, zip(names, parts[5:], strict=True))
    rows = (
        (f"{name}, {match}", [mean_point(p, models, match=match, **s)[0] for p, s in cases])
        for name, (models, _) in trained.items()
        for match in MATCHES
    )
    show_named("Table 3. dB by trainer and match", RATES, rows)
    show_named(
        "Table 4. For each codebook", ["Seconds"], ((n, [t]) for n, (_, t) in trained.items())
    )
    lena, settings = cases[0]
    methods: dict[str, Iterable[float]] = {
        "JPEG": jpeg(lena, 0.268),
        "No entropy coding": mean_point(lena, genetic, **settings),
        "Entropy coding": mean_point(lena, genetic, **{**settings, "entropy": "range"}),
    }
    show_named("Table 5. Lena", ["dB", "bpp"], methods.items())


def other_tables(tests: list[Array], sets: list[list[Array]]) -> None:
    models = [vqcore.train(each, "smvq", codebook_size=256) for each in sets]
    point = partial(mean_point, tests[0], models, entropy="fixed")
    rows = ((n, np.ravel([point(state_size=n, match=m) for m in MATCHES])) for n in (8, 16, 32, 64))
    heading = [f"{match}, {unit}" for match in MATCHES for unit in ("dB", "bpp")]
    show_named("smvq on lena with 256 codewords, by the size of the state codebook", heading, rows)
    shipped = (
        (name, mean_point(pixels, [None], codec="sidematch", bpp=bpp))
        for pixels, (name, bpp) in zip(tests, RATES.items(), strict=True)
    )
    show_named("sidematch with its shipped model and default options", ["dB", "bpp"], shipped)


def main() -> None:
    pictures = classics(images_folder(__doc__), sorted({*RATES}.union(*TRAINING)))
    tests, *sets = ([pictures[name] for name in names] for names in (RATES, *TRAINING))
    paper_tables(tests, sets)
    other_tables(tests, sets)


if __name__ == "__main__":
    main()
