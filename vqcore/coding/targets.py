"""Meets a `bpp` or `psnr` target with any codec, by searching its quality."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import OptionError, TargetError

_SAMPLES_AT_ONCE = 1 << 20
_MAX_REFINEMENTS = 12
_FINEST_QUALITY = 0.01
_CLOSE_IN_SIZE = 0.003
_CLOSE_IN_DB = 0.01


def psnr(original: Array, decoded: Array) -> float:
    """Return the peak signal-to-noise ratio in dB over all bands. Equal pictures give inf.

    The peak is the range of the original's type.
    """
    return psnr_where(np.asarray(original), np.asarray(decoded), None)


def psnr_where(original: Array, decoded: Array, counts: Array | None) -> float:
    """Return the PSNR of the pixels at which the plane `counts` is not zero, or else of all."""
    if original.shape != decoded.shape:
        raise OptionError(f"cannot compare shapes {original.shape} and {decoded.shape}")
    peak = {"uint16": 65535, "int16": 65535, "bool": 1}.get(original.dtype.name, 255)
    error, samples = 0.0, 0
    step = max(_SAMPLES_AT_ONCE // max(math.prod(original.shape[1:]), 1), 1)
    for top in range(0, len(original), step):
        strip = slice(top, top + step)
        rows = original[strip].astype(np.float64) - decoded[strip]
        if counts is not None:
            rows = rows[counts[strip] != 0]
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
    best = _search(encode, lambda data: math.log(ceiling / len(data)), 0, _CLOSE_IN_SIZE)
    if best.margin < 0:
        nearest = math.ceil(len(best.data) * 8e4 / pixels) / 1e4
        raise TargetError(f"bpp={bpp:g} is out of reach: the nearest is {nearest} bpp", nearest)
    return best.data


def fit_psnr(
    ways: Sequence[Callable[[float], bytes]], measure: Callable[[bytes], float], floor: float
) -> bytes:
    """Return the smallest file whose `measure` is at least `floor`, from the first way that can.

    Each of `ways` encodes at a quality.
    """

    def margin(data: bytes) -> float:
        return min(measure(data) - floor, 50)

    best = _search(ways[0], margin, 100, _CLOSE_IN_DB)
    for encode in ways[1:]:
        if best.margin < 0:
            top = _Trial(100, data := encode(100), margin(data))
            found = top if top.margin < 0 else _search(encode, margin, 100, _CLOSE_IN_DB)
            best = max(best, found, key=lambda each: each.margin)
    if best.margin < 0:
        nearest = math.floor((floor + best.margin) * 100) / 100
        raise TargetError(f"psnr={floor:g} is out of reach: the nearest is {nearest} dB", nearest)
    return best.data


def _search(
    encode: Callable[[float], bytes], margin: Callable[[bytes], float], safe: int, close: float
) -> _Trial:
    """Find the trial that meets the target most narrowly. Quality `safe` is likeliest to."""

    def attempt(quality: float) -> _Trial:
        data = encode(quality)
        return _Trial(quality, data, margin(data))

    last = attempt(50)
    end = 100 - safe if last.margin >= 0 else safe
    for quality in (50 + (end - 50) * 0.6, end):
        trial = attempt(quality)
        if (trial.margin >= 0) != (last.margin >= 0):
            met, missed = sorted((trial, last), key=lambda each: -each.margin)
            return _narrow(attempt, met, missed, close)
        last = trial
    return last


def _narrow(
    attempt: Callable[[float], _Trial], met: _Trial, missed: _Trial, close: float
) -> _Trial:
    best = met
    for turn in range(_MAX_REFINEMENTS):
        if best.margin <= close or abs(met.quality - missed.quality) < _FINEST_QUALITY:
            break
        # Interpolation is quick on a smooth codec; halving copes with one that moves in steps.
        share = 0.5 if turn % 3 == 2 else (met.margin - close / 2) / (met.margin - missed.margin)
        trial = attempt(met.quality + min(max(share, 0.03), 0.97) * (missed.quality - met.quality))
        if trial.margin < 0:
            missed = trial
        else:
            met = trial
            best = min(best, trial, key=lambda each: each.margin)
    return best
