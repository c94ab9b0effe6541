"""From quality, tune and effort to the steps and the search that serve them."""

import math
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import kernel

from .. import layout as L
from ..decode import loading
from ..decode.arithmetic import ceil_div
from ..settings import Settings
from .tables import PRICE


class Effort(NamedTuple):
    """How far the search goes."""

    rarest: float  # classes that the hints put this many bits behind the likeliest are passed over
    doubt: float  # and so are cuts
    finalists: int  # how many classes get a full estimate
    trials: int  # how many classes may go through the trellis
    margin: float  # and how much worse than the best their estimates may be
    slope_trials: int
    split_bits: float  # a block that takes fewer bits than this is not cut
    patience: float  # nor one that takes under this many times the bits of the flags, on top
    haste: float  # parts yet to be searched are taken to cost this much of their share
    matches: int  # how many places a cell's hash may lead to
    faint: float = 1.0  # a block does not end on a value of fewer steps than this
    least_cost: float = 1.3  # the trellis gives up early by assuming that any level costs this
    bit_price: float = PRICE
    toll: float = 0.5  # the bits that each block is charged for the time that it takes to decode
    # How often the best cut is searched again, of a region and of its large parts: see `search`.
    retries: tuple[int, int] = (0, 0)
    thrift: float = 1.0  # what part of their bits cuts and classes are charged: less, in training
    palettes: bool = True


EFFORTS = {
    1: Effort(2.0, 0.8, 2, 1, 0.0, 1, 7, 1.0, 0.6, 4),
    2: Effort(3.0, 1.6, 3, 2, 0.1, 1, 5, 0.7, 0.5, 8),
    3: Effort(4.0, 2.5, 4, 3, 0.15, 1, 4, 0.5, 0.5, 16),
    4: Effort(5.0, 3.5, 5, 4, 0.15, 1, 3, 0.3, 0.5, 24),
    5: Effort(8.0, 4.5, 11, 6, 0.22, 2, 2.5, 0.3, 0.35, 32, 0.8, bit_price=0.36),
    6: Effort(8.5, 6.0, 14, 8, 0.25, 2, 1, 0.2, 0.25, 48, 0.8, 1.1, 0.36),
    7: Effort(9.0, 7.0, 16, 10, 0.3, 3, 0, 0.1, 0.2, 64, 0.75, 0.9, 0.36, toll=0.2),
    8: Effort(8.5, 6.0, 14, 8, 0.25, 3, 1, 0.2, 0.25, 128, 0.8, 1.1, 0.36, 0.1, (1, 1)),
    9: Effort(9.0, 7.0, 16, 10, 0.3, 3, 0, 0.1, 0.25, 256, 0.7, 0.9, 0.36, 0.0, (2, 2)),
}

_DEFAULT_EFFORT = 5
_TOLL_FOR_THE_EYE = 4


def effort_of(number: int, visual: bool) -> Effort:
    """Return an effort as it suits the tune.

    The eye cannot tell close calls between classes apart, and loses little to larger blocks, which
    are quicker to decode.
    """
    effort = EFFORTS[number]
    if visual and number == _DEFAULT_EFFORT:
        effort = effort._replace(rarest=6.5, finalists=7, trials=4)
    return effort._replace(toll=effort.toll * _TOLL_FOR_THE_EYE) if visual else effort


class Plan(NamedTuple):
    """All that is settled before the search starts."""

    settings: Settings
    offsets: Array  # uint8 (rows, columns): of each region's step
    effort: Effort
    hiding: float  # from 0 to 1: how much of the tuning for the eye applies

    @property
    def masking(self) -> float:
        """The power of detail by which errors count less: see `masking`."""
        return _FINE_MASKING * self.hiding


# Steps in grey levels at some qualities. Between them the step falls geometrically.
_QUALITIES = (0, 10, 25, 50, 75, 90, 100)
_STEPS = {L.PSNR: (155, 46, 23, 12, 7.7, 4.1, 0.9), L.VISUAL: (106, 29, 13.5, 7.2, 4.7, 2.55, 0.5)}
# In colour, an error in one plane of the orthonormal transform is an error in all three bands.
_COLOUR_STEP = 0.75
_SOFTNESS = 8
_MASKING, _FINE_MASKING = 0.125, 0.4
_TEXTURE_STEP, _TEXTURE_PRICE = 1.065, 0.8
_TYPICAL = 8  # of a region's sixteen variances, in rising order
_SAMPLES_FOR_TURN = 1 << 14
_ROWS_TO_LOOK_AT = 200
_SHARP = 16  # grey levels
_DRAWN_SHARE = 0.03


