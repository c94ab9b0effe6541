"""Reproduces the five tables and Figure 6 of the side-match paper by measuring real files.

The paper does not name its five training images, so figures are means over three sets of five. The
figures for the weight w come from the first set alone. So do those with a test image in training,
where the test image replaces the fifth.
"""

import itertools
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import vqcore
from vq_sidematch import classifier
from vq_sidematch.layout import EDGE, kinds_of
from vq_sidematch.options import PAPER_THRESHOLDS
from vqcore import Array, Model, Progress, toolkit

sys.path.append(str(Path(__file__).resolve().parents[2] / "benchmarks"))
from paper import (
    classics,
    images_folder,
    measure,
    measure_jpeg,
    shortfall,
    show,
    show_range,
    train_with,
)

TRAINING = (
    ("boat", "girl", "goldhill", "peppers", "toys"),
    ("baboon", "boat", "goldhill", "peppers", "sailboat"),
    ("barbara", "boat", "goldhill", "peppers", "zelda"),
)
RATES = {"lena": 0.196, "airplane": 0.224}
TRAINERS = ("lbg", "pnn-lbg", "genetic")
MATCHES = ("plain", "smooth")
KINDS = ("Low-detail 16×16", "Low-detail 8×8", "Low-detail 4×4", "High-detail 4×4")
TABLE_3 = {
    ("lbg", "plain"): {"lena": 31.61, "airplane": 31.24},
    ("lbg", "smooth"): {"lena": 31.98, "airplane": 31.56},
    ("pnn-lbg", "plain"): {"lena": 31.67, "airplane": 31.28},
    ("pnn-lbg", "smooth"): {"lena": 32.01, "airplane": 31.70},
    ("genetic", "plain"): {"lena": 32.14, "airplane": 31.75},
    ("genetic", "smooth"): {"lena": 32.49, "airplane": 32.08},
}
# The paper's number of edge classes for each w. It does not give m, the number of sets.
FIGURE_6 = {1.5: 98, 2.0: 72, 2.5: 58, 3.0: 37, 3.5: 28, 4.0: 16, 4.5: 10}
FEW_SETS, MANY_SETS = 128, 1024
PAPER_SIZES = (28, 68, 72, 78, *[128] * 28)


class Scripted(vqcore.Trainer):
    """A trainer that takes the next of a sequence of arguments for each clustering.

    `sidematch` trains the classes first, then the low-detail codebooks, and then each class's.
    """

    name = "scripted"

    def __init__(self, trainer: str, arguments: Iterable[dict[str, Any]]) -> None:
        self._trainer, self._arguments = vqcore.trainers()[trainer], iter(arguments)

    def design(
        self, vectors: Array, weights: Array, size: int, options: Any, progress: Progress
    ) -> Array:
        arguments = {**next(self._arguments)}
        if "size" in arguments:
            arguments["size"] = min(arguments["size"], len(vectors))
        return self._trainer.fit(vectors, **arguments)


def show_named(title: str, heading: Iterable[str], rows: Iterable[tuple[Any, Any]]) -> None:
    show(title, ["", *heading], ([name, *row] for name, row in rows))


def mean_point(pixels: Array, models: Sequence[Model | None], **options: Any) -> Array:
    """Return the PSNR and bits per pixel, as means over the models."""
    return np.mean([measure(pixels, model=model, **options) for model in models], axis=0)


def settings_for(pixels: Array, model: Model, bpp: float) -> dict[str, Any]:
    """Return the paper's settings, with the lowest thresholds that keep within `bpp`."""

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
    """Return the figures of Tables 1 and 2 for one file.

    They are the PSNR of each kind of block and of the image, and then the bpp of the quadtree, the
    classes, everything else, and the whole file.
    """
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
    """Return the PSNR and bits per pixel of the best JPEG within `bpp`."""
    points = (measure_jpeg(pixels, quality, optimize=True) for quality in range(50, 0, -1))
    return next(point for point in points if point[1] <= bpp)


