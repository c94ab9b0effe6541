"""The paper's error reduction: corrects the largest errors that remain after VQ, one by one."""

from typing import NamedTuple

import numpy as np

from vqcore import Array

from .layout import MAX_VALUE, TVQHeader
from .payload import SyntaxElement, TVQStreamReader, TVQStreamWriter, damaged

# An error above this many quantizer steps is worth the ten or so bits that its correction costs.
_THRESHOLD = 1.15
_MAX_LEVEL = 4 * MAX_VALUE - 1


class _ErrorCorrections(NamedTuple):
    """The corrected coefficients, ordered by block and then by position, and their corrections."""

    blocks: Array
    positions: Array
    """Zigzag positions, where 0 is the first AC coefficient."""
    multiples: Array
    """Each correction, as a multiple of `down` if it is negative and of `up` if it is positive."""
    down: int
    up: int


def write(
    writer: TVQStreamWriter,
    coefficients: Array,
    decoded: Array,
    classes: Array,
    header: TVQHeader,
    count: int | None = None,
) -> None:
    """Write the corrections, and apply them to `decoded`. `count` is the paper's E."""
    errors = coefficients[:, 1:] - decoded[:, 1:]
    chosen = _above_threshold(errors, header.step) if count is None else _largest(errors, count)
    blocks, positions, multiples, down, up = chosen
    negative, first = errors[blocks, positions] < 0, np.diff(blocks, prepend=-1) > 0
    writer.numbers(SyntaxElement.SETTING, [down, up])
    writer.numbers(SyntaxElement.CORRECTIONS, np.bincount(blocks, minlength=len(classes)), classes)
    writer.numbers(
        SyntaxElement.GAP,
        np.where(first, positions, np.diff(positions, prepend=0) - 1),
        classes[blocks],
    )
    writer.numbers(SyntaxElement.LEVEL, 2 * (multiples - 1) + negative)
    decoded[blocks, positions + 1] += multiples * np.where(negative, -down, up)


def _largest(errors: Array, count: int) -> _ErrorCorrections:
    """Choose as the paper does: the `count` largest errors, with one value for each sign."""
    order = np.argsort(-np.abs(errors), axis=None, kind="stable")
    chosen = np.sort(order[: min(count, int(np.count_nonzero(errors)))])
    blocks, positions = np.divmod(chosen, errors.shape[1])
    large = errors[blocks, positions]
    down, up = (
        min(round(part.mean()), MAX_VALUE) if len(part) else 0
        for part in (-large[large < 0], large[large > 0])
    )
    return _ErrorCorrections(blocks, positions, np.ones(len(chosen), np.int64), down, up)


def _above_threshold(errors: Array, step: int) -> _ErrorCorrections:
    """Choose every error that is worth its bits, with the nearest multiple of `down` or `up`."""
    blocks, positions = np.nonzero(np.abs(errors) > _THRESHOLD * step)
    large = errors[blocks, positions].astype(np.int64)
    down, up = (_correcting_value(part, step) for part in (-large[large < 0], large[large > 0]))
    multiples = np.maximum(np.rint(large / np.where(large < 0, -down, up)), 1).astype(np.int64)
    return _ErrorCorrections(blocks, positions, multiples, down, up)


def _correcting_value(errors: Array, step: int) -> int:
    """Return the correcting value for one sign: the mean of the errors below two steps.

    Larger errors are corrected by a multiple of that value.
    """
    near = errors[errors < 2 * step]
    return round(near.mean()) if len(near) else step * 3 // 2


def read(reader: TVQStreamReader, decoded: Array, classes: Array) -> None:
    """Read the corrections from the stream, and apply them to `decoded`."""
    down, up = reader.numbers(SyntaxElement.SETTING, 2, MAX_VALUE)
    counts = reader.numbers(SyntaxElement.CORRECTIONS, len(classes), 63, classes)
    contexts = np.repeat(classes, counts)
    gap_sums = np.cumsum(
        np.append(0, reader.numbers(SyntaxElement.GAP, len(contexts), 62, contexts) + 1)
    )
    positions = gap_sums[1:] - np.repeat(gap_sums[np.cumsum(counts) - counts], counts)
    if (positions > 63).any():
        raise damaged("a correction lies outside its block")
    levels = reader.numbers(SyntaxElement.LEVEL, len(positions), _MAX_LEVEL)
    amounts = ((levels >> 1) + 1) * np.where(levels & 1, -down, up)
    if (np.abs(amounts) > 3 * MAX_VALUE).any():
        raise damaged("a correction is larger than any error")
    decoded[np.repeat(np.arange(len(classes)), counts), positions] += amounts
