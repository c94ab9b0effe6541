"""Data augmentation: makes photographs resemble other sources, for general-purpose networks."""

import numpy as np

from vqcore import Array

_UNCHANGED_PROBABILITY = 0.35
_COMMON_PROBABILITY = 0.3
_RARE_PROBABILITY = 0.08
_LOG2_PHOTONS = (-4, 4)
_HOT_PIXEL_FRACTION = 0.005
_LOG2_GAIN = (-3, 5)
_LOG2_NOISE = (-3, 2)


def augment(samples: Array, rng: np.random.Generator) -> Array:
    """Return samples (height, width, bands) unchanged, or with random blur, noise and bit depth."""
    if rng.random() < _UNCHANGED_PROBABILITY:
        return samples
    intensity = samples.astype(np.float64) - samples.min()
    if rng.random() < _COMMON_PROBABILITY:
        intensity = intensity[..., rng.permutation(intensity.shape[2])]
    if rng.random() < _COMMON_PROBABILITY:
        intensity = _blurred(intensity, rng.uniform(0.1, 0.35))
    if rng.random() < _RARE_PROBABILITY:
        photons = (intensity + 1) / (intensity.mean() + 1) * 2 ** rng.uniform(*_LOG2_PHOTONS)
        return rng.poisson(photons).astype(np.uint16)
    if rng.random() < _RARE_PROBABILITY:
        intensity = np.where(
            rng.random(intensity.shape) < _HOT_PIXEL_FRACTION, intensity.max(), intensity
        )
    gain = 2 ** rng.uniform(*_LOG2_GAIN)
    # The noise fills the gaps that the gain would leave between the photograph's values.
    intensity = intensity + _noise(intensity, rng) * max(2 ** rng.uniform(*_LOG2_NOISE), gain / 40)
    if rng.random() < _COMMON_PROBABILITY:
        # Many cameras and formats keep less detail of colour than of brightness.
        grey = intensity.mean(axis=2, keepdims=True)
        intensity = grey + _blurred(_blurred(intensity - grey, 0.25), 0.25)
    if rng.random() < _COMMON_PROBABILITY:
        intensity = intensity.clip(
            *np.quantile(intensity, [rng.uniform(0, 0.2), rng.uniform(0.8, 1)])
        )
    return np.rint((intensity - intensity.min()) * gain).clip(0, 2**16 - 1).astype(np.uint16)


def _noise(intensity: Array, rng: np.random.Generator) -> Array:
    """Return noise that may be correlated in space or across bands, and grow with intensity."""
    noise: Array = rng.standard_normal(intensity.shape)
    if rng.random() < _COMMON_PROBABILITY:
        noise = noise / 2 + rng.standard_normal((*intensity.shape[:2], 1))
    if rng.random() < _COMMON_PROBABILITY:
        noise = 2 * _blurred(noise, rng.uniform(0.1, 0.3))
    if rng.random() < _COMMON_PROBABILITY:
        noise = noise * np.sqrt((intensity + 1) / (intensity.mean() + 1))
    return noise


def _blurred(intensity: Array, weight: float) -> Array:
    """Apply the filter (weight, 1 - 2 × weight, weight) vertically and then horizontally."""
    for _ in range(2):
        padded = np.concatenate([intensity[:1], intensity, intensity[-1:]])
        intensity = (weight * (padded[:-2] + padded[2:]) + (1 - 2 * weight) * intensity).swapaxes(
            0, 1
        )
    return intensity