def train(sets: list[list[Array]], trainer: str) -> tuple[list[Model], float]:
    """Return a model for each set of images, and the mean processor seconds for a codebook."""
    vqcore.trainers()[trainer].fit(np.eye(16), 2)
    start = time.process_time()
    models = [vqcore.train(each, "sidematch", trainer=trainer, scheme="paper") for each in sets]
    return models, (time.process_time() - start) / sum(len(m.arrays["sizes"]) + 2 for m in models)


class Case(NamedTuple):
    """A test image, its settings, and the models that each trainer made for it."""

    name: str
    in_training: str
    pixels: Array
    settings: dict[str, Any]
    models: dict[str, list[Model]]

    @classmethod
    def of(cls, name: str, seen: str, pixels: Array, models: dict[str, list[Model]]) -> "Case":
        # Codes have fixed lengths, so one model's thresholds give the same rate with all.
        settings = settings_for(pixels, models["genetic"][0], RATES[name])
        return cls(name, seen, pixels, settings, models)

    def point(self, trainer: str, **options: Any) -> Array:
        return mean_point(self.pixels, self.models[trainer], **{**self.settings, **options})

    def parts(self) -> Array:
        models = self.models["genetic"]
        return np.mean([breakdown(self.pixels, each, self.settings) for each in models], axis=0)


def table_3(cases: list[Case]) -> Iterator[list[object]]:
    for case, ((trainer, match), published) in itertools.product(cases, TABLE_3.items()):
        paper, (psnr, bpp) = published[case.name], case.point(trainer, match=match)
        yield [
            case.name,
            case.in_training,
            trainer,
            match,
            paper,
            psnr,
            bpp,
            shortfall(paper, psnr),
        ]


def paper_tables(tests: list[Array], sets: list[list[Array]]) -> None:
    trained = {trainer: train(sets, trainer) for trainer in TRAINERS}
    cases = []
    for name, pixels in zip(RATES, tests, strict=True):
        unseen = {trainer: models for trainer, (models, _) in trained.items()}
        seen = {trainer: train([[*sets[0][:-1], pixels]], trainer)[0] for trainer in TRAINERS}
        cases += [Case.of(name, "no", pixels, unseen), Case.of(name, "yes", pixels, seen)]
    heading = [f"{case.name}, in training: {case.in_training}" for case in cases]
    parts = np.transpose([case.parts() for case in cases])
    names = ("Quadtree", "Edge class", "Index and header", "Overall")
    kinds = zip((*KINDS, "Overall"), parts[:5], strict=True)
    show_named("Table 1. dB by kind of block", heading, kinds)
    show_named("Table 2. bpp", heading, zip(names, parts[5:], strict=True))
    heading = ["Picture", "In training", "Trainer", "Match", "Paper", "dB", "bpp", "Falls short"]
    show("Table 3. dB by trainer and match", heading, table_3(cases))
    show_named(
        "Table 4. For each codebook", ["Seconds"], ((n, [t]) for n, (_, t) in trained.items())
    )
    methods: dict[str, Iterable[float]] = {
        "JPEG": jpeg(tests[0], 0.268),
        "No entropy coding": cases[0].point("genetic"),
        "Entropy coding": cases[0].point("genetic", entropy="range"),
    }
    show_named("Table 5. Lena", ["dB", "bpp"], methods.items())


def edge_vectors(pictures: list[Array]) -> Array:
    """Return the six coefficients of each high-detail block, which the classes are trained on."""
    found = []
    for pixels in pictures:
        nodes, books = classifier.classify(pixels, PAPER_THRESHOLDS, np.zeros((1, 6), np.float32))
        found.append(classifier.mirrored_blocks(pixels, nodes[books == EDGE], 4))
    return classifier.edge_features(np.concatenate(found))


def figure_6(vectors: Array) -> None:
    def chosen(weight: float) -> Iterator[object]:
        yield FIGURE_6.get(weight, "")
        for sets in (FEW_SETS, MANY_SETS):
            centres = vqcore.trainers()["genetic"].fit(vectors, cluster_weight=weight, sets=sets)
            yield len(centres)
            yield round(toolkit.assign(vectors, centres)[1].mean() / vectors.shape[1])

    ours = (f"m={m}, {what}" for m in (FEW_SETS, MANY_SETS) for what in ("classes", "MSE"))
    rows = ((w, *chosen(w)) for w in (0.25, 0.5, 0.75, 1.0, *FIGURE_6))
    show("Figure 6. Edge classes by w", ["w", "Paper", *ours], rows, digits=2)


