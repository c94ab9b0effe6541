"""Shrinks the frames of an image to fit a square."""

import numpy as np
from PIL import Image

from ..arrays import Array
from ..coding.label_maps import is_label_map
from ..coding.previews import nearest_samples
from ..coding.stills import Still
from ..plugin.file_format import Edit, FileContents
from .editing import correct_metadata
from .frames import AnyFrame

_FILTER = Image.Resampling.LANCZOS


class Shrinker:
    """Fits each frame of one image into a square. Making it corrects the metadata in `contents`."""

    def __init__(self, contents: FileContents, first: AnyFrame, side: int) -> None:
        width, height = first.size
        scale = side / max(width, height)
        self.size = max(round(width * scale), 1), max(round(height * scale), 1)
        # A filter would invent labels, and mix the value for "no data" into the others.
        still = Still.of(first, None, exact=False)
        self._keeps_values = contents.no_data is not None or still.is_wide or _has_labels(still)
        scales = self.size[0] / width, self.size[1] / height
        correct_metadata(contents, Edit(first.size, self.size, scales))

    def __call__(self, frame: AnyFrame) -> AnyFrame:
        if isinstance(frame, Still):
            return _resized_samples(frame, self.size, self._keeps_values)
        if self._keeps_values:
            return frame.resize(self.size, Image.Resampling.NEAREST)
        return _resized(frame, self.size)


def _has_labels(still: Still) -> bool:
    """Tell a label map from the rest. Two values are more often a scan, which needs filtering."""
    if not is_label_map([still]):
        return False
    values = np.atleast_3d(still.pixels)[..., 0]
    return bool(((values != values.min()) & (values != values.max())).any())


def _resized(frame: Image.Image, size: tuple[int, int]) -> Image.Image:
    is_keyed = "transparency" in frame.info
    if frame.mode == "I;16" and is_keyed:
        # No mode has 16 bits and alpha, and a filter would mix the transparent value into the
        # others.
        return frame.resize(size, Image.Resampling.NEAREST)
    if frame.mode == "I;16":
        values = _resized_band(np.asarray(frame), size, _FILTER)
        return Image.fromarray(values.round().clip(0, 65535).astype("<u2"))
    mode = {"1": "L", "P": "RGB", "PA": "RGBA"}.get(frame.mode, frame.mode)
    if frame.has_transparency_data and mode in ("L", "RGB"):
        frame, mode = frame.convert("RGBA"), f"{mode}A"
    return (frame if frame.mode == mode else frame.convert(mode)).resize(size, _FILTER)


def _resized_samples(still: Still, size: tuple[int, int], keeps_values: bool) -> Still:
    if still.is_wide:
        # Pillow's filters would spread NaN and fill values, and round the rest to float32.
        return still._replace(pixels=nearest_samples(still.pixels, *size))
    # A filter would mix a value that means "clear" into the others.
    how = Image.Resampling.NEAREST if keeps_values or still.transparency else _FILTER
    bands, ends = np.moveaxis(np.atleast_3d(still.pixels), 2, 0), np.iinfo(still.pixels.dtype)
    if still.mode in ("LA;16", "RGBA;16"):
        # As Pillow does, weigh each colour by how much of it is seen.
        alpha, weights = _resized_band(bands[-1], size, how), bands[-1].astype(np.float32)
        small = [_resized_band(band * weights, size, how) / alpha.clip(0.5) for band in bands[:-1]]
        small.append(alpha)
    else:
        small = [_resized_band(band, size, how) for band in bands]
    pixels = np.dstack(small).round().clip(ends.min, ends.max).astype(still.pixels.dtype)
    return still._replace(pixels=pixels.reshape(still.layout.shape(*size[::-1])))


def _resized_band(band: Array, size: tuple[int, int], how: Image.Resampling) -> Array:
    return np.asarray(Image.fromarray(band.astype(np.float32)).resize(size, how))
