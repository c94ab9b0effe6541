"""Turns photographs into stand-ins for other sources, for networks that are to suit any picture."""

import numpy as np

from vqcore import Array

_CHANCE_UNCHANGED = 0.35
_CHANCE_OF_EACH = 0.3
_CHANCE_OF_RARE = 0.08
_OCTAVES_OF_PHOTONS = (-4, 4)
_SHARE_OF_FAULTS = 0.005
_OCTAVES_OF_GAIN = (-3, 5)
_OCTAVES_OF_NOISE = (-3, 2)


def varied(samples: Array, rng: np.random.Generator) -> Array:
    """Return samples (height, width, bands) as they are, or with other optics, noise and depth."""
    if rng.random() < _CHANCE_UNCHANGED:
        return samples
    light = samples.astype(np.float64) - samples.min()
    if rng.random() < _CHANCE_OF_EACH:
        light = light[..., rng.permutation(light.shape[2])]
    if rng.random() < _CHANCE_OF_EACH:
        light = _blurred(light, rng.uniform(0.1, 0.35))
    if rng.random() < _CHANCE_OF_RARE:
        photons = (light + 1) / (light.mean() + 1) * 2 ** rng.uniform(*_OCTAVES_OF_PHOTONS)
        return rng.poisson(photons).astype(np.uint16)
    if rng.random() < _CHANCE_OF_RARE:
        light = np.where(rng.random(light.shape) < _SHARE_OF_FAULTS, light.max(), light)
    gain = 2 ** rng.uniform(*_OCTAVES_OF_GAIN)
    # The noise hides the gaps that a gain leaves between the photograph's levels.
    light = light + _noise(light, rng) * max(2 ** rng.uniform(*_OCTAVES_OF_NOISE), gain / 40)
    if rng.random() < _CHANCE_OF_EACH:
        # Many cameras and formats keep less detail of colour than of brightness.
        grey = light.mean(axis=2, keepdims=True)
        light = grey + _blurred(_blurred(light - grey, 0.25), 0.25)
    if rng.random() < _CHANCE_OF_EACH:
        light = light.clip(*np.quantile(light, [rng.uniform(0, 0.2), rng.uniform(0.8, 1)]))
    return np.rint((light - light.min()) * gain).clip(0, 2**16 - 1).astype(np.uint16)


def _noise(light: Array, rng: np.random.Generator) -> Array:
    """Return noise that may be shared by neighbours or by bands, and may grow with the light."""
    noise: Array = rng.standard_normal(light.shape)
    if rng.random() < _CHANCE_OF_EACH:
        noise = noise / 2 + rng.standard_normal((*light.shape[:2], 1))
    if rng.random() < _CHANCE_OF_EACH:
        noise = 2 * _blurred(noise, rng.uniform(0.1, 0.3))
    if rng.random() < _CHANCE_OF_EACH:
        noise = noise * np.sqrt((light + 1) / (light.mean() + 1))
    return noise


def _blurred(light: Array, share: float) -> Array:
    """Give each sample a `share` of both its neighbours, down and then across."""
    for _ in range(2):
        padded = np.concatenate([light[:1], light, light[-1:]])
        light = (share * (padded[:-2] + padded[2:]) + (1 - 2 * share) * light).swapaxes(0, 1)
    return light
