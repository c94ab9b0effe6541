"""Reproduces the five tables of the TVQ paper. Rates and PSNRs come from real files."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize

from vq_tvq import allocation, em, encoder, layout, lloyd, synthesis
from vqcore import Array

sys.path.append(str(Path(__file__).resolve().parents[2] / "benchmarks"))
from paper import classics, images_folder, measure, shortfall, show

SCHEMES = ("paper", "entropy")
# The paper's test images that are still available. The paper calls airplane Jet.
TABLE_4 = {
    "baboon": 23.13,
    "barbara": 26.59,
    "boat": 30.11,
    "couple": 38.88,
    "girl": 33.94,
    "goldhill": 30.08,
    "airplane": 30.85,
    "lena": 32.51,
    "zelda": 35.95,
}
TABLE_3 = {
    "baboon": (0.46, 1.03),
    "couple": (0.46, 1.12),
    "girl": (0.71, 1.06),
    "lena": (0.22, 0.65),
}
CORRECTIONS = (0, 256, 1024, 2048, None)
RATES = (0.25, 0.30, 0.35, 0.40, 0.45, 0.50)
TABLE_5 = {
    "goldhill": (29.49, 30.27, 30.90, 31.47, 31.86, 32.02),
    "lena": (31.84, 32.80, 33.59, 34.32, 34.53, 34.92),
}


def by_class(pixels: Array) -> list[Array]:
    coefficients = encoder.transform(pixels)
    classes = encoder.classify(coefficients)
    return [coefficients[classes == each] for each in range(layout.CLASSES)]


def bits_at(pixels: Array, rate: float) -> Iterator[list[int]]:
    """Yield each class's bits for its first ten vectors, by the paper's equations 8 and 9."""
    variances = np.array([each.var(axis=0) for each in by_class(pixels)])
    level = scipy.optimize.brentq(
        lambda level: allocation.formula_bits(variances[:, 1:], level) / variances.size - rate,
        1,
        1e8,
    )
    for number, each in enumerate(variances, 1):
        yield [
            number,
            *(round(allocation.formula_bits(each[v], level)) for v in layout.VECTORS[:10]),
        ]


def mixtures(pixels: Array) -> Iterator[list[object]]:
    for position in (1, 2):
        values = by_class(pixels)[-1][:, position] / layout.UNIT
        # The paper's own start, from four equally populated bands of value.
        start = np.array([(0.25, x.mean(), x.std()) for x in np.array_split(np.sort(values), 4)])
        fitted = start.copy()
        em.run_em(*em.histogram(values, 1), fitted, 0.5, 100)
        yield from (
            [f"AC{position}", *before, *after] for before, after in zip(start, fitted, strict=True)
        )


def synthesis_loss(pixels: Array) -> Iterator[float]:
    """Yield the dB lost by synthesis, for the first two vectors of the highest-energy class.

    The bits are those of the paper's Table 1a.
    """
    busiest, header = by_class(pixels)[-1], layout.TVQHeader(False, 256, 16, 12)
    for positions, bits in zip(layout.VECTORS, (7, 6), strict=False):
        vectors = busiest[
            layout.vector_index(np.arange(len(busiest)), positions, header.separation)
        ]
        fitted = [em.choose_mixture(column, 4, header.step / 6) for column in vectors.T]
        synthesized = synthesis.codebook(fitted, bits, header, len(vectors))
        books = synthesized, allocation.trained_on(vectors, bits)
        errors = [np.square(vectors - b.words[lloyd.nearest(vectors, b)]).sum() for b in books]
        yield float(10 * np.log10(errors[0] / errors[1]))


def psnr_at(pixels: Array, bpp: float, scheme: str, **options: Any) -> float:
    return measure(pixels, codec="tvq", scheme=scheme, bpp=bpp, **options)[0]


def picture_rows(pictures: dict[str, Array]) -> Iterator[list[object]]:
    for name, published in TABLE_4.items():
        ours = [psnr_at(pictures[name], 0.28, scheme) for scheme in SCHEMES]
        yield [name, published, *ours, *(shortfall(published, each) for each in ours)]


def correction_rows(lena: Array) -> Iterator[list[object]]:
    for scheme, method in (("paper", "variance"), ("paper", "trial"), ("entropy", None)):
        ours = (psnr_at(lena, 0.28, scheme, allocation=method, corrections=e) for e in CORRECTIONS)
        yield [scheme, method or "", *ours]


def rate_rows(pictures: dict[str, Array]) -> Iterator[list[object]]:
    for name, published in TABLE_5.items():
        yield [name, "published", *published]
        for scheme in SCHEMES:
            yield [name, scheme, *(psnr_at(pictures[name], bpp, scheme) for bpp in RATES)]


def main() -> None:
    pictures, show_table = classics(images_folder(__doc__), TABLE_4), partial(show, digits=2)
    for rate in (0.1, 0.3):
        heading = ["Class", *(f"v{number}" for number in range(1, 11))]
        show_table(
            f"Table 1. Bits for lena at {rate} bpp of AC", heading, bits_at(pictures["lena"], rate)
        )
    show_table(
        "Table 2. Mixtures for lena's busiest class, at the start and after 100 EM iterations",
        ["Coefficient", *["P", "mean", "deviation"] * 2],
        mixtures(pictures["lena"]),
    )
    show_table(
        "Table 3. dB lost by synthesized codebooks, against those from the vectors themselves",
        ["Picture", "v1, published", "v2, published", "v1", "v2"],
        (
            [name, *published, *synthesis_loss(pictures[name])]
            for name, published in TABLE_3.items()
        ),
    )
    show_table(
        "Table 4. dB at 0.28 bpp or less",
        ["Picture", "published", *SCHEMES, *(f"{scheme} falls short" for scheme in SCHEMES)],
        picture_rows(pictures),
    )
    show_table("Table 5. dB by bpp", ["Picture", "Scheme", *RATES], rate_rows(pictures))
    show_table(
        "Section 4.6. Lena's dB at 0.28 bpp or less, by the number of corrections",
        ["Scheme", "Allocation", *("By size" if e is None else f"E={e}" for e in CORRECTIONS)],
        correction_rows(pictures["lena"]),
    )


if __name__ == "__main__":
    main()