def plan(pixels: Array, quality: float, visual: bool, effort: Effort, model: Model) -> Plan:
    """Return the plan for grey or RGB pixels."""
    tune, pixels = L.VISUAL if visual else L.PSNR, np.atleast_3d(pixels)
    step = math.exp(np.interp(quality, _QUALITIES, np.log(_STEPS[tune])))
    if pixels.shape[2] > 1 and not visual:
        step *= _COLOUR_STEP
    # Near lossless there is nothing left to hide, and every error should be small.
    hiding = float(np.interp(quality, (88, 100), (1, 0))) if visual else 0
    offsets = _offsets(pixels, _MASKING * hiding)
    to_rgb = np.array(model.prepared(loading.colour_matrix, tune))
    turn = _turn(pixels, to_rgb) if pixels.shape[2] > 1 else ()
    varied = bool((offsets != L.NO_OFFSET).any())
    settings = Settings(
        round(step * (1 << L.STEP_BITS)), tune, varied, round(_SOFTNESS * hiding), *turn
    )
    screen = model.prepared(loading.version_of) > 1 and _looks_drawn(pixels)
    return Plan(settings._replace(screen=screen), offsets, effort, hiding)


def with_more_texture(usual: Plan) -> Plan:
    """Return a plan for the eye with a coarser step and cheaper bits, which takes about as many.

    Fewer small levels are then dropped, so hair and other faint textures keep more contrast.
    Training leaves this out, or the probabilities would follow the price and undo part of it.
    """
    step = round(usual.settings.step * _TEXTURE_STEP**usual.hiding)
    price = usual.effort.bit_price * _TEXTURE_PRICE**usual.hiding
    return usual._replace(
        settings=usual.settings._replace(step=step), effort=usual.effort._replace(bit_price=price)
    )


def _looks_drawn(pixels: Array) -> bool:
    """Tell whether enough of a picture's sharp edges have one flat colour beside them.

    Those of text and diagrams do, and those of photographs hardly ever.
    """
    rows = pixels[:: max(1, len(pixels) // _ROWS_TO_LOOK_AT), :, pixels.shape[2] // 2]
    jumps = np.abs(np.diff(rows.astype(np.int16)))
    sharp, flat = jumps[:, 2:] >= _SHARP, (jumps[:, :-2] == 0) & (jumps[:, 1:-1] == 0)
    return bool((sharp & flat).sum() > _DRAWN_SHARE * sharp.sum())


def _turn(pixels: Array, to_rgb: Array) -> tuple[int, int]:
    """Return the cosine and sine that put most of the chroma detail in the first chroma plane."""
    skip = max(1, math.isqrt(pixels.shape[0] * pixels.shape[1] // _SAMPLES_FOR_TURN))
    one, other = pixels[2::skip, 2::skip], pixels[:-2:skip, :-2:skip]
    detail = (one.astype(np.float32) - other).reshape(-1, 3)
    _, first, second = np.einsum("pb,nb->pn", np.linalg.pinv(to_rgb / (1 << L.COLOUR_BITS)), detail)
    # Strong edges count for less than their energy, as they do in bits.
    weights = 1 / (np.hypot(first, second) + 4)
    angle = math.atan2(
        (2 * first * second * weights).sum(), ((first**2 - second**2) * weights).sum()
    )
    return round(64 * math.cos(angle / 2)), round(64 * math.sin(angle / 2))


def _offsets(pixels: Array, masking: float) -> Array:
    """Return each region's offset: coarser where texture hides errors, finer where it is smooth."""
    rows, columns = (ceil_div(side, L.REGION) for side in pixels.shape[:2])
    if not masking:
        return np.full((rows, columns), L.NO_OFFSET, np.uint8)
    variances = np.empty((rows, columns, 16), np.float32)
    # Only the band that is read is copied, so the kernel sees one type whatever the picture's.
    _block_variances(np.array(pixels[..., pixels.shape[2] // 2], order="C"), variances)
    typical = np.partition(variances, _TYPICAL, axis=2)[..., _TYPICAL]
    offsets = 4 * masking * (np.log2(typical + 4) - 5.9)
    return np.rint(offsets + L.NO_OFFSET).clip(0, L.OFFSET_MASK).astype(np.uint8)


@kernel(fastmath=True)
def _block_variances(pixels: Array, out: Array) -> None:
    """Find the variance of each region's sixteen 8x8 blocks, repeating the picture's edges."""
    height, width = pixels.shape
    for top in range(0, out.shape[0] * L.REGION, 8):
        for left in range(0, out.shape[1] * L.REGION, 8):
            total = squares = 0.0
            for y in range(top, top + 8):
                for x in range(left, left + 8):
                    value = float(pixels[min(y, height - 1), min(x, width - 1)])
                    total += value
                    squares += value * value
            block = 4 * (top // 8 % 4) + left // 8 % 4
            out[top // L.REGION, left // L.REGION, block] = squares / 64 - (total / 64) ** 2
