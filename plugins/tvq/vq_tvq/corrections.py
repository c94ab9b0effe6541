"""The paper's error reduction: the largest errors that VQ left get a correction each."""

from typing import NamedTuple

import numpy as np

from vqcore import Array

from .layout import MAX_VALUE, Settings
from .payload import Kind, Reader, Writer, damaged

# In steps: where a correction saves more than the ten bits or so that it costs.
_THRESHOLD = 1.15
_MAX_LEVEL = 4 * MAX_VALUE - 1


class _Corrections(NamedTuple):
    """Which errors are corrected, by block and then by place, and by how much."""

    blocks: Array
    places: Array  # 0 is the first AC coefficient
    multiples: Array  # of `down` for a negative error, and of `up` for a positive one
    down: int
    up: int


def write(
    writer: Writer,
    coefficients: Array,
    decoded: Array,
    classes: Array,
    settings: Settings,
    count: int | None = None,
) -> None:
    """Add the corrections to the stream, and to `decoded`. `count` is the paper's E."""
    errors = coefficients[:, 1:] - decoded[:, 1:]
    chosen = _above_threshold(errors, settings.step) if count is None else _largest(errors, count)
    blocks, places, multiples, down, up = chosen
    negative, first = errors[blocks, places] < 0, np.diff(blocks, prepend=-1) > 0
    writer.numbers(Kind.SETTING, [down, up])
    writer.numbers(Kind.CORRECTIONS, np.bincount(blocks, minlength=len(classes)), classes)
    writer.numbers(
        Kind.GAP, np.where(first, places, np.diff(places, prepend=0) - 1), classes[blocks]
    )
    writer.numbers(Kind.LEVEL, 2 * (multiples - 1) + negative)
    decoded[blocks, places + 1] += multiples * np.where(negative, -down, up)


def _largest(errors: Array, count: int) -> _Corrections:
    """Choose as the paper does: the `count` largest errors, with one value for each sign."""
    order = np.argsort(-np.abs(errors), axis=None, kind="stable")
    chosen = np.sort(order[: min(count, int(np.count_nonzero(errors)))])
    blocks, places = np.divmod(chosen, errors.shape[1])
    large = errors[blocks, places]
    down, up = (
        min(round(part.mean()), MAX_VALUE) if len(part) else 0
        for part in (-large[large < 0], large[large > 0])
    )
    return _Corrections(blocks, places, np.ones(len(chosen), np.int64), down, up)


def _above_threshold(errors: Array, step: int) -> _Corrections:
    """Choose every error that is worth its bits, with the multiple of a value that fits it."""
    blocks, places = np.nonzero(np.abs(errors) > _THRESHOLD * step)
    large = errors[blocks, places].astype(np.int64)
    down, up = (_typical(part, step) for part in (-large[large < 0], large[large > 0]))
    multiples = np.maximum(np.rint(large / np.where(large < 0, -down, up)), 1).astype(np.int64)
    return _Corrections(blocks, places, multiples, down, up)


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
