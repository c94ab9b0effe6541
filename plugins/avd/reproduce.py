"""Reproduces the tables of the AVD paper by measuring real files."""

import io
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

import vq_avd
import vqcore
from vq_avd import payload
from vq_avd.options import steps_at

sys.path.append(str(Path(__file__).resolve().parents[2] / "benchmarks"))
from paper import classics, images_folder, shortfall, show

SCALES = (1.0, 1.5, 2.0, 3.0)
PAPER_GAINS = {"lena": (0.55, 0.56, 0.55, 0.51), "boat": (0.63, 0.57, 0.52, 0.46)}


def jpeg_in(data: bytes) -> bytes:
    """Extract the payload, which runs from JPEG's start marker to the file's checksum."""
    return data[data.index(b"\xff\xd8\xff\xe0") : -4]


def gains(name: str, pixels: vqcore.Array, models: list[vqcore.Model]) -> Iterator[list[object]]:
    for scale, paper in zip(SCALES, PAPER_GAINS[name], strict=True):
        files = [vqcore.encode(pixels, codec="avd", model=m, scale=scale) for m in (*models, None)]
        jpeg = jpeg_in(files[0])
        plain = vqcore.psnr(pixels, np.asarray(Image.open(io.BytesIO(jpeg))))
        decoded = [*map(vqcore.decode, files), np.asarray(vq_avd.restore(jpeg))]
        ours = [vqcore.psnr(pixels, each) - plain for each in decoded]
        yield [
            name,
            scale,
            len(files[0]) * 8 / pixels.size,
            plain,
            paper,
            *ours,
            shortfall(paper, ours[1]),
        ]


def operations(name: str, pixels: vqcore.Array) -> Iterator[list[object]]:
    """Count operations as the paper does, leaving out blocks that have only a DC coefficient."""
    for scale in SCALES:
        jpeg = jpeg_in(vqcore.encode(pixels, codec="avd", scale=scale))
        (indices,) = payload.read_indices(payload.read(jpeg, vqcore.Context(*pixels.shape)))
        counts = np.count_nonzero(indices[..., 1:], axis=2)
        mean = float(counts[counts > 0].mean())
        yield [name, scale, 464, 80 + mean, round(mean * 64), round(mean * 196)]


def main() -> None:
    folder = images_folder(__doc__)
    tests = classics(folder, PAPER_GAINS)
    if not (folder / "train").is_dir():
        raise SystemExit(f"{folder} lacks train/")
    show("Table I. Steps at q=1", range(8), steps_at(1).reshape(8, 8))
    models = [vqcore.train(folder / "train", "avd", scale=1, vector_size=size) for size in (8, 14)]
    errors = models[1].parameters["errors"][0]
    show(
        "Figure 7. Mean squared error in training, 14×14. The paper reaches 81% in four cycles",
        ["Cycle", "Error", "% of the first"],
        ((cycle, error, 100 * error / errors[0]) for cycle, error in enumerate(errors)),
    )
    decoders = ["Paper", "8×8", "14×14", "Shipped", "restore", "14×14 falls short"]
    show(
        "Table II. Gain in dB over the inverse DCT; 8×8 and 14×14 are trained at q=1 alone",
        ["Picture", "q", "bpp", "Inverse DCT, dB", *decoders],
        (row for name, pixels in tests.items() for row in gains(name, pixels, models)),
        digits=2,
    )
    show(
        "Table III. Operations for a block",
        ["Picture", "q", "Inverse DCT, additions", "Multiplications", "8×8, additions", "14×14"],
        (row for name, pixels in tests.items() for row in operations(name, pixels)),
        digits=2,
    )
    stored = models[1].arrays["corrections"].any(axis=(3, 4)).sum()
    print(f"\n14×14: {stored} code vectors and their negatives, {len(models[1].to_bytes())} bytes")


if __name__ == "__main__":
    main()
