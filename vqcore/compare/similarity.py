"""The perceptual metrics MS-SSIM and SSIMULACRA 2.

They are implemented here because the lightweight libraries differ from the reference
implementations, even on large images. docs/compare.md has the figures.
"""

import math

import numpy as np

from ..arrays import Array

# Wang, Simoncelli and Bovik, "Multi-scale structural similarity for image quality assessment".
MS_SSIM_MIN_SIDE = 176
"""The 11-pixel window must fit in the smallest of the five scales."""
_MS_SSIM_EXPONENTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)
_MS_SSIM_C1, _MS_SSIM_C2 = (0.01 * 255) ** 2, (0.03 * 255) ** 2
_BELL = [math.exp(-(distance**2) / (2 * 1.5**2)) for distance in range(6)]
_GAUSSIAN = tuple(tap / (2 * sum(_BELL) - _BELL[0]) for tap in _BELL)

# The constants of Jon Sneyers's SSIMULACRA 2, version 2.1, as in libjxl.
SSIMULACRA2_MIN_SIDE = 8
_SSIMULACRA2_SCALES = 6
_SSIMULACRA2_C2 = 0.0009
# The impulse response of libjxl's recursive Gaussian with sigma 1.5, from the centre outward.
_RECURSIVE_GAUSSIAN = (0.264621105, 0.212928592, 0.109335373, 0.036011115, 0.009414368)
_OPSIN_MIXES = ((0.30, 0.622, 0.078), (0.23, 0.692, 0.078), (0.24342269, 0.20476744, 0.55180987))
_OPSIN_BIAS = 0.0037930733
# Each row weights the means of the SSIM error, added edges and lost edges, and then their 4-norms.
_WEIGHTS = (
    # X, from the finest scale to the coarsest
    (0, 0.0007376607, 0, 0, 0.0007793482, 0),
    (0, 0.0004371156, 0, 1.104173, 0.0006628483, 0.0001523163),
    (0, 0.001640644, 0, 1.842246, 11.44117, 0),
    (0.0007989109, 0.0001768164, 0, 1.878759, 10.94907, 0),
    (0.0007289347, 0.9677937, 0, 0.0001400342, 0.9981767, 0.0003194976),
    (0.0004550992, 0, 0, 0.001364877, 0, 0),
    # Y
    (0, 0, 0, 7.46689, 0, 17.44583),
    (0.0006235602, 0, 0, 6.683678, 0.0003772441, 1.02789),
    (225.2052, 0, 0, 19.21324, 0.001140152, 0.001237756),
    (176.3932, 0, 0, 24.43301, 0.285208, 0.0004485437),
    (0, 0, 0, 34.77906, 44.83563, 0),
    (0, 0, 0, 0, 0, 0),
    # B minus Y
    (0, 0.0008680557, 0, 0, 0, 0),
    (0, 0.0005313192, 0, 0.0001653381, 0, 0),
    (0, 0, 0, 0.0004179172, 0.001729083, 0),
    (0.002082701, 0, 0, 8.826983, 23.19243, 0),
    (95.10805, 0.9863978, 0.9834383, 0.001228641, 171.2667, 0.9807859),
    (0, 0, 0, 0.0005130065, 0, 0.0001085406),
)
# These map the weighted sum to the score: a factor, a cubic (highest power first) and an exponent.
_FACTOR, _EXPONENT = 0.9562382617, 0.6276336468
_CUBIC = (6.248496626e-5, -0.02088452118, 2.326765643, 0)

# A strip of this many samples stays in the processor's cache while it is filtered.
_STRIP = 1 << 15


def ms_ssim(original: Array, decoded: Array) -> float:
    """Return the MS-SSIM of two 8-bit planes, from 0 to 1."""
    first, second, product = original.astype(float), decoded.astype(float), 1.0
    for scale, exponent in enumerate(_MS_SSIM_EXPONENTS, 1):
        means = _filter(first, _GAUSSIAN), _filter(second, _GAUSSIAN)
        similarity = _structure(first, second, means, _GAUSSIAN, _MS_SSIM_C2)
        if scale == len(_MS_SSIM_EXPONENTS):
            power = means[0] ** 2 + means[1] ** 2
            similarity *= (2 * means[0] * means[1] + _MS_SSIM_C1) / (power + _MS_SSIM_C1)
        # Anticorrelated images give a negative mean, whose fractional power is not real.
        product *= max(float(similarity.mean()), 0) ** exponent
        first, second = _halve(first), _halve(second)
    return product


