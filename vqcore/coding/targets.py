"""Meets a `bpp` or `psnr` target with any codec, by searching its quality."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import OptionError, TargetError
from ..format.modes import WIDE_TYPES

_SAMPLES_AT_ONCE = 1 << 20
_MAX_REFINEMENTS = 12
_FINEST_QUALITY = 0.01
_SIZE_TOLERANCE = 0.003
_DB_TOLERANCE = 0.01


def psnr(original: Array, decoded: Array) -> float:
    """Return the peak signal-to-noise ratio in dB over all bands. Equal images give inf.

    The peak is the range of the original's type. For floats and 32-bit integers it is the range of
    the original's values, without NaN, infinities and fill values.
    """
    return psnr_where(np.asarray(original), np.asarray(decoded), None)


def psnr_where(original: Array, decoded: Array, mask: Array | None) -> float:
    """Return the PSNR of the pixels where `mask` is not zero, or of all if it is None."""
    if original.shape != decoded.shape:
        raise OptionError(f"cannot compare shapes {original.shape} and {decoded.shape}")
    if original.dtype != bool and original.dtype.name in WIDE_TYPES and original.size:
        from .wide.errors import psnr_in_range  # Most processes never need it.

        return psnr_in_range(original, decoded)
    peak = {"uint16": 65535, "int16": 65535, "bool": 1}.get(original.dtype.name, 255)
    error, samples = 0.0, 0
    step = max(_SAMPLES_AT_ONCE // max(math.prod(original.shape[1:]), 1), 1)
    for top in range(0, len(original), step):
        strip = slice(top, top + step)
        rows = original[strip].astype(np.float64) - decoded[strip]
        if mask is not None:
            rows = rows[mask[strip] != 0]
        error, samples = error + float(np.square(rows, out=rows).sum()), samples + rows.size
    return 10 * math.log10(peak**2 * samples / error) if error else math.inf


class _Trial(NamedTuple):
    quality: float
    data: bytes
    margin: float
    """How far inside the target the file is; negative where it misses."""


def fit_bpp(encode: Callable[[float], bytes], bpp: float, pixels: int) -> bytes:
    """Return the best file of at most `bpp` bits a pixel that `encode(quality)` gives."""
    ceiling = max(bpp * pixels / 8, 1e-9)
    best = _search(encode, lambda data: math.log(ceiling / len(data)), 0, _SIZE_TOLERANCE)
    if best.margin < 0:
        nearest = math.ceil(len(best.data) * 8e4 / pixels) / 1e4
        raise TargetError(f"bpp={bpp:g} is out of reach: the nearest is {nearest} bpp", nearest)
    return best.data


def fit_psnr(
    encoders: Sequence[Callable[[float], bytes]], measure: Callable[[bytes], float], floor: float
) -> bytes:
    """Return the smallest file whose `measure` is at least `floor`.

    Each of `encoders` takes a quality. The first one that can reach the floor is used.
    """

    def margin(data: bytes) -> float:
        return min(measure(data) - floor, 50)

    best = _search(encoders[0], margin, 100, _DB_TOLERANCE)
    for encode in encoders[1:]:
        if best.margin < 0:
            top = _Trial(100, data := encode(100), margin(data))
            found = top if top.margin < 0 else _search(encode, margin, 100, _DB_TOLERANCE)
            best = max(best, found, key=lambda each: each.margin)
    if best.margin < 0:
        nearest = math.floor((floor + best.margin) * 100) / 100
        raise TargetError(f"psnr={floor:g} is out of reach: the nearest is {nearest} dB", nearest)
    return best.data


def _search(
    encode: Callable[[float], bytes], margin: Callable[[bytes], float], safe: int, tolerance: float
) -> _Trial:
    """Find the trial that meets the target by the smallest margin.

    `safe` is the end of the quality scale that is most likely to meet it. A margin of at most
    `tolerance` ends the search.
    """

    def attempt(quality: float) -> _Trial:
        data = encode(quality)
        return _Trial(quality, data, margin(data))

    last = attempt(50)
    end = 100 - safe if last.margin >= 0 else safe
    for quality in (50 + (end - 50) * 0.6, end):
        trial = attempt(quality)
        if (trial.margin >= 0) != (last.margin >= 0):
            met, missed = sorted((trial, last), key=lambda each: -each.margin)
            return _refine(attempt, met, missed, tolerance)
        last = trial
    return last


def _refine(
    attempt: Callable[[float], _Trial], met: _Trial, missed: _Trial, tolerance: float
) -> _Trial:
    best = met
    for turn in range(_MAX_REFINEMENTS):
        if best.margin <= tolerance or abs(met.quality - missed.quality) < _FINEST_QUALITY:
            break
        # Interpolation converges quickly if size is smooth in quality. Every third step bisects
        # instead, for a codec whose size moves in steps.
        share = (
            0.5 if turn % 3 == 2 else (met.margin - tolerance / 2) / (met.margin - missed.margin)
        )
        trial = attempt(met.quality + min(max(share, 0.03), 0.97) * (missed.quality - met.quality))
        if trial.margin < 0:
            missed = trial
        else:
            met = trial
            best = min(best, trial, key=lambda each: each.margin)
    return best
