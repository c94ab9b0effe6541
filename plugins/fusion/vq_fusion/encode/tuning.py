"""Turns the options `quality`, `tune` and `effort` into quantizer steps and search parameters."""

import math
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model

from .. import layout as L
from ..decode import loading
from ..header import PayloadHeader
from . import faint_detail, step_offsets
from .tables import RD_LAMBDA


class SearchEffort(NamedTuple):
    """The thresholds and weights that set how thorough the search is."""

    # A class is pruned if it is predicted to cost this many bits more than the likeliest class.
    class_prune_bits: float
    split_prune_bits: float  # the same threshold, for splits
    shortlist_size: int  # how many classes get a full estimate
    trellis_trials: int  # how many classes may go through the trellis
    trial_margin: float  # by what fraction an estimate may exceed the best cost and still be tried
    slope_trials: int
    # A split is not tried if the block as a leaf takes fewer bits than `min_split_bits` plus
    # `split_flag_weight` times the bits of that split's flags.
    min_split_bits: float
    split_flag_weight: float
    # The parts of a split that are still to be searched are assumed to cost at least this fraction
    # of their equal share of the best cost, so that a split is abandoned sooner.
    budget_reserve: float
    max_matches: int  # how many links of a hash chain block copy follows
    min_last_value: float = 1.0  # a block's last level must code a value above this many steps
    min_level_cost: float = 1.3  # the assumed least cost of a level, for stopping the trellis early
    rd_lambda: float = RD_LAMBDA
    block_penalty: float = 0.5  # bits charged to each block for the time that it takes to decode
    # How many times the best split is searched again, for a whole region and for its largest parts:
    # see `search`.
    retries: tuple[int, int] = (0, 0)
    side_info_weight: float = 1.0  # the weight of the bits of splits and classes; lower in training
    palettes: bool = True


EFFORTS = {
    1: SearchEffort(2.0, 0.8, 2, 1, 0.0, 1, 7, 1.0, 0.6, 4),
    2: SearchEffort(3.0, 1.6, 3, 2, 0.1, 1, 5, 0.7, 0.5, 8),
    3: SearchEffort(4.0, 2.5, 4, 3, 0.15, 1, 4, 0.5, 0.5, 16),
    4: SearchEffort(5.0, 3.5, 5, 4, 0.15, 1, 3, 0.3, 0.5, 24),
    5: SearchEffort(8.0, 4.5, 11, 6, 0.22, 2, 2.5, 0.3, 0.35, 32, 0.8, rd_lambda=0.36),
    6: SearchEffort(8.5, 6.0, 14, 8, 0.25, 2, 1, 0.2, 0.25, 48, 0.8, 1.1, 0.36),
    7: SearchEffort(9.0, 7.0, 16, 10, 0.3, 3, 0, 0.1, 0.2, 64, 0.75, 0.9, 0.36, block_penalty=0.2),
    8: SearchEffort(8.5, 6.0, 14, 8, 0.25, 3, 1, 0.2, 0.25, 128, 0.8, 1.1, 0.36, 0.1, (1, 1)),
    9: SearchEffort(9.0, 7.0, 16, 10, 0.3, 3, 0, 0.1, 0.25, 256, 0.7, 0.9, 0.36, 0.0, (2, 2)),
}

_DEFAULT_EFFORT = 5
_VISUAL_PENALTY_FACTOR = 4
_LIGHT_EFFORTS = {4: 5, 5: 7, 6: 7}
_LIGHT_VISUAL_PENALTY = 6.0


def effort_of(number: int, visual: bool, light: bool = False) -> SearchEffort:
    """Return the search parameters for an effort, adjusted for the tune.

    The visual tune tries fewer classes at the default effort, because near ties between classes
    look alike. It also favours larger blocks, which look almost as good and decode faster.
    The light model favours them more, and its few classes leave time for a wider search.
    """
    if light:
        effort = EFFORTS[_LIGHT_EFFORTS.get(number, number)]
        return effort._replace(block_penalty=_LIGHT_VISUAL_PENALTY) if visual else effort
    effort = EFFORTS[number]
    if visual and number == _DEFAULT_EFFORT:
        effort = effort._replace(class_prune_bits=6.5, shortlist_size=7, trellis_trials=4)
    return (
        effort._replace(block_penalty=effort.block_penalty * _VISUAL_PENALTY_FACTOR)
        if visual
        else effort
    )


class EncodingPlan(NamedTuple):
    """Everything that is decided before the search starts."""

    header: PayloadHeader
    offsets: Array  # uint8 (rows, columns): the offset of each region's step
    effort: SearchEffort
    quality: float
    visual_strength: float  # from 0 to 1: how strongly the visual tuning applies
    texture: float = 0  # the strength of synthetic texture
    skipped: Array | None = None  # in a predicted frame, which regions have no residual

    @property
    def masking(self) -> float:
        """The exponent with which detail lowers the weight of distortion: see `masking`."""
        return _FINE_MASKING * self.visual_strength


