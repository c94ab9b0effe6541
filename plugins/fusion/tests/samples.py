"""The models and the synthetic images that several test files use."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

import vqcore
from vqcore.format import container
from vqcore.testing import cases
from vqcore.toolkit import PayloadReader

_CODEC = vqcore.codecs()["fusion"]
GOLDEN = Path(__file__).parents[3] / "tests" / "stored" / "golden"
SHIPPED = _CODEC.default_model(None)
VERSION_1 = vqcore.open_model(_CODEC.models / "v1.vqm")
LIGHT = vqcore.open_model(_CODEC.models / "light.vqm")
INKS = np.uint8([[250, 250, 245], [20, 20, 30], [200, 30, 40], [30, 90, 210], [240, 190, 20]])


def point(pixels, **options):
    """Encode pixels, and return the file's size and its PSNR."""
    data = vqcore.encode(pixels, **({} if "model" in options else {"codec": "fusion"}), **options)
    return len(data), vqcore.psnr(pixels, vqcore.decode(data, model=options.get("model")))


def flags_of(data):
    reader = PayloadReader(container.read(data).frames[0].layers[0].payload)
    _, flags = (reader.number(name, 0, 65536) for name in ("the step", "the flags"))
    return flags


def is_screen(data):
    """Whether a file's blocks may use block copy and palettes."""
    return bool(flags_of(data) & 128)


def grainy(mode, height, width):
    """A photograph with the grain of film."""
    pixels = cases.photo(mode, height, width)
    grain = np.random.default_rng(0).normal(0, 3, (height, width, 1)[: pixels.ndim])
    return (pixels + grain).round().clip(0, 255).astype(np.uint8)


def text(height, width, letters=6, seed=0):
    """Grey lines of made-up letters with soft edges, at a pitch that matches no block size."""
    rng = np.random.default_rng(seed)
    strokes = rng.random((letters, 9, 5)) < 0.45
    glyphs = np.pad(255 - strokes * rng.integers(90, 256, strokes.shape), ((0, 0), (2, 2), (1, 1)))
    glyphs[:, [0, 1, -2, -1]] = glyphs[:, :, [0, -1]] = 255
    page = glyphs[rng.integers(letters, size=(height // 13 + 1, width // 7 + 1))]
    return np.hstack(np.hstack(page))[:height, :width].astype(np.uint8)


def art(height, width, seed=0):
    """Lines and rings in five colours, with no shades between them."""
    rng, image = np.random.default_rng(seed), Image.new("L", (width, height))
    draw = ImageDraw.Draw(image)
    for _ in range(height * width // 250):
        (x, y), (across, down) = rng.integers((width, height)).tolist(), rng.integers(3, 30, 2)
        corners, ink = (x - across, y - down, x + across, y + down), int(rng.integers(1, 5))
        if rng.random() < 0.6:
            draw.line(corners, ink)
        else:
            draw.ellipse(corners, outline=ink)
    return INKS[np.asarray(image)]


def screen(mode, height, width):
    """Text beside line art. The lower text lies on a gradient, so that no copy there is exact."""
    letters = text(height, width).astype(int)
    letters[height // 2 :] -= np.add.outer(np.arange(height - height // 2), np.arange(width)) % 97
    pixels = (letters.clip(0)[..., None] * (1, 0.9, 0.7)).astype(np.uint8)
    pixels[:, width * 2 // 3 :] = art(height, width - width * 2 // 3)
    return np.asarray(Image.fromarray(pixels).convert(mode))


def moving_scene(mode, height, width, count=3):
    """Frames with a still band, a part that drifts by fractions of a pixel, a part that scrolls by
    whole pixels, and a corner that is replaced.
    """
    scene = Image.fromarray(cases.photo(mode, height + 40, width + 40))
    frames = []
    for t in range(count):
        box = (1.3 * t, 0.6 * t, width + 2.1 * t, height + 0.6 * t)
        frame = np.array(scene.resize((width, height), Image.Resampling.BICUBIC, box))
        frame[:11] = np.asarray(scene)[:11, :width]
        frame[11:, :40] = np.asarray(scene)[3 * t : height - 11 + 3 * t, 30:70][:, :width]
        frame[-32:, -34:] = np.linspace(60 * t, 70 + 50 * t, len(frame[-32:])).reshape(
            -1, *[1] * (frame.ndim - 1)
        )
        frames.append(frame)
    return np.stack(frames)
