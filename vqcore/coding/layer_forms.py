"""Works out how a layer is divided into calls of its codec, and the context of each call."""

import functools
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import FormatError
from ..format.layers import Coding
from ..format.modes import BANDS, CATEGORICAL_MODES, PixelLayout
from ..models.model import Model
from ..plugin.codec import Codec, Context
from ..plugin.entropy_coder import EntropyCoder
from ..plugin.file_codec import AnyCodec, FileCodec
from . import colour as colours
from .colour import ColourTransform


class LayerSetting(NamedTuple):
    """All that decides how a layer is decoded, its payload aside."""

    coding: Coding
    size: tuple[int, int]
    """The height and the width."""
    mode: str
    layout: PixelLayout
    codec: AnyCodec
    """It reads the layer's bitstream version."""
    model: Model | None
    entropy: EntropyCoder | None
    max_threads: int | None
    rgbx: bool


class LayerForm(NamedTuple):
    """A layer as its codec sees it: a single part, or one part for each plane."""

    setting: LayerSetting
    codec: Codec
    colour: ColourTransform
    parts: list[tuple[Context, int, int]]
    """The context of each part, and its height and width without the padding."""
    last_axis: tuple[int, ...]
    """The shape of each part after its height and width."""


# The small images of a collection tend to share one form, and making it would be a tenth of their
# decoding. This is no `lru_cache`, because a codec need not be hashable.
_latest_by_mode: dict[str, LayerForm] = {}


def form_of(setting: LayerSetting) -> LayerForm:
    """Return the form of a layer, or raise a `FormatError` if its codec could not have coded it."""
    form = _latest_by_mode.get(setting.mode)
    if form is None or form.setting != setting:
        form = _latest_by_mode[setting.mode] = _new_form(setting)
    return form


def _new_form(setting: LayerSetting) -> LayerForm:
    coding, size, mode, layout, codec, model, entropy, max_threads, rgbx = setting
    transforms = possible_colours(codec, mode, layout.dtype)
    if isinstance(codec, FileCodec) or coding.colour not in transforms:
        raise FormatError(
            f"the file is damaged or needs an upgrade: codec {coding.codec!r} cannot decode "
            f"mode {mode} with colour transform {coding.colour}"
        )
    colour, sizes, bands = ColourTransform(coding.colour), [size], layout.bands
    if colour == ColourTransform.BANDS:
        mode = BANDS
    elif colour != ColourTransform.WHOLE:
        sizes, mode, bands = colours.sizes(*size, bands, colour), "L", 1
    shared = coding.codec_version, max_threads, model, entropy, rgbx and mode == "RGB"
    parts = []
    for height, width in sizes:
        rows, columns = height + (-height % codec.block), width + (-width % codec.block)
        parts.append((Context(rows, columns, mode, *shared, layout.dtype, bands), height, width))
    return LayerForm(setting, codec, colour, parts, (bands,) if bands > 1 else ())


def previous_parts(
    previous: Array | None, colour: ColourTransform, block: int
) -> Iterable[Array | None]:
    """Split and pad the previous frame as the current one is. Without one, each part gets None."""
    if previous is None:
        return itertools.repeat(None)
    parts = [pad(part, block).view() for part in colours.split(previous, colour)]
    for part in parts:
        part.flags.writeable = False
    return parts


def possible_colours(codec: AnyCodec, mode: str, dtype: str) -> list[ColourTransform]:
    """Return the colour transforms with which a codec can code a layer, the preferred one first."""
    return _possible_colours(tuple(codec.modes), mode, dtype in codec.sample_types)


@functools.cache
def _possible_colours(
    modes: tuple[str, ...], mode: str, takes_bands: bool
) -> list[ColourTransform]:
    possible = [ColourTransform.WHOLE] if mode in modes else []
    if "L" in modes and mode == "RGB":
        possible += [ColourTransform.YCBCR_420, ColourTransform.YCBCR_444]
    if takes_bands and mode not in CATEGORICAL_MODES:
        possible.append(ColourTransform.BANDS)
    if "L" in modes and mode in ("RGB", "CMYK"):
        possible.append(ColourTransform.PLANES)
    return possible


def pad(part: Array, block: int) -> Array:
    """Repeat the last row and column up to a multiple of `block`. The result is C-contiguous."""
    extra = [(0, -side % block) for side in part.shape[:2]] + [(0, 0)] * (part.ndim - 2)
    if any(after for _, after in extra):
        part = np.pad(part, extra, "edge")
    return np.ascontiguousarray(part)
