"""Decides how much of the lost detail to replace by noise, and with which spectrum.

Noise can stand in for what was lost if that was spread evenly, as grain and pores are. An error
that is gathered in a few cells belongs to an edge, and noise there would only look dirty.
Amplitudes and steps are in grey levels.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from vqcore import Array

from .. import layout as L
from .. import texture_codebook
from ..decode.texture import AMPLITUDES
from .residual_moments import ResidualMoments

_CELLS_IN_SQUARE = L.TEXTURE_SQUARE // L.CELL
# The share of the lost amplitude that is replaced. The noise does not match the original pixel by
# pixel, so the share falls as these powers of the loss in steps, of the step, and of the contrast.
_GAIN, _LOSS_POWER, _STEP_POWER, _CONTRAST_POWER = 0.8, -0.24, -0.35, -0.27
_TYPICAL_LOSS, _TYPICAL_STEP, _MAX_BOOST = 0.6, 5.3, 1.35
_UNEVENNESS_SCALE = 0.78
_NEGLIGIBLE_ENERGY = 0.025
# Rounding a clean gradient to 8 bits leaves an energy of 1/12. Grain has to be well above that.
_MIN_GRAIN_ENERGY = 0.6
_ENERGY_FLOOR, _CONTRAST_FLOOR = 0.1, 0.3
# A tile gets no texture if its noise would be this faint beside the decoded contrast, or if its
# errors are this uneven or cover so small a share of it, as in a drawing.
_MIN_VISIBILITY, _MAX_UNEVENNESS, _MIN_SHARE = 0.04, 0.365, 0.04
# How many levels a square may be off, to save bits. It grows with the log of the step.
_TOLERANCE, _TOLERANCE_GROWTH = 0.95, 1.0


class TextureTargets(NamedTuple):
    """The arguments of `texture_writer.write_texture`."""

    levels: Array
    distances: Array
    tolerance: float


def choose(moments: ResidualMoments, step: float, strength: float) -> TextureTargets:
    """Return the texture for a tile. `step` is the image's step."""
    amplitudes = amplitudes_of(moments, step)
    levels = 1 + 2 * np.log2(strength * amplitudes * (256 / AMPLITUDES[1]) + 1e-3)
    tolerance = _TOLERANCE + _TOLERANCE_GROWTH * max(math.log(step / _TYPICAL_STEP), 0)
    if not _is_worthwhile(moments, step, amplitudes, levels > tolerance):
        levels = levels[:0]
    spectra = spectra_of(moments, amplitudes)
    distances = np.square(spectra[:, :, None] - _codeword_spectra()).sum(axis=-1)
    return TextureTargets(levels.astype(np.float32), distances.astype(np.float32), tolerance)


def amplitudes_of(moments: ResidualMoments, step: float) -> Array:
    """Return the amplitude of noise that suits each square."""
    # Rounding a coefficient adds error but loses no energy, and so needs nothing in its place.
    lost_share = _square_means(moments.lost_gradient) / (
        _square_means(moments.error_gradient) + 1e-3
    )
    energy = _square_means(moments.covariances[0]) * lost_share.clip(0, 1)
    lost = np.sqrt(np.maximum(energy - _NEGLIGIBLE_ENERGY, 0))
    gain = _GAIN * np.minimum((lost / (step * _TYPICAL_LOSS) + 1e-3) ** _LOSS_POWER, _MAX_BOOST)
    gain *= (step / _TYPICAL_STEP) ** _STEP_POWER
    log_contrast = _square_means(np.log(_contrast_in_steps(moments.contrast) + _CONTRAST_FLOOR))
    unevenness = _unevenness(moments) / _UNEVENNESS_SCALE
    return lost * gain * np.exp(_CONTRAST_POWER * log_contrast - unevenness**2)


def _is_worthwhile(moments: ResidualMoments, step: float, amplitudes: Array, is_on: Array) -> bool:
    """Tell whether the squares that would get noise gain enough from it, on average."""
    has_grain = is_on & (_square_means(moments.covariances[0]) > _MIN_GRAIN_ENERGY)
    if has_grain.mean() < _MIN_SHARE:
        return False
    contrast = step * _contrast_in_steps(_square_means(moments.contrast))
    visibility = (amplitudes / (contrast + 1))[is_on].mean()
    unevenness = _unevenness(moments)[has_grain].mean()
    return visibility > _MIN_VISIBILITY and unevenness < _MAX_UNEVENNESS


def _unevenness(moments: ResidualMoments) -> Array:
    """Return the log of the arithmetic over the geometric mean of each square's cell energies."""
    energies = moments.covariances[0] + _ENERGY_FLOOR
    return np.log(_square_means(energies)) - _square_means(np.log(energies))


def _contrast_in_steps(contrast_classes: Array) -> Array:
    """Return the typical difference between nearby pixels in cells of these classes."""
    return np.exp2(contrast_classes.astype(np.float32) / 2 - 3.08)


def spectra_of(moments: ResidualMoments, amplitudes: Array) -> Array:
    """Return the error's autocorrelation in each region, as (rows, columns, lags).

    It stands for the spectrum. Squares count by the amplitude that they will get.
    """
    covariances = _square_means(moments.covariances)
    weighted = _means(covariances * (amplitudes / (covariances[0] + 1e-3)), 2)
    return np.moveaxis(weighted[1:] / (weighted[0] + 1e-6), 0, -1)


@functools.cache
def _codeword_spectra() -> Array:
    """Return the autocorrelation of the noise that each codeword's filter makes."""
    reach, filters = texture_codebook.REACH, texture_codebook.filters()
    padded = np.pad(filters, ((0, 0), (reach, reach), (reach, reach)))
    lags = ((0, 0), *texture_codebook.LAGS)
    products = np.stack([(padded * np.roll(padded, lag, (1, 2))).sum(axis=(1, 2)) for lag in lags])
    return (products[1:] / products[0]).T.astype(np.float32)


def _square_means(cells: Array) -> Array:
    return _means(cells, _CELLS_IN_SQUARE)


def _means(values: Array, side: int) -> Array:
    """Average groups of `side` by `side` entries on the last two axes."""
    rows = functools.reduce(np.add, (values[..., start::side, :] for start in range(side)))
    sums = functools.reduce(np.add, (rows[..., start::side] for start in range(side)))
    return sums / np.float32(side * side)
