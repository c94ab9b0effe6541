"""At the default quality, faint features on a smooth ground survive about as well as in JPEG."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import vqcore

SHAPE = (192, 256)


def text(size):
    page = Image.new("L", SHAPE[::-1])
    for top in range(20, 150, 26):
        line, font = "Dose 18.6 mg 0386 58 88 66 ref 1083", ImageFont.load_default(size)
        ImageDraw.Draw(page).text((20, top), line, fill=255, font=font)
    return np.asarray(page) / 255


def stars():
    return np.random.default_rng(1).random(SHAPE) < 0.002


def wires():
    page = Image.new("L", (1024, 768))
    for top in range(60, 700, 170):
        ImageDraw.Draw(page).line((0, top, 1024, top + 70), 255, 4)
    return np.asarray(page.reduce(4)) / 255


def copies(clean, grain):
    """Return the source, our copy and JPEG's, as floats."""
    noisy = (clean + np.random.default_rng(0).normal(0, grain, SHAPE)).round().clip(0, 255)
    image = Image.fromarray(noisy.astype(np.uint8)).convert("RGB")
    image.save(jpeg := io.BytesIO(), "JPEG", quality=75)
    ours = vqcore.decode(vqcore.encode(image, codec="fusion"))
    return [np.asarray(each, float).mean(axis=2) for each in (image, ours, Image.open(jpeg))]


@pytest.mark.parametrize(
    ("features", "ground", "contrast", "grain"),
    [
        (text(11), 240, -12, 2),
        (text(11), 240, -8, 1),
        (text(20), 120, 8, 1.5),
        (stars(), 5, 35, 1.5),
        (stars(), 5, 25, 1),
        (wires(), 180, -10, 1),
    ],
    ids=["text", "fainter text", "watermark", "stars", "fainter stars", "wires"],
)
def test_contrast_is_kept(features, ground, contrast, grain):
    _, *decoded = copies(ground + contrast * features, grain)
    ours, jpegs = (((each - ground) * features).sum() / contrast for each in decoded)
    assert ours > 0.85 * jpegs


@pytest.mark.parametrize("grain", [0.4, 1])
def test_a_dark_gradient_does_not_band(grain):
    y, x = np.indices(SHAPE)
    clean = 30 - np.hypot(x - 150, y - 80) / 11
    _, ours, jpegs = (ndimage.gaussian_filter(x - clean, 2).std() for x in copies(clean, grain))
    assert ours < min(jpegs, 0.25)
