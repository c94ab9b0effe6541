"""The golden files of the container's updates and stacks, and of version 3 of `lossless`."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from vqcore.testing.cases import photo

_DRAWINGS = Path(__file__).parents[2] / "plugins" / "standard" / "tests" / "moving_images.py"
moving = SimpleNamespace(**runpy.run_path(str(_DRAWINGS)))


def files():
    """By name, the image and the options of each."""
    found = {
        f"lossless.v3-{name}": (frames, {"codec": "lossless", "stack": True, **options})
        for name, (frames, options) in _predicted().items()
    }
    stack = moving.field(5, 9, 11).astype(np.int16)
    return found | {
        "lossless.container-stack": (
            stack,
            {"codec": "lossless", "stack": True, "key_interval": 3},
        ),
        "vq.container-updates": _updates(),
    }


def _updates():
    """Repeated frames, a change of colour, one of alpha alone, and a key frame after them."""
    first = photo("RGBA", 17, 23)
    recoloured, faded = first.copy(), first.copy()
    recoloured[3:9, 5:14, :3] = faded[3:9, 5:14, :3] = 200, 30, 90
    faded[10:, :6, 3] = 77
    later = [first, recoloured, recoloured, faded, first, recoloured]
    return first, {"codec": "vq", "append_images": later, "duration": 40, "key_interval": 3}


def _predicted():
    """Each method with and without each of its tools. They are small, to decode without the JIT."""
    indices, colours = moving.dithered(2, 14, 18)
    field = moving.field(2, 18, 36, noise=1)
    partly_still = moving.with_holes(field)
    partly_still[1, :8, 8:32] = partly_still[0, :8, 8:32]
    return {
        "scrolling": (moving.scrolling(2, 40, 30, step=6), {}),
        "dithering": (colours[indices], {}),
        "bounded-text": (np.stack([moving.page(22, 21) // n for n in (1, 2)]), {"max_error": 9}),
        "pan": (moving.noisy_pan(2, 16, 24), {"effort": 4}),
        "holes": (partly_still, {}),
        "clipped": (field[:, :12].clip(0).astype(np.uint16), {"effort": 3}),
        "bounded": (field[:, :12].astype(np.int16), {"max_error": 2, "effort": 2}),
        "halves": (moving.halves(field[:, :9, :12] + 5000), {"mode": "bands"}),
        "tiles": (_tiles(), {}),
    }


def _tiles():
    """Three tiles: one with a single change, one with none, and one that becomes constant."""
    frames = np.tile(np.arange(7, dtype=np.uint8) * 30, (2, 1, 300))
    frames[1, 0, 0], frames[1, 0, 1400:] = 1, 5
    return frames
