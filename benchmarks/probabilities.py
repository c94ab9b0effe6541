"""What `vq` gains from counts in its model and from the trainer `ecvq`, on unseen images."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import parser, pictures, print_table

import vqcore
from vqcore import Array, Model
from vqcore.compare import bd_rate

FIRST_UNSEEN_FACE = "s31"
# Use every nth training photograph, which still gives far more blocks than training samples.
PHOTOGRAPHS_STEP = 6
SHAPES = ((8, 64), (4, 256), (4, 1024), (2, 256))
CURVE = (16, 32, 64, 128, 256, 512, 1024)
PENALTIES = (None, 400, 800, 1600, 3200)
ALL_RATES = (0.001, 8)


def planes(folder: Path) -> dict[str, Array]:
    return {name: np.asarray(image) for name, image in pictures(folder, "L").items()}


def point(unseen: list[Array], **options: Any) -> tuple[float, float]:
    """The mean bytes of a whole file, and the PSNR of all decoded pixels together."""
    files = [vqcore.encode(plane, max_threads=1, **options) for plane in unseen]
    decoded = [vqcore.decode(data, max_threads=1) for data in files]
    return float(np.mean([*map(len, files)])), vqcore.psnr(joined(unseen), joined(decoded))


def joined(many: list[Array]) -> Array:
    return np.concatenate([plane.reshape(-1) for plane in many])


def without_counts(model: Model) -> Model:
    return Model("vq", {k: v for k, v in model.arrays.items() if not k.startswith("counts/")})


def counts_rows(seen: list[Array], unseen: list[Array]) -> Iterator[list[str]]:
    for block, size in SHAPES:
        model = vqcore.train(seen, "vq", block_size=block, codebook_size=size)
        plain, cells = without_counts(model), []
        for entropy in ("range", "huffman"):
            (before, psnr), (after, same) = (
                point(unseen, model=each, entropy=entropy) for each in (plain, model)
            )
            assert psnr == same
            cells.append(f"{before:,.0f} → {after:,.0f} ({after / before - 1:+.1%})")
        sizes = f"{len(plain.to_bytes()):,} → {len(model.to_bytes()):,}"
        yield [f"{size} of {block}×{block}", f"{psnr:.2f}", *cells, sizes]


def ecvq_row(seen: list[Array], unseen: list[Array]) -> list[str]:
    """Both trainers' models have counts, so that the gain is the trainer's alone."""
    area = np.mean([plane.size for plane in unseen])

    def curve(settings: list[dict[str, Any]]) -> list[tuple[float, float]]:
        models = (vqcore.train(seen, "vq", **each) for each in settings)
        points = (point(unseen, model=model) for model in models)
        return sorted((size * 8 / area, psnr) for size, psnr in points)

    lbg = curve([{"codebook_size": size} for size in CURVE])
    by_size = [{"trainer": "ecvq", "codebook_size": size} for size in CURVE]
    by_penalty = [{**by_size[-1], "penalty": penalty} for penalty in PENALTIES]
    return [cell for ecvq in map(curve, (by_size, by_penalty)) for cell in gains(lbg, ecvq)]


def gains(lbg: list[tuple[float, float]], ecvq: list[tuple[float, float]]) -> list[str]:
    """The BD-rate, and the mean gain in PSNR over the rates that both reach."""
    low, high = max(lbg[0][0], ecvq[0][0]), min(lbg[-1][0], ecvq[-1][0])
    logs = np.linspace(math.log(low), math.log(high))
    before, after = (
        np.interp(logs, np.log([rate for rate, _ in curve]), [psnr for _, psnr in curve])
        for curve in (lbg, ecvq)
    )
    return [f"{bd_rate(lbg, ecvq, ALL_RATES):+.1f}%", f"{np.mean(after - before):+.2f}"]


def main() -> None:
    folder = parser(__doc__).parse_args().images
    faces = planes(folder / "faces")
    sets = {
        "Faces": (
            [plane for name, plane in faces.items() if name < FIRST_UNSEEN_FACE],
            [plane for name, plane in faces.items() if name >= FIRST_UNSEEN_FACE],
        ),
        "Kodak": (
            [*planes(folder / "train").values()][::PHOTOGRAPHS_STEP],
            [*planes(folder / "kodak").values()],
        ),
    }
    print_table(
        ["Pictures", "Codewords", "dB", "`range`, bytes", "`huffman`, bytes", "Model, bytes"],
        ([name, *row] for name, pair in sets.items() for row in counts_rows(*pair)),
    )
    print_table(
        ["Pictures", "By size: BD-rate", "dB", "By penalty: BD-rate", "dB"],
        ([name, *ecvq_row(*pair)] for name, pair in sets.items()),
    )


if __name__ == "__main__":
    main()
