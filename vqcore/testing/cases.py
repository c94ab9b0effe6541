"""Inputs for the checks: a photograph, damaged data, and the extremes of a plugin's options."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ..arrays import Array
from ..fields import Field
from ..format.modes import BANDS, SAMPLE_TYPES


@functools.cache
def _photograph() -> Array:
    with Image.open(Path(__file__).with_name("photo.png")) as image:
        return np.array(image.convert("RGB"))


def photo(mode: str, height: int = 160, width: int = 192) -> Array:
    """Return a crop of scikit-image's `astronaut` (NASA, public domain), cut or tiled to size.

    `mode` is a Pillow mode, or the name of a sample type, which gives five plain bands of that
    type.
    """
    if mode in SAMPLE_TYPES:
        return bands(mode, (height, width, 5))
    whole = _photograph()
    rows, columns = np.arange(height) % whole.shape[0], np.arange(width) % whole.shape[1]
    image = Image.fromarray(whole[np.ix_(rows, columns)])
    if mode == "I;16":
        return np.array(image.convert("L"), np.uint16) * 251
    pixels = np.array(image.convert({"P": "L", "PA": "LA"}.get(mode, mode)))
    if mode in ("LA", "PA", "RGBA"):
        pixels[..., -1] = pixels[::-1, :, 0]
    return pixels


def bands(dtype: str, shape: tuple[int, ...]) -> Array:
    """Return plain bands that cycle through the photograph's colours, scaled to a type's range.

    Each band is slightly darker than the one before, so that no two are equal.
    """
    order, ends = np.arange((*shape, 1)[2]), np.iinfo(dtype)
    scales = (ends.max - ends.min) / (255 + order)
    values = photo("RGB", *shape[:2])[..., order % 3] * scales + ends.min
    return values.astype(dtype, order="C").reshape(shape)


def field(dtype: str, shape: tuple[int, ...]) -> Array:
    """Return smooth waves with a little noise, which use all the precision of a wide type."""
    rows, columns, order = np.indices((*shape, 1)[:3])
    noise = np.random.default_rng(0).normal(0, 0.02, rows.shape)
    waves = (5 * np.sin(rows / 9 + order / 3) * np.cos(columns / 7) + noise).reshape(shape)
    if np.dtype(dtype).kind in "iu":
        return ((waves + (6 if dtype.startswith("u") else 0)) * 1e8).astype(dtype)
    return waves > 0 if dtype == "bool" else waves.astype(dtype)


def mode_of_case(case: str) -> str:
    """Return the mode in which to encode the result of `photo(case)`."""
    return BANDS if case in SAMPLE_TYPES else case


def damaged_copies(data: bytes, count: int = 150) -> Iterator[tuple[str, bytes]]:
    """Yield truncated, extended and altered copies of `data`, each with a description.

    The first bytes get extra cases, since that is where a payload states its sizes.
    """
    for size in sorted({*range(min(len(data), 4)), len(data) // 2, max(len(data) - 1, 0)}):
        yield f"cut to {size} of {len(data)} bytes", data[:size]
    yield "with bytes added", data + bytes(range(9))
    for at, byte in itertools.product(range(min(len(data), 6)), (0, 127, 255)):
        yield f"with byte {at} set to {byte}", data[:at] + bytes([byte]) + data[at + 1 :]
    rng = np.random.default_rng(0)
    for trial in range(count if data else 0):
        at, byte = int(rng.integers(len(data))), int(rng.integers(256))
        changed = data[:at] + bytes([byte])
        if trial % 4:
            yield f"with byte {at} set to {byte}", changed + data[at + 1 :]
        else:
            yield f"with byte {at} set to {byte}, and cut there", changed


def extremes(fields: Mapping[str, Field], most: float = math.inf) -> Iterator[dict[str, Any]]:
    """Yield one option at a time, at each of its choices or at each end of its range.

    The upper end of an integer option is limited to `most`.
    """
    for name, field in fields.items():
        high = min(field.high, max(most, field.low or 0)) if field.high is not None else None
        ends = (field.low, high if field.kind is int else field.high)
        values = field.choices or ((False, True) if field.kind is bool else ends)
        yield from ({name: field.kind(value)} for value in values if value is not None)


def animation(mode: str, height: int, width: int) -> Array:
    """Return frames that pan over the photograph, stand still, change in one corner, and cut."""
    scene = photo(mode, 2 * height + 2, width + 3)
    first, panned = scene[:height, :width], scene[2 : height + 2, 3:]
    touched = panned.copy()
    touched[height // 2 :, width // 2 :] = first[: -(height // 2) or None, : -(width // 2) or None]
    return np.stack([first, panned, panned, touched, scene[-height:, :width][:, ::-1]])