def fitness_table(vectors: Array) -> None:
    """Show the fitness of good clusterings of each size, whether or not the search finds them."""
    trainers, weights = vqcore.trainers(), (0.25, 0.5, 1.5, 3.5, 4.5)
    sets = trainers["pnn"].fit(vectors, MANY_SETS)
    members = np.bincount(toolkit.assign(vectors, sets)[0], minlength=len(sets))
    rows = []
    for count in (2, *sorted(FIGURE_6.values()), 256, MANY_SETS):
        centres = trainers["pnn-lbg"].fit(sets, count, weights=members + 1e-9)
        distances = np.sort(np.linalg.norm(sets[:, None] - centres, axis=2), axis=1)
        intra, inter = np.average(distances[:, :2], axis=0, weights=members)
        rows.append((count, intra, inter, *(w * inter - intra for w in weights)))
    heading = ["Classes", "D_intra", "D_inter", *(f"w={w}" for w in weights)]
    show(f"Fitness for each vector, with m={MANY_SETS}", heading, rows, digits=1)


def sizes_of(model: Model) -> list[int]:
    """Return the number of classes and each codebook's size, in the order of training."""
    large = (len(model.arrays[f"words/{side}"]) for side in (16, 8))
    return [len(model.arrays["centres"]), *large, *model.arrays["sizes"].tolist()]


def weighted_models(pictures: list[Array]) -> Iterator[tuple[str, Model]]:
    """Follow the paper's procedure: w chooses all sizes, and LBG then runs with the same sizes."""

    def scripted(trainer: str, arguments: Iterable[dict[str, Any]]) -> Model:
        return train_with(Scripted(trainer, arguments), pictures, "sidematch", scheme="paper")

    large: dict[str, Any] = {"cluster_weight": 3.5, "sets": MANY_SETS}
    small = {"cluster_weight": 0.1, "sets": FEW_SETS}
    mixed = itertools.chain([large], itertools.repeat(small))
    chosen = {
        "w=3.5": vqcore.train(pictures, "sidematch", trainer="genetic", scheme="paper", **large),
        "w=3.5 for classes, 0.1 for codebooks": scripted("genetic", mixed),
    }
    for label, model in chosen.items():
        yield f"genetic, {label}", model
        yield "lbg, the same sizes", scripted("lbg", ({"size": n} for n in sizes_of(model)))
    for weight in (0, 3.5):
        given = ({"size": size, "cluster_weight": weight} for size in PAPER_SIZES)
        yield f"genetic, the paper's sizes, w={weight}", scripted("genetic", given)


def weight_table(tests: list[Array], pictures: list[Array]) -> None:
    def row(model: Model) -> Iterator[object]:
        classes, *sizes = sizes_of(model)
        yield from (classes, ", ".join(map(str, sizes[:3])), round(np.mean(sizes[3:])))
        for pixels, bpp in zip(tests, RATES.values(), strict=True):
            yield from measure(pixels, model=model, **settings_for(pixels, model, bpp))

    points = (f"{name}, {unit}" for name in RATES for unit in ("dB", "bpp"))
    show_named(
        "Table 3's smooth match, with sizes that w chose",
        ["Classes", "Low-detail codewords", "Codewords a class", *points],
        ((label, row(model)) for label, model in weighted_models(pictures)),
    )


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
    show_range(tests[0], "lena", ["sidematch", "smvq"])


def main() -> None:
    pictures = classics(images_folder(__doc__), sorted({*RATES}.union(*TRAINING)))
    tests, *sets = ([pictures[name] for name in names] for names in (RATES, *TRAINING))
    paper_tables(tests, sets)
    vectors = edge_vectors(sets[0])
    figure_6(vectors)
    fitness_table(vectors)
    weight_table(tests, sets[0])
    other_tables(tests, sets)


if __name__ == "__main__":
    main()
