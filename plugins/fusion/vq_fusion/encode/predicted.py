"""Encodes a frame as motion from the previous one, plus a residual that is coded like an image."""

import numpy as np

from vqcore import Array, Context

from .. import layout as L
from ..decode.compensation import MID_GREY, predict
from ..decode.motion import MotionField
from . import image, motion_search, motion_writer
from .tuning import EncodingPlan

_NOISE_IN_SQUARED_STEPS = 0.5
# What moves is soon replaced, while later frames go on copying the rest. So a residual gets a
# coarser step and a higher lambda, by these factors for each tune. The eye allows less of that.
_STEP_FACTORS = {L.PSNR: 2.0, L.VISUAL: 1.4}
_LAMBDA_FACTORS = {L.PSNR: 1.5, L.VISUAL: 1.2}


def encode(pixels: Array, plan: EncodingPlan, context: Context) -> bytes:
    """Return the payload of grey or RGB pixels. `plan` is what they would get as a still image."""
    assert context.previous is not None
    pixels, previous = np.atleast_3d(pixels, context.previous)
    # A caller that does not know the source gets exact copies only of what was decoded exactly.
    source = previous if context.previous_source is None else np.atleast_3d(context.previous_source)
    field = _motion_field(pixels, previous, source, plan)
    overlapped = _overlap_helps(pixels, previous, field)
    # Where the source has only moved, the previous frame's error is not coded a second time.
    needs_residual = _differs(predict(source, field, overlapped), pixels, field)
    has_residual = _any_in_squares(needs_residual, L.BLOCKS_ACROSS)
    field.regions[(field.regions == L.CODED_MOTION) & ~has_residual] = L.COPIED_MOTION
    _give_blocks_their_kinds(field)
    residual = pixels.astype(np.int16) - predict(previous, field, overlapped)
    residual *= _for_each_pixel(needs_residual, L.MOTION_BLOCK, pixels)
    # A region without prediction is cheapest as an unbroken image, even across its still blocks.
    is_intra = _for_each_pixel(field.regions == L.INTRA, L.REGION, pixels)
    np.subtract(pixels, MID_GREY, out=residual, where=is_intra, dtype=np.int16)
    plan, stream = _residual_plan(plan, field, overlapped), motion_writer.write(field)
    return image.encode(residual, plan, context.model, context.max_threads, stream)


def _motion_field(pixels: Array, previous: Array, source: Array, plan: EncodingPlan) -> MotionField:
    """Mark the blocks whose source has not changed as still, and search the others' vectors."""
    field = MotionField.empty(*pixels.shape[:2])
    field.kinds[_differs(source, pixels, field)] = L.CODED_MOTION
    if field.kinds.any():
        step = plan.header.step / (1 << L.STEP_BITS) * _STEP_FACTORS[plan.header.tune]
        # In the orthonormal planes of colour, an error in grey counts in all three bands.
        bands = pixels.shape[2] if plan.header.tune == L.PSNR else 1
        noise = _NOISE_IN_SQUARED_STEPS * step**2 / bands
        motion_search.search(_grey(pixels), _grey(previous), field, noise)
    _give_blocks_their_kinds(field)
    return field


def _give_blocks_their_kinds(field: MotionField) -> None:
    """Give each block that is not still the kind of its region."""
    kinds = field.regions.repeat(L.BLOCKS_ACROSS, 0).repeat(L.BLOCKS_ACROSS, 1)
    np.copyto(field.kinds, kinds, where=field.kinds != L.STILL)


def _overlap_helps(pixels: Array, previous: Array, field: MotionField) -> bool:
    """Overlapping suits natural motion, and blurs the edges of sprites and windows."""
    wanted, before = _grey(pixels).astype(np.int16)[..., None], _grey(previous)
    plain, overlapped = (
        np.abs(wanted - predict(before, field, each)).sum() for each in (False, True)
    )
    return bool(overlapped < plain)


def _residual_plan(plan: EncodingPlan, field: MotionField, overlapped: bool) -> EncodingPlan:
    """Adapt a still image's plan. Residuals are halved to fit the planes, and so is the step."""
    header, moving = plan.header, np.count_nonzero(field.kinds == L.CODED_MOTION)
    share = moving / max(int(moving + np.count_nonzero(field.kinds == L.INTRA)), 1)
    # New content keeps the quality of a still image. So do frames near lossless quality.
    power = share * float(np.interp(plan.quality, (95, 100), (1, 0)))
    step = round(header.step * _STEP_FACTORS[header.tune] ** power / 2)
    rd_lambda = plan.effort.rd_lambda * _LAMBDA_FACTORS[header.tune] ** power
    # Detail in a residual masks nothing. Left uncoded, it would trail behind whatever has moved.
    emphasis = round(header.emphasis_strength * (1 - share))
    header = header._replace(step=max(step, L.MIN_STEP), emphasis_strength=emphasis)
    return plan._replace(
        header=header._replace(predicted=True, overlapped=overlapped),
        effort=plan.effort._replace(rd_lambda=rd_lambda),
        visual_strength=plan.visual_strength * (1 - share),
        skipped=field.without_residual(),
    )


def _grey(pixels: Array) -> Array:
    if pixels.shape[2] == 1:
        return pixels[..., 0]
    green = pixels[..., 1].astype(np.uint16)
    return ((2 * green + pixels[..., 0] + pixels[..., 2] + 2) >> 2).astype(np.uint8)


def _differs(one: Array, other: Array, field: MotionField) -> Array:
    """Tell for each block whether two frames differ. Blocks past an edge follow the last."""
    padding = [(0, -side % L.MOTION_BLOCK) for side in one.shape[:2]]
    blocks = _any_in_squares(np.pad(one != other, [*padding, (0, 0)]), L.MOTION_BLOCK)
    return np.pad(
        blocks, [(0, extra) for extra in np.subtract(field.kinds.shape, blocks.shape)], "edge"
    )


def _any_in_squares(flags: Array, side: int) -> Array:
    rows, columns = len(flags) // side, flags.shape[1] // side
    return np.any(np.any(flags.reshape(rows, side, columns, -1), axis=1), axis=-1)


def _for_each_pixel(squares: Array, side: int, pixels: Array) -> Array:
    return squares.repeat(side, 0).repeat(side, 1)[: len(pixels), : pixels.shape[1], None]
