"""How a picture is coded: exactly or not, at what quality, and in which layers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import TargetError
from ..format import container, metadata
from ..format.container import Chunk, Container, Frame, Layer
from ..format.modes import WITHOUT_ALPHA
from ..plugin.options import Options
from ..plugin.registry import codecs
from . import targets
from .decoder import Decoder
from .flatness import worth_a_trial
from .layers import CodecSetup, can_code, encode_layer
from .previews import PreviewMaker
from .stills import Still, in_direct_colour

LOSSLESS_CODEC = "lossless"
EXACT_ALPHA = 100
_FRAMES_TO_LOOK_AT = 3


class Content(NamedTuple):
    """All that goes into a file."""

    stills: Sequence[Still]
    durations: list[int]
    chunks: list[Chunk]
    preview: PreviewMaker

    @property
    def area(self) -> int:
        """The number of pixels in all frames."""
        return len(self.stills) * math.prod(self.stills[0].pixels.shape[:2])


class Strategy(NamedTuple):
    """A user's checked choices, and the steps from them to a file."""

    setup: CodecSetup
    embedded_model: list[Chunk]
    """The chunk of the chosen codec's model, if that is to go into the file."""
    alpha_quality: float
    free_choice: bool
    """Whether the lossless codec may take the picture where it does better."""

    @property
    def options(self) -> Options:
        """The options of the chosen codec."""
        return self.setup.options

    def encode(self, content: Content) -> bytes:
        """Return the bytes of the file."""
        first = content.stills[0]
        if self.setup.codec.exact and can_code(self.setup.codec, first.mode):
            return self._within_ceiling(self._write(content, self.setup), content)
        if first.mode in ("1", "I;16") or (first.is_indexed and not first.palette):
            return self._within_ceiling(self._write(content, self._lossless()), content)
        plain = content
        if first.is_indexed or first.transparency is not None:
            plain = content._replace(stills=in_direct_colour(content.stills))
        return self._smaller(content, plain) if self.free_choice else self._lossy(plain)

    def _smaller(self, content: Content, plain: Content) -> bytes:
        """Return the lossy file, unless the exact one is smaller, or is within `bpp`."""
        ceiling = (self.options.bpp or 0) * content.area / 8
        try:
            lossy = self._lossy(plain)
        except TargetError:
            # Flat art can meet a target exactly that no lossy setting reaches.
            exact = self._trial(content, ceiling or content.area / 8)
            if exact is None or (self.options.bpp is not None and len(exact) > ceiling):
                raise
            return exact
        limit = max(len(lossy), ceiling)
        exact = self._trial(content, limit)
        return exact if exact is not None and len(exact) <= limit else lossy

    def _trial(self, content: Content, limit: float) -> bytes | None:
        stills = content.stills
        some = stills[:: math.ceil(len(stills) / _FRAMES_TO_LOOK_AT)]
        if any(each.is_indexed or worth_a_trial(each.pixels, limit / len(stills)) for each in some):
            return self._write(content, self._lossless())
        return None

    def _lossy(self, content: Content) -> bytes:
        alphas: dict[int, Layer] = {}

        def at(quality: float) -> bytes:
            return self._write(content, self.setup.at(quality), alphas)

        if self.options.bpp is not None:
            return targets.fit_bpp(at, self.options.bpp, content.area)
        if self.options.psnr is not None:
            return targets.fit_psnr(at, lambda data: self._psnr(content, data), self.options.psnr)
        return at(self.options.quality)

    def _psnr(self, content: Content, data: bytes) -> float:
        """Return the PSNR of the worst frame, without alpha, which is exact and would raise it."""
        decoder = Decoder.open(data, model=self.setup.model, max_threads=self.options.max_threads)
        colour = np.s_[..., :-1] if content.stills[0].mode in WITHOUT_ALPHA else np.s_[...]
        return min(
            targets.psnr(still.pixels[colour], decoder.pixels(index)[colour])
            for index, still in enumerate(content.stills)
        )

    def _within_ceiling(self, data: bytes, content: Content) -> bytes:
        if self.options.bpp is None:
            return data
        return targets.fit_bpp(lambda quality: data, self.options.bpp, content.area)

    def _lossless(self) -> CodecSetup:
        codec = codecs()[LOSSLESS_CODEC]
        options = codec.Options(effort=self.options.effort, max_threads=self.options.max_threads)
        return CodecSetup.of(codec, options, None, None)

    def _write(
        self, content: Content, setup: CodecSetup, alphas: dict[int, Layer] | None = None
    ) -> bytes:
        """Return a whole file. `alphas` keeps the frames' alpha from one quality to the next."""
        first, alphas = content.stills[0], {} if alphas is None else alphas
        split = first.mode in WITHOUT_ALPHA and not (
            setup.codec.exact and first.mode in setup.codec.modes
        )
        coded = []
        for index, still in enumerate(content.stills):
            if split and index not in alphas:
                alphas[index] = encode_layer(still.pixels[..., -1], "L", self._alpha_setup())
            layers = (
                (_colour_layer(still, setup), alphas[index])
                if split
                else (encode_layer(still.pixels, still.mode, setup),)
            )
            coded.append(Frame(layers, content.durations[index]))
        chunks = content.chunks + metadata.colour_chunks(first.palette, first.transparency)
        if setup.installed is self.setup.installed:
            chunks += self.embedded_model
        quality = 100 if setup.codec.exact else setup.options.quality
        chunks += content.preview.chunks(first, len(coded[0].layers[0].payload), quality)
        height, width = first.pixels.shape[:2]
        return container.write(Container(width, height, first.mode, (*coded,), (*chunks,)))

    def _alpha_setup(self) -> CodecSetup:
        exact = self.alpha_quality == EXACT_ALPHA
        return self._lossless() if exact else self.setup.at(self.alpha_quality)


def _colour_layer(still: Still, setup: CodecSetup) -> Layer:
    pixels = still.pixels[..., :3] if still.mode == "RGBA" else still.pixels[..., 0]
    return encode_layer(pixels, WITHOUT_ALPHA[still.mode], setup)
