"""Generates images of text, windows and diagrams, so that a model also learns screen content."""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from vqcore import Array

_Colour = tuple[int, ...]
_Box = tuple[int, int, int, int]
_LETTERS = np.array(
    list(string.ascii_lowercase * 5 + string.ascii_uppercase + string.digits + ".,:-/()")
)


def draw(side: int, rng: np.random.Generator) -> Array:
    """Draw a square RGB image. Some are drawn large and then reduced, for anti-aliasing."""
    zoom = 1 if rng.random() < 0.6 else 3
    background = _background(rng)
    image = Image.new("RGB", (side * zoom, side * zoom), background)
    pen = ImageDraw.Draw(image)
    pen.fontmode = "1" if zoom == 1 and rng.random() < 0.25 else "L"
    for _ in range(rng.integers(2, 10)):
        left, top = (int(n) * zoom for n in rng.integers(-side // 4, side * 3 // 4, 2))
        width, height = (int(n) * zoom for n in rng.integers(side // 16, side * 3 // 4, 2))
        box = (left, top, left + width, top + height)
        fill = _similar(background, rng) if rng.random() < 0.7 else _background(rng)
        outline = _foreground(fill, rng) if rng.random() < 0.4 else None
        radius = int(rng.choice([0, 0, 6, 14])) * zoom
        pen.rounded_rectangle(box, radius, fill, outline, zoom * int(rng.integers(1, 3)))
        if rng.random() < 0.75:
            (_text if rng.random() < 0.7 else _diagram)(pen, box, fill, zoom, rng)
    return np.asarray(image.reduce(zoom))


def _background(rng: np.random.Generator) -> _Colour:
    if rng.random() < 0.2:
        return tuple(rng.integers(0, 256, 3).tolist())
    return _similar((int(rng.choice([0, 35, 45, 195, 240, 255])),) * 3, rng)


def _similar(colour: _Colour, rng: np.random.Generator) -> _Colour:
    tint = rng.integers(-6, 7, 3)
    if rng.random() >= 0.4:
        tint[:] = 0
    return tuple(np.clip(np.array(colour) + rng.integers(-25, 26) + tint, 0, 255).tolist())


def _foreground(background: _Colour, rng: np.random.Generator) -> _Colour:
    if rng.random() < 0.3:
        return tuple(rng.integers(0, 256, 3).tolist())
    return _similar((15 if sum(background) > 380 else 235,) * 3, rng)


def _text(
    pen: ImageDraw.ImageDraw, box: _Box, background: _Colour, zoom: int, rng: np.random.Generator
) -> None:
    size = int(np.exp(rng.uniform(np.log(10), np.log(40)))) * zoom
    font, foreground = ImageFont.load_default(size), _foreground(background, rng)
    bold = int(size > 40 and rng.random() < 0.4)
    for y in range(box[1] + size // 2, box[3] - size, int(size * rng.uniform(1.2, 3))):
        length = rng.integers(1, max(2, 2 * (box[2] - box[0]) // size))
        line = "".join(np.where(rng.random(length) < 0.17, " ", rng.choice(_LETTERS, length)))
        pen.text((box[0] + size // 2, y), line, foreground, font, stroke_width=bold)


def _diagram(
    pen: ImageDraw.ImageDraw, box: _Box, background: _Colour, zoom: int, rng: np.random.Generator
) -> None:
    left, top, right, bottom = box
    grid, gap = _similar(background, rng), int(rng.integers(20, 90)) * zoom
    for x in range(left, right, gap):
        pen.line((x, top, x, bottom), grid, zoom)
    for y in range(top, bottom, gap):
        pen.line((left, y, right, y), grid, zoom)
    for _ in range(rng.integers(1, 4)):
        foreground, radius = _foreground(background, rng), int(rng.integers(2, 12)) * zoom
        heights = (top + bottom) / 2 + np.cumsum(rng.normal(0, (bottom - top) / 8, 6))
        points = list(zip(np.linspace(left, right, 6).tolist(), heights.tolist(), strict=True))
        pen.line(points, foreground, int(rng.integers(zoom, 3 * zoom)))
        for x, y in points:
            pen.ellipse((x - radius, y - radius, x + radius, y + radius), foreground)