# The steps, in grey levels, at these qualities. Other steps are interpolated geometrically.
_QUALITIES = (0, 10, 25, 50, 75, 90, 100)
_STEPS = {L.PSNR: (155, 46, 23, 12, 7.7, 4.1, 0.9), L.VISUAL: (100, 25, 12, 6.8, 4.7, 2.55, 0.5)}
# In colour, an error in one plane of the orthonormal transform is an error in all three bands.
_COLOUR_STEP = 0.75
# These are for the step of the default quality, and grow with the natural log of the step.
_EMPHASIS_STRENGTH, _EMPHASIS_GROWTH = 8.3, 2.4
_MASKING, _MASKING_GROWTH = 0.155, 0.03
_FINE_MASKING = 0.46
_RETENTION_STEP, _RETENTION_LAMBDA = 1.08, 0.69
_TEXTURE_FADE = (92, 100)  # the qualities between which synthetic texture fades out
_ROTATION_SAMPLES = 1 << 14
_SAMPLED_ROWS = 200
_SHARP_EDGE = 16  # grey levels
_SCREEN_SHARE = 0.03


def plan(
    pixels: Array, quality: float, visual: bool, effort: SearchEffort, model: Model
) -> EncodingPlan:
    """Return the plan for grey or RGB pixels."""
    tune, pixels = L.VISUAL if visual else L.PSNR, np.atleast_3d(pixels)
    step = math.exp(np.interp(quality, _QUALITIES, np.log(_STEPS[tune])))
    if pixels.shape[2] > 1 and not visual:
        step *= _COLOUR_STEP
    # The visual tuning fades out near lossless quality, where every error should be small.
    visual_strength = float(np.interp(quality, (88, 100), (1, 0))) if visual else 0
    coarseness = math.log(step / faint_detail.DEFAULT_STEP)
    emphasis = _EMPHASIS_STRENGTH + _EMPHASIS_GROWTH * coarseness
    masking = _MASKING + _MASKING_GROWTH * coarseness
    offsets = step_offsets.choose(pixels, step, masking, visual_strength)
    to_rgb = np.array(model.prepared(loading.colour_matrix, tune))
    rotation = _chroma_rotation(pixels, to_rgb) if pixels.shape[2] > 1 else ()
    adaptive_step = bool((offsets != L.NO_OFFSET).any())
    header = PayloadHeader(
        round(step * (1 << L.STEP_BITS)),
        tune,
        adaptive_step,
        round(emphasis * visual_strength),
        *rotation,
    )
    if model.prepared(loading.version_of) > 1:
        has_filter = model.prepared(loading.load_filter, tune).contents["lengths"].any()
        header = header._replace(screen=_is_screen_content(pixels), unfiltered=not has_filter)
    return EncodingPlan(header, offsets, effort, quality, visual_strength)


def with_detail_retention(base: EncodingPlan) -> EncodingPlan:
    """Return a visual plan with a coarser step and a lower lambda, for about the same size.

    Fewer small levels are then dropped, so hair and other faint detail keep more contrast. Training
    does not use this, because the probabilities would adapt to the lower lambda and undo part of
    the effect.
    """
    step = round(base.header.step * _RETENTION_STEP**base.visual_strength)
    rd_lambda = base.effort.rd_lambda * _RETENTION_LAMBDA**base.visual_strength
    return base._replace(
        header=base.header._replace(step=step), effort=base.effort._replace(rd_lambda=rd_lambda)
    )


def with_texture(base: EncodingPlan, strength: float) -> EncodingPlan:
    """Return a plan that adds synthetic texture, unless the image is screen content."""
    strength *= 0 if base.header.screen else float(np.interp(base.quality, _TEXTURE_FADE, (1, 0)))
    return base._replace(header=base.header._replace(textured=strength > 0), texture=strength)


def _is_screen_content(pixels: Array) -> bool:
    """Tell whether enough of an image's sharp edges have a run of one flat colour beside them.

    That is common in text and diagrams, and very rare in photographs.
    """
    rows = pixels[:: max(1, len(pixels) // _SAMPLED_ROWS), :, pixels.shape[2] // 2]
    jumps = np.abs(np.diff(rows.astype(np.int16)))
    sharp, flat = jumps[:, 2:] >= _SHARP_EDGE, (jumps[:, :-2] == 0) & (jumps[:, 1:-1] == 0)
    return bool((sharp & flat).sum() > _SCREEN_SHARE * sharp.sum())


def _chroma_rotation(pixels: Array, to_rgb: Array) -> tuple[int, int]:
    """Return the cosine and sine that put most of the chroma detail in the first chroma plane."""
    skip = max(1, math.isqrt(pixels.shape[0] * pixels.shape[1] // _ROTATION_SAMPLES))
    one, other = pixels[2::skip, 2::skip], pixels[:-2:skip, :-2:skip]
    detail = (one.astype(np.float32) - other).reshape(-1, 3)
    _, first, second = np.einsum("pb,nb->pn", np.linalg.pinv(to_rgb / (1 << L.COLOUR_BITS)), detail)
    # Strong edges are weighted down, because bits grow more slowly than energy.
    weights = 1 / (np.hypot(first, second) + 4)
    angle = math.atan2(
        (2 * first * second * weights).sum(), ((first**2 - second**2) * weights).sum()
    )
    return round(64 * math.cos(angle / 2)), round(64 * math.sin(angle / 2))