def ssimulacra2(original: Array, decoded: Array) -> float:
    """Return the SSIMULACRA 2 of two 8-bit sRGB images (height, width, 3), which is up to 100."""
    first, second = _linear(original), _linear(decoded)
    scales = _scale_count(min(original.shape[:2]))
    total = 0.0
    for scale in range(scales):
        for band, planes in enumerate(zip(_xyb(first), _xyb(second), strict=True)):
            # With fewer than six scales this picks other bands' rows, as the reference does.
            total += _weighted_errors(*planes, _WEIGHTS[band * scales + scale])
        first, second = _halve(first), _halve(second)
    error = float(np.polyval(_CUBIC, total * _FACTOR))
    return 100 - 10 * error**_EXPONENT


def _scale_count(side: int) -> int:
    """Count the scales. A scale of the minimum size is still halved, so the last can be smaller."""
    count = 1
    while count < _SSIMULACRA2_SCALES and side >= SSIMULACRA2_MIN_SIDE:
        count, side = count + 1, (side + 1) // 2
    return count


def _linear(pixels: Array) -> Array:
    """Return sRGB pixels as planes of linear light, (3, height, width)."""
    levels = np.arange(256) / 255
    light = np.where(levels <= 0.04045, levels / 12.92, ((levels + 0.055) / 1.055) ** 2.4)
    return light.astype(np.float32)[np.ascontiguousarray(pixels.transpose(2, 0, 1))]


def _xyb(linear: Array) -> tuple[Array, Array, Array]:
    """Return the planes X, Y and B minus Y of JPEG XL's colour space, scaled to about 0 to 1."""
    red, green, blue = linear
    long, medium, short = (
        np.cbrt(r * red + g * green + b * blue + _OPSIN_BIAS) - math.cbrt(_OPSIN_BIAS)
        for r, g, b in _OPSIN_MIXES
    )
    x, y = (long - medium) / 2, (long + medium) / 2
    return 14 * x + 0.42, y + 0.01, short - y + 0.55


def _weighted_errors(first: Array, second: Array, weights: tuple[float, ...]) -> float:
    """Return the contribution of one plane at one scale to the SSIMULACRA 2 error."""
    # The reference's blur pads the plane with zeros.
    padded = [np.pad(plane, len(_RECURSIVE_GAUSSIAN) - 1) for plane in (first, second)]
    means = _filter(padded[0], _RECURSIVE_GAUSSIAN), _filter(padded[1], _RECURSIVE_GAUSSIAN)
    edge_change = (1 + np.abs(second - means[1])) / (1 + np.abs(first - means[0])) - 1
    total = _weighted_norms(edge_change, *weights[1::3])
    total += _weighted_norms(-edge_change, *weights[2::3])
    if any(weights[0::3]):
        structure = _structure(padded[0], padded[1], means, _RECURSIVE_GAUSSIAN, _SSIMULACRA2_C2)
        total += _weighted_norms(1 - (1 - (means[0] - means[1]) ** 2) * structure, *weights[0::3])
    return total


def _weighted_norms(errors: Array, mean_weight: float, norm_weight: float) -> float:
    """Weigh the mean and the 4-norm of the positive part of a map of errors."""
    positive = np.maximum(errors, 0)
    fourth_powers = np.square(np.square(positive))
    return float(mean_weight * positive.mean() + norm_weight * fourth_powers.mean() ** 0.25)


def _structure(
    first: Array, second: Array, means: tuple[Array, Array], taps: tuple[float, ...], c2: float
) -> Array:
    """Return SSIM's map of contrast and structure, (2 cov + c2) / (var1 + var2 + c2).

    The map is computed from the variance of the difference, which has less rounding error than the
    covariance.
    """
    variances = _filter(first**2 + second**2, taps) - (means[0] ** 2 + means[1] ** 2)
    of_difference = _filter((first - second) ** 2, taps) - (means[0] - means[1]) ** 2
    return 1 - of_difference / (variances + c2)


def _filter(plane: Array, taps: tuple[float, ...]) -> Array:
    """Apply a symmetric separable filter, without padding. `taps` run from the centre outward."""
    margin = 2 * (len(taps) - 1)
    rows = max(_STRIP // plane.shape[1], margin)
    strips = (plane[top : top + rows + margin] for top in range(0, len(plane) - margin, rows))
    return np.concatenate([_filter_down(_filter_down(strip, taps).T, taps).T for strip in strips])


def _filter_down(plane: Array, taps: tuple[float, ...]) -> Array:
    radius = len(taps) - 1
    height = len(plane) - 2 * radius
    total = taps[0] * plane[radius:][:height]
    for distance, tap in enumerate(taps[1:], 1):
        total += tap * (plane[radius - distance :][:height] + plane[radius + distance :][:height])
    return total


def _halve(planes: Array) -> Array:
    """Average 2x2 blocks along the last two axes. An odd side repeats its last pixel."""
    *others, height, width = planes.shape
    even = np.pad(planes, [(0, 0)] * len(others) + [(0, height % 2), (0, width % 2)], "edge")
    rows = even[..., 0::2, :] + even[..., 1::2, :]
    return (rows[..., 0::2] + rows[..., 1::2]) / 4
