"""Encodes one layer. The core splits colour and pads sizes here, for codecs that do not."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import OptionError, PluginError
from ..format import wire
from ..format.layers import Coding, Layer
from ..format.modes import BANDS
from ..models.model import Model, shipped_base
from ..plugin.codec import Context
from ..plugin.entropy_coder import EntropyCoder
from ..plugin.file_codec import AnyCodec, FileCodec
from ..plugin.options import Options
from ..plugin.registry import codecs, entropy_coders
from . import colour as colours
from .colour import ColourTransform
from .layer_forms import pad, possible_colours, previous_parts

_FULL_CHROMA_MIN_QUALITY = 90


class CodecSetup(NamedTuple):
    """A codec with its options, model and entropy coder, at the bitstream version that it chose."""

    installed: AnyCodec
    """The registered codec, which has the name, the options and the shipped models."""
    version: int
    codec: AnyCodec
    """The codec object that writes `version`, which may be a frozen older class."""
    options: Options
    model: Model | None
    entropy: EntropyCoder | None

    @classmethod
    def of(
        cls, installed: AnyCodec, options: Options, model: Model | None, entropy: str | None
    ) -> "CodecSetup":
        """Set a codec up. A `model` or `entropy` of None selects the codec's default."""
        if model is not None and model.base is not None:
            # Check that the base is shipped. Otherwise the files would open only in this process.
            shipped_base(installed.name, model.base)
        model = model or installed.default_model(options)
        version = installed.version_for(options, model)
        codec = _at_version(installed, version)
        if options.max_error is not None and not (codec.bounds_error or codec.exact):
            raise OptionError(
                f"codec {installed.name!r} cannot keep to a max_error: name no codec, or another"
            )
        if codec.entropy is None and entropy is not None:
            raise OptionError(
                f"codec {installed.name!r} takes no entropy=: it codes its symbols itself"
            )
        name = codec.entropy if entropy is None else entropy
        coder = None if name is None else entropy_coders()[name]
        return cls(installed, version, codec, options, model, coder)

    def predicting(self) -> "CodecSetup | None":
        """Return the setup that predicts from the previous frame, if the codec can do that."""
        version = self.installed.version_for_prediction(self.options, self.model)
        if version is None:
            return None
        return self._replace(version=version, codec=_at_version(self.installed, version))

    def coding(self, colour: ColourTransform = ColourTransform.WHOLE) -> Coding:
        """Return the description of this setup that a layer stores."""
        entropy, model_id = self.entropy, self.model.id if self.model else None
        name, version = (entropy.name, entropy.version) if entropy else (None, 0)
        return Coding(self.installed.name, self.version, name, version, colour, model_id)

    @property
    def max_error(self) -> int | None:
        """The bound that the user set on every sample's error."""
        return self.options.max_error

    @property
    def is_exact(self) -> bool:
        """Whether every sample comes back as it was."""
        return self.max_error == 0 or (
            self.codec.exact and not (self.codec.bounds_error and self.max_error)
        )

    @property
    def keeps_hidden_colour(self) -> bool:
        """Whether the colour under fully transparent pixels is coded like any other."""
        return self.options.exact or self.codec.exact or self.max_error is not None

    def changed(self, **options: Any) -> "CodecSetup":
        """Return the same setup with other values of some options."""
        return self._replace(options=self.options.replace(**options))


class Reference(NamedTuple):
    """Marks a layer that later ones are predicted from, and gives it the previous frame, if any."""

    previous: Array | None = None
    previous_source: Array | None = None


def _at_version(installed: AnyCodec, version: int) -> AnyCodec:
    if type(version) is not int or not 1 <= version <= installed.version:
        raise PluginError(
            f"codec {installed.name!r} chose to write version {version!r}, "
            f"but has only 1 to {installed.version}"
        )
    return codecs().at_version(installed, version)


def can_code(codec: AnyCodec, mode: str, dtype: str = "uint8") -> bool:
    """Tell whether a codec can code a layer of this mode and type, whole or plane by plane."""
    return bool(possible_colours(codec, mode, dtype))


def encode_layer(
    pixels: Array, mode: str, setup: CodecSetup, reference: Reference | None = None
) -> Layer:
    """Code the pixels at the setup's quality."""
    _, version, codec, options, model, entropy = setup
    assert not isinstance(codec, FileCodec)
    colour = _choose_colour(setup, mode, pixels.dtype.name)
    codec_mode = {ColourTransform.WHOLE: mode, ColourTransform.BANDS: BANDS}.get(colour, "L")
    earlier = [previous_parts(each, colour, codec.block) for each in reference or Reference()]
    payloads = []
    for part, previous, source in zip(colours.split(pixels, colour), *earlier, strict=False):
        padded = pad(part, codec.block)
        height, width, bands = np.atleast_3d(padded).shape
        shared = version, options.max_threads, model, entropy, False, padded.dtype.name, bands
        frames = previous, source, reference is not None
        context = Context(height, width, codec_mode, *shared, *frames)
        payloads.append(bytes(codec.encode(padded, options, context)))
    return Layer(setup.coding(colour), wire.parts(payloads))


def _choose_colour(setup: CodecSetup, mode: str, dtype: str) -> ColourTransform:
    codec, options = setup.codec, setup.options
    possible = possible_colours(codec, mode, dtype)
    if not possible:
        what = f"{dtype} bands" if mode == BANDS else f"mode {mode}"
        raise OptionError(f"codec {setup.installed.name!r} cannot code {what}")
    if possible[0] is not ColourTransform.YCBCR_420:
        return possible[0]
    if codec.exact or setup.max_error is not None:
        return (
            ColourTransform.BANDS if ColourTransform.BANDS in possible else ColourTransform.PLANES
        )
    asked = getattr(options, "subsampling", None)
    full = asked == "4:4:4" if asked else options.quality >= _FULL_CHROMA_MIN_QUALITY
    return ColourTransform.YCBCR_444 if full else ColourTransform.YCBCR_420
