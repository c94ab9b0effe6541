"""The encoder's choices for a predicted tile: its shift, its copied blocks and its methods."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit.simd import wide

from .. import levels
from ..levels import Levels
from ..tile import TileOptions
from . import blocks, least_squares, motion, packing
from .blocks import References
from .coding import Tools
from .packing import INSIDE, MARGIN, PIXEL_BITS, BandGroup
from .palette import MAX_COLOURS
from .planes import NO_HOLE
from .regression import BandRange
from .tile import PreviousFrame, TileHeader, full_range, groups_of

_REGRESSION_FROM_EFFORT = 2
"""Effort 1 promises fast decoding, and the regression is the slowest method."""
_ALL_METHODS_FROM_EFFORT = 8
_SAMPLED_BLOCKS = 128
_MIN_COPIED_PIXELS, _MIN_COPIED_SHARE = 128, 1 / 16
# Thresholds on the fraction of coded pixels that equal a neighbour in space or time. The one for a
# single band is higher, because many of its pixels match by chance.
_FLAT_GREY, _FLAT_COLOUR, _TOO_FLAT_TO_PREDICT = 0.6, 0.3, 0.97
_MOSTLY_UNCHANGED = 0.75
_MIN_CODED_SHARE_TO_PRIME_ALL = 1 / 32
_MIN_HOLE_SHARE, _MIN_CLIPPED_SHARE = 0.001, 0.005
_MIN_HOLE_STEP_RATIO = 6
_MIN_PAIR_STEP_RATIO = 16


class Survey(NamedTuple):
    """How a tile relates to the previous frame."""

    shift: tuple[int, int]
    modes: Array
    repeated: float
    """The fraction of the coded pixels that equal the reference, or the pixel left or above."""
    has_few_colours: bool
    is_mostly_unchanged: bool
    """Whether the reference has most of the tile's detail, so that coding it alone cannot win."""


