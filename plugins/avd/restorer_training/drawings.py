"""Draws random text and flat art, so that training covers more than photographs."""

import string
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from vqcore import Array

_SIDE = 384
_LETTERS = list(
    string.ascii_lowercase * 3 + string.ascii_uppercase + "0123456789.,:-/()" + " " * 16
)


def draw(rng: np.random.Generator) -> Array:
    """Return one RGB image of panels, shapes, patterns and lines of text."""
    # Drawing at a larger size and then reducing gives anti-aliased edges.
    zoom = int(rng.choice([1, 1, 3]))
    image = Image.new("RGB", (_SIDE * zoom, _SIDE * zoom), _colour(rng))
    for _ in range(rng.integers(4, 40)):
        _shape(ImageDraw.Draw(image), rng, zoom)
    image = image.reduce(zoom)
    for _ in range(rng.integers(3)):
        _pattern(image, rng)
    for _ in range(rng.integers(2, 9)):
        _paragraph(image, rng)
    return np.asarray(image)


def _colour(rng: np.random.Generator) -> Any:
    kinds = (
        [rng.choice([0, 255])] * 3,
        [rng.integers(256)] * 3,
        rng.integers(0, 60, 3) + rng.choice([0, 196]),
        rng.integers(0, 256, 3),
        rng.choice([0, 128, 255], 3),
    )
    return tuple(map(int, kinds[rng.choice(len(kinds), p=[0.3, 0.2, 0.2, 0.2, 0.1])]))


def _shape(pen: ImageDraw.ImageDraw, rng: np.random.Generator, zoom: int) -> None:
    corner = rng.integers(-20, _SIDE, 2)
    far = corner + np.exp(rng.uniform(1.5, 5.7, 2)).astype(int)
    box = [int(value) * zoom for value in (*corner, *far)]
    fill = _colour(rng) if rng.random() < 0.7 else None
    width, kind = int(rng.integers(1, 3 * zoom)), rng.integers(5)
    if kind < 2:
        pen.rectangle(box, fill, _colour(rng), int(rng.integers(3)) * zoom)
    elif kind == 2:
        pen.rounded_rectangle(box, int(rng.integers(2, 12)) * zoom, fill, _colour(rng), width)
    elif kind == 3:
        pen.ellipse(box, fill, _colour(rng), width)
    else:
        points = (corner + rng.normal(0, 40, (6, 2)).cumsum(axis=0)) * zoom
        pen.line(points.reshape(-1).tolist(), _colour(rng), width)


def _pattern(image: Image.Image, rng: np.random.Generator) -> None:
    """Paste a gradient, a dither or a pixel-art icon."""
    rows, columns = np.indices(rng.integers(8, 100, 2).tolist())
    icon = rng.integers(0, 2, (50, 50))[rows // 2, columns // 2]
    opacity = (rows / len(rows), (rows + columns) % 2, icon)[rng.integers(3)]
    mask = Image.fromarray((opacity * 255).astype(np.uint8))
    left, top = rng.integers(0, _SIDE, 2).tolist()
    image.paste(_colour(rng), (left, top), mask)


def _paragraph(image: Image.Image, rng: np.random.Generator) -> None:
    size = int(np.exp(rng.uniform(2.2, 3.6)))
    lines = ("".join(rng.choice(_LETTERS, rng.integers(4, 40))) for _ in range(rng.integers(1, 9)))
    bitmap = rng.random() < 0.15
    font = ImageFont.load_default_imagefont() if bitmap else ImageFont.load_default(size)
    mask = Image.new("L", image.size)
    pen = ImageDraw.Draw(mask)
    pen.fontmode = "1" if rng.random() < 0.15 else "L"
    left, top = rng.integers(-40, _SIDE - 40, 2).tolist()
    pen.multiline_text((left, top), "\n".join(lines), 255, font)
    cover = np.asarray(mask)[..., None] / 255
    if rng.random() < 0.2:
        # Imitate subpixel text rendering, where red, green and blue lie a third of a pixel apart.
        cover = np.concatenate([(2 * cover + np.roll(cover, by, 1)) / 3 for by in (1, 0, -1)], 2)
    pixels = np.asarray(image) * (1 - cover) + cover * _colour(rng)
    image.paste(Image.fromarray(np.rint(pixels).astype(np.uint8)))
