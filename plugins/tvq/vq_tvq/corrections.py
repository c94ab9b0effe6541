"""The paper's error reduction: the largest errors that VQ left get a correction each."""

import numpy as np

from vqcore import Array

from .layout import MAX_VALUE, Settings
from .payload import Kind, Reader, Writer, damaged

# In steps: where a correction saves more than the ten bits or so that it costs.
_THRESHOLD = 1.15
_MAX_LEVEL = 4 * MAX_VALUE - 1


def write(
    writer: Writer, coefficients: Array, decoded: Array, classes: Array, settings: Settings
) -> None:
    """Add the corrections to the stream, and to `decoded`."""
    errors = coefficients[:, 1:] - decoded[:, 1:]
    blocks, places = np.nonzero(np.abs(errors) > _THRESHOLD * settings.step)
    large = errors[blocks, places].astype(np.int64)
    down, up = (_typical(part, settings.step) for part in (-large[large < 0], large[large > 0]))
    sizes = np.where(large < 0, -down, up)
    multiples = np.maximum(np.rint(large / sizes), 1).astype(np.int64)
    first = np.diff(blocks, prepend=-1) > 0
    writer.numbers(Kind.SETTING, [down, up])
    writer.numbers(Kind.CORRECTIONS, np.bincount(blocks, minlength=len(classes)), classes)
    writer.numbers(
        Kind.GAP, np.where(first, places, np.diff(places, prepend=0) - 1), classes[blocks]
    )
    writer.numbers(Kind.LEVEL, 2 * (multiples - 1) + (large < 0))
    decoded[blocks, places + 1] += multiples * sizes


def _typical(errors: Array, step: int) -> int:
    """Return the mean of the errors that one step corrects. The rest take a multiple of it."""
    near = errors[errors < 2 * step]
    return round(near.mean()) if len(near) else step * 3 // 2


def read(reader: Reader, decoded: Array, classes: Array) -> None:
    """Add the stream's corrections to `decoded`."""
    down, up = reader.numbers(Kind.SETTING, 2, MAX_VALUE)
    counts = reader.numbers(Kind.CORRECTIONS, len(classes), 63, classes)
    owners = np.repeat(classes, counts)
    passed = np.cumsum(np.append(0, reader.numbers(Kind.GAP, len(owners), 62, owners) + 1))
    places = passed[1:] - np.repeat(passed[np.cumsum(counts) - counts], counts)
    if (places > 63).any():
        raise damaged("a correction lies outside its block")
    levels = reader.numbers(Kind.LEVEL, len(places), _MAX_LEVEL)
    amounts = ((levels >> 1) + 1) * np.where(levels & 1, -down, up)
    if (np.abs(amounts) > 3 * MAX_VALUE).any():
        raise damaged("a correction is larger than any error")
    decoded[np.repeat(np.arange(len(classes)), counts), places] += amounts