def survey(tile: Array, source: PreviousFrame) -> Survey:
    """Compare a tile with the pixels from which the previous frame was coded."""
    first, *others = packing.groups_of(tile.shape[2], PIXEL_BITS // source.depth, source.depth)
    pixels, references = packing.packed(tile, first), source.references((0, 0))
    moved = packing.packed(references.still, first)
    shift = motion.find_shift(pixels, moved, first.depth * (first.bands - 1))
    if any(shift):
        references = source.references(shift)
        moved = packing.packed(references.moved, first)
    modes, counts = _choose_modes(tile, references), np.zeros((2, 2, 2), np.int64)
    _count_repeats(pixels, moved, modes, counts)
    for group in others:
        _count_repeats(
            packing.packed(tile, group), packing.packed(references.moved, group), modes, counts
        )
    coded, detail = counts[0], counts[:, 0]
    return Survey(
        shift,
        modes,
        float(1 - coded[0, 0] / max(coded.sum(), 1)),
        _has_few_colours(pixels[INSIDE], modes),
        bool(detail.sum() - detail[0, 0] > _MOSTLY_UNCHANGED * detail.sum()),
    )


def _choose_modes(tile: Array, references: References) -> Array:
    """Return the blocks' modes. A few copies, which may be chance, do not repay a map of them."""
    height, width = tile.shape[:2]
    blocks.choose_modes(tile, references, modes := blocks.all_coded(height, width))
    rows, columns = np.nonzero(modes)
    heights, widths = (
        np.minimum(side - places * blocks.SIDE, blocks.SIDE)
        for side, places in ((height, rows), (width, columns))
    )
    if (heights * widths).sum() < min(_MIN_COPIED_PIXELS, _MIN_COPIED_SHARE * height * width):
        modes[...] = blocks.CODED
    return modes


@kernel
def _count_repeats(pixels: Array, moved: Array, modes: Array, counts: Array) -> None:
    """Count the pixels by whether each is copied, equals left or above, and equals `moved`."""
    for y in range(MARGIN, len(pixels) - MARGIN):
        row = modes[(y - MARGIN) >> blocks.SIDE_BITS]
        for x in range(MARGIN, pixels.shape[1] - MARGIN):
            pixel, is_copied = pixels[y, x], row[(x - MARGIN) >> blocks.SIDE_BITS] != blocks.CODED
            is_flat = pixel == pixels[y, x - 1] or pixel == pixels[y - 1, x]
            if not (is_copied and is_flat):
                counts[wide(is_copied), wide(is_flat), wide(pixel == moved[y, x])] += 1


def _has_few_colours(pixels: Array, modes: Array) -> bool:
    """Tell whether a palette suits the coded blocks, judged by a sample of them."""
    rows, columns = np.nonzero(modes == blocks.CODED)
    step, within = len(rows) // _SAMPLED_BLOCKS + 1, np.arange(blocks.SIDE)
    y, x = (
        np.minimum(places[::step, None] * blocks.SIDE + within, side - 1)
        for places, side in zip((rows, columns), pixels.shape, strict=True)
    )
    sampled = pixels[y[:, :, None], x[:, None, :]]
    return len(np.unique(sampled)) <= min(MAX_COLOURS, min(sampled.size, pixels.size) // 3)


def trials(
    tile: Array, depth: int, found: Survey, request: TileOptions
) -> Iterator[tuple[Array, TileHeader]]:
    """Yield the samples and the header of each way to code the tile that may be the best."""
    effort, max_error, zero, is_indexed = request
    tools = Tools.SHIFT * any(found.shift) | Tools.BLOCKS * bool(found.modes.any())
    plain = TileHeader(Tools(tools), shift=found.shift)
    if found.modes.all():
        yield tile, plain
        return
    by_candidates, by_regression = _likely_methods(tile, found, effort, is_indexed)
    typed = tile.astype(np.uint8) if depth == 8 else tile
    chosen = _choose_levels(typed, max_error, zero) if by_regression or max_error else None
    indices, indexed = tile, plain
    if chosen is not None:
        indices = levels.to_indices(tile, chosen).astype(np.uint16)
        indexed = plain._replace(tools=plain.tools | Tools.LEVELS, levels=chosen)
    if by_candidates:
        samples, header = (indices, indexed) if max_error else (tile, plain)
        primes_all = (found.modes == blocks.CODED).mean() >= _MIN_CODED_SHARE_TO_PRIME_ALL
        yield samples, header._replace(tools=header.tools | Tools.PRIME_ALL * bool(primes_all))
    if by_regression:
        yield indices, _for_regression(indexed, indices, depth, effort)
    if by_regression and not max_error and _has_halves(tile):
        yield (
            tile,
            _for_regression(plain._replace(tools=plain.tools | Tools.PAIRS), tile, depth, effort),
        )


def _choose_levels(tile: Array, max_error: int, zero: int) -> list[Levels] | None:
    """Choose levels, but list no values merely to close the gap beside a hole, which has a flag."""
    chosen = levels.choose(tile, max_error, zero) or []
    for band, each in enumerate(chosen):
        samples = tile[..., band]
        if each.kept is not None and (hole := _find_hole(samples)) != NO_HOLE:
            rest = levels.band_levels(samples[samples != hole], max_error, zero)
            if rest.kept is None and rest.step == each.step:
                chosen[band] = each._replace(kept=None)
    return chosen if levels.are_useful(chosen) else None


def _likely_methods(tile: Array, found: Survey, effort: int, is_indexed: bool) -> tuple[bool, bool]:
    """Tell whether to try the candidates, and whether to try the regression."""
    if effort >= _ALL_METHODS_FROM_EFFORT:
        return True, True
    is_grey = tile.shape[2] == 1
    is_flat = found.repeated > (_FLAT_GREY if is_grey else _FLAT_COLOUR)
    has_palette = is_indexed or (found.has_few_colours and tile.shape[2] >= 3)
    is_smooth = found.repeated < _TOO_FLAT_TO_PREDICT and not (has_palette and is_flat)
    by_regression = is_smooth and effort >= _REGRESSION_FROM_EFFORT
    has_copies = found.is_mostly_unchanged or bool(found.modes.any())
    return is_flat or has_palette or (has_copies and not by_regression), by_regression


def _has_halves(tile: Array) -> bool:
    """Tell whether the first two bands look like the high and the low half of wider numbers."""
    if tile.shape[2] % 2 or tile.shape[1] < 2:
        return False
    steps = np.abs(np.diff(tile[:: len(tile) // 16 + 1, :, :2].astype(np.int32), axis=1))
    high, low = np.quantile(steps, 0.75, axis=(0, 1))
    return bool(low > _MIN_PAIR_STEP_RATIO * high)


def _for_regression(header: TileHeader, tile: Array, depth: int, effort: int) -> TileHeader:
    size = min((effort - 1) * least_squares.LANES, least_squares.MAX_SIZE)
    header = header._replace(tools=header.tools | Tools.REGRESSION, fit_size=size)
    groups = groups_of(header, tile.shape[2], depth)
    return header._replace(
        ranges=tuple(_range_of(tile, each, full_range(header, each)) for each in groups)
    )


def _range_of(tile: Array, group: BandGroup, full: BandRange) -> BandRange:
    """Find a group's hole, and narrow its range if many samples lie at one of its ends."""
    samples = packing.packed(tile, group)[INSIDE]
    hole = _find_hole(samples)
    values = samples if hole == NO_HOLE else samples[samples != hole]
    low, high = int(values.min()), int(values.max())
    clipped = sum(np.count_nonzero(values == end) for end in {low, high} - {full.low, full.high})
    is_clipped = clipped > max(_MIN_CLIPPED_SHARE * values.size, 16)
    return BandRange(low, high, hole) if is_clipped else full._replace(hole=hole)


def _find_hole(samples: Array) -> int:
    """Return the least or the greatest value, if it is common and far from its neighbours."""
    ends = {int(samples.min()), int(samples.max())}
    for count, end in sorted(
        ((np.count_nonzero(samples == end), end) for end in ends), reverse=True
    ):
        if not max(_MIN_HOLE_SHARE * samples.size, 2) < count < samples.size:
            continue
        is_hole, line = (samples == end).ravel(), samples.ravel().astype(np.int64)
        steps, holes = np.abs(np.diff(line)), is_hole[1:].astype(np.uint8) + is_hole[:-1]
        inland = steps[holes == 0]
        if inland.size and np.median(steps[holes == 1]) > _MIN_HOLE_STEP_RATIO * (
            inland.mean() + 0.5
        ):
            return end
    return NO_HOLE
