"""Seeded animations and volumes of the kinds that `lossless` predicts from the previous frame."""

import numpy as np
from PIL import Image

from vqcore.testing.cases import photo


def page(height, width, seed=0):
    """Lines of made-up, antialiased glyphs in RGB."""
    rng = np.random.default_rng(seed)
    glyphs = np.zeros((30, 11, 7), np.uint8)
    glyphs[:, 1:9, 1:6] = rng.choice(np.uint8([0, 0, 0, 90, 170, 255]), (30, 8, 5))
    text = glyphs[rng.integers(30, size=(height // 11 + 1, width // 7 + 1))]
    ink = np.hstack(np.hstack(text))[:height, :width]
    return np.dstack([255 - ink, 250 - ink // 2, 240 - ink // 3])


def scrolling(count=4, height=150, width=120, step=22):
    """A page that scrolls under a fixed bar."""
    whole = page(height + count * step, width)
    frames = np.stack([whole[n * step :][:height] for n in range(count)])
    frames[:, :9] = page(9, width, seed=1)
    return frames


def sprite(count=4, height=64, width=80):
    """A patch of a photograph that moves over another."""
    frames = np.stack([photo("RGB", height, width)] * count)
    patch = photo("RGB", 150, 150)[::-1][60:, 60:][: height // 3, : width // 4]
    for n, frame in enumerate(frames):
        frame[2 + 3 * n :, 5 * n :][: patch.shape[0], : patch.shape[1]] = patch
    return frames


def dithered(count=3, height=48, width=64):
    """Indices and their palette: a photograph that brightens, with error diffusion."""
    scene = photo("RGB", 150, 150)[50:, 50:][:height, :width]
    palette = Image.fromarray(scene).quantize(48)
    lit = (Image.fromarray((scene * (1 - 0.02 * n)).astype(np.uint8)) for n in range(count))
    indices = np.stack([np.asarray(each.quantize(palette=palette)) for each in lit])
    return indices, np.uint8(palette.getpalette()).reshape(-1, 3)


def field(count=5, height=37, width=49, amplitude=300.0, noise=0.0):
    """Floats with fixed fine detail, under waves that drift slowly."""
    rng = np.random.default_rng(0)
    t, y, x = np.ogrid[:count, :height, :width]
    waves = np.sin(x / 9 + t / 7) * np.cos(y / 7 - t / 9) + np.sin((x + y) / 15)
    detail = rng.normal(0, 0.05, (height, width))
    return (waves + detail) * amplitude + rng.normal(0, noise, (count, height, width))


def with_holes(volume, hole=-32768):
    """The volume as int16, with a reserved value on a ragged island that stays in place."""
    y, x = np.ogrid[: volume.shape[1], : volume.shape[2]]
    return np.where(np.sin(x / 3) + np.cos(y / 2 + x / 7) > 0.9, hole, volume).astype(np.int16)


def halves(volume):
    """The bits of float32 values as two bands, the high half first."""
    bits = volume.astype(np.float32).view(np.uint32)
    return np.stack([bits >> 16, bits & 0xFFFF], axis=-1).astype(np.uint16)


def noisy_pan(count=3, height=48, width=64):
    """A photograph that pans, with new noise in each frame."""
    scene, rng = photo("RGB", 150, 150)[50:, 50:], np.random.default_rng(0)
    frames = np.stack([scene[2 * n :, 3 * n :][:height, :width] for n in range(count)])
    return (frames + rng.normal(0, 1, frames.shape)).clip(0, 255).astype(np.uint8)
