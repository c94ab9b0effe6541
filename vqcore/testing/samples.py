"""The checks of a codec's declared sample types, and of its bound on the error."""

import itertools

import numpy as np

from ..arrays import Array
from ..coding.decoder import Decoder
from ..coding.encoder import encode
from ..coding.layers import can_code
from ..format.limits import MAX_BANDS
from ..format.modes import BANDS, CATEGORICAL_MODES, PILLOW_LAYOUTS, SAMPLE_TYPES
from ..plugin.codec import Codec
from .cases import bands, mode_of_case, photo
from .outcomes import NotApplicable, require, trying

_SHAPES = ((1, 1), (9, 7), (7, 9, 1), (5, 6, 2), (6, 5, 3), (1, 17, 5), (2, 1, MAX_BANDS))
_BOUNDS = (0, 1, 7, 300)


def plain_bands(codec: Codec) -> None:
    """Each declared type round-trips with 1 to 256 bands, and with values at its range's ends."""
    if not codec.sample_types:
        raise NotApplicable("it takes no plain bands")
    for dtype, shape in itertools.product(codec.sample_types, _SHAPES):
        for name, pixels in (
            ("a photograph", bands(dtype, shape)),
            ("ends", _extreme_noise(dtype, shape)),
        ):
            with trying(f"{name} as {dtype} {shape}"):
                _check_round_trip(codec, pixels, BANDS, 0 if codec.exact else None)


def error_bound(codec: Codec) -> None:
    """No sample is off by more than `max_error`, even at the ends of its range."""
    if not codec.bounds_error:
        raise NotApplicable("it promises no bound")
    modes = [
        mode
        for mode, layout in PILLOW_LAYOUTS.items()
        if mode not in CATEGORICAL_MODES and can_code(codec, mode, layout.dtype)
    ]
    types = [dtype for dtype in SAMPLE_TYPES if dtype in codec.sample_types]
    for case, bound in itertools.product([*modes, *types], _BOUNDS):
        smooth = photo(case, 24, 40)
        for pixels in (smooth, _extreme_noise(smooth.dtype.name, smooth.shape)):
            with trying(f"{case} with max_error={bound}"):
                _check_round_trip(codec, pixels, mode_of_case(case), bound, max_error=bound)


def _extreme_noise(dtype: str, shape: tuple[int, ...]) -> Array:
    """Return noise of the values at and near both ends of a type's range."""
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    values = np.array([low, low + 1, low + 3, high - 3, high - 1, high], dtype)
    return np.random.default_rng(0).choice(values, shape)


def _check_round_trip(
    codec: Codec, pixels: Array, mode: str, allowed_error: int | None, **options: int
) -> None:
    decoder = Decoder.open(encode(pixels, mode=mode, codec=codec.name, **options))
    require(decoder.header.codec == codec.name, "the version that it writes does not take that")
    decoded = decoder.pixels()
    worst = np.abs(decoded.astype(np.int32) - pixels).max()
    require(allowed_error is None or worst <= allowed_error, f"a sample is off by {worst}")
    height, width = pixels.shape[:2]
    corner = decoder.pixels(box=(width // 2, height // 2, width, height))
    require(np.array_equal(corner, decoded[height // 2 :, width // 2 :]), "a box is not the crop")
