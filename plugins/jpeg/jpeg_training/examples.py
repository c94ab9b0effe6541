"""The training set: real JPEG files, and other images saved with a variety of JPEG settings."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageFilter

from vq_jpeg.coefficients import layout as L
from vq_jpeg.coefficients.bands import DctComponent, split
from vqcore import Array
from vqcore.toolkit import jpeg

Example = list[DctComponent]
_BANDS_PER_JPEG = 4
_SMALLEST_SIDE = 64
# For each zigzag position, the position of the coefficient in the transposed block.
_MIRRORED = L.ZIGZAG.reshape(-1)[L.BY_COLUMNS]


def components_of(data: bytes) -> Example:
    """Return the components of a JPEG."""
    picture = jpeg.read(data)
    parts = zip(picture.planes, picture.steps, picture.frame.components, strict=True)
    return [DctComponent(blocks, steps, header.sampling) for blocks, steps, header in parts]


def gather(
    jpegs: Sequence[Path], pictures: Sequence[Path], rng: np.random.Generator
) -> Iterator[Example]:
    """Yield some bands of each JPEG file, and new JPEGs made from the files and the images."""
    for path in jpegs:
        bands = split(components_of(path.read_bytes()))
        # Take only a few bands of each file, so that no large file outweighs the rest.
        for index in rng.permutation(len(bands))[:_BANDS_PER_JPEG]:
            yield bands[index] if rng.random() < 0.7 else transposed(bands[index])
        with Image.open(path) as image:
            image.thumbnail((int(rng.integers(400, 1400)),) * 2)
            yield components_of(_save_as_jpeg(image.convert("RGB"), rng))
    for path in [*pictures, *pictures]:
        with Image.open(path) as image:
            yield components_of(_save_as_jpeg(_augment(image.convert("RGB"), rng), rng))


def transposed(example: Example) -> Example:
    """Return the coefficients of the transposed image."""
    return [
        DctComponent(
            np.ascontiguousarray(blocks.swapaxes(0, 1)[..., _MIRRORED]),
            steps[_MIRRORED],
            (across, down),
        )
        for blocks, steps, (down, across) in example
    ]


def _augment(image: Image.Image, rng: np.random.Generator) -> Image.Image:
    """Flip or rotate an image, and randomly add JPEG artefacts, scaling, noise or sharpening."""
    image = image.transpose(Image.Transpose(int(rng.integers(len(Image.Transpose)))))
    if rng.random() < 0.12:
        image = Image.open(io.BytesIO(_save_as_jpeg(image, rng))).convert("RGB")
        image = image.crop((int(rng.integers(8)), int(rng.integers(8)), *image.size))
    if rng.random() < 0.4:
        factor = rng.uniform(0.6, 1.5)
        width, height = (max(int(side * factor), _SMALLEST_SIDE) for side in image.size)
        image = image.resize((width, height), Image.Resampling(int(rng.integers(1, 4))))
    if rng.random() < 0.2:
        shape = (image.height, image.width)
        noise = rng.normal(size=(*shape, 1)) + rng.uniform(0, 1) * rng.normal(size=(*shape, 3))
        noisy = np.asarray(image) + rng.uniform(0.5, 4) * noise
        image = Image.fromarray(noisy.round().clip(0, 255).astype(np.uint8))
    if rng.random() < 0.25:
        image = image.filter(
            ImageFilter.UnsharpMask(rng.uniform(0.6, 2), int(rng.integers(30, 120)))
        )
    if rng.random() < 0.06:
        # Add a flat area, as in a scanned page, a drawing or a truncated file.
        shade = int(rng.choice([0, 128, 255]))
        image.paste((shade,) * 3, (0, image.height // 2, *image.size))
    return image


def _save_as_jpeg(image: Image.Image, rng: np.random.Generator) -> bytes:
    """Save an image with libjpeg's tables at a random quality, or with random tables."""
    file, subsampling = io.BytesIO(), int(rng.choice([0, 0, 1, 1, 2, 2, 2]))
    if rng.random() < 0.6:
        quality = round(
            float(np.interp(rng.random(), [0, 0.1, 0.35, 0.92, 1], [15, 55, 78, 96, 100]))
        )
        image.save(file, "JPEG", quality=quality, subsampling=subsampling)
    else:
        finest = 2 ** rng.uniform(0, 3.3)
        tables = [_table(finest * factor, rng) for factor in (1, rng.uniform(1, 1.8))]
        image.save(file, "JPEG", qtables=tables, subsampling=subsampling)
    return file.getvalue()


def _table(finest: float, rng: np.random.Generator) -> list[int]:
    """Return a random quantization table whose steps grow with frequency, as real tables do."""
    radius = np.hypot(*np.divmod(np.arange(L.POSITIONS), L.SIDE)) / L.SIDE
    growth = rng.uniform(0, 8) * np.minimum(radius, rng.uniform(0.5, 1.3)) ** rng.uniform(1, 2.5)
    steps: Array = finest * (1 + growth) * rng.uniform(0.9, 1.1, L.POSITIONS)
    return steps.round().clip(1, 255).astype(int).tolist()
