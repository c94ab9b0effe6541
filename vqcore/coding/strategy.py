"""Decides how to code an image (exactly, within a bound or with loss) and by which codec."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..errors import OptionError, TargetError
from ..format.header import bound_chunk
from ..format.layers import Layer
from ..format.metadata import Chunk
from ..format.modes import ARRAY_MODES, CATEGORICAL_MODES, WITHOUT_ALPHA
from ..plugin.options import Options
from ..plugin.registry import codecs
from . import targets, transparent_fill
from .assembly import Content, OverBudgetError, assemble
from .decoder import Decoder
from .frames import lazily_in_direct_colour
from .label_maps import is_label_map
from .layers import CodecSetup, can_code
from .lossless_estimate import lossless_may_be_smaller
from .rounding import round_within
from .stills import Still
from .updates import LayerPixels

LOSSLESS_CODEC = "lossless"
EXACT_ALPHA = 100
_SAMPLED_FRAMES = 3
_WIDEST_INTEGER_ERROR = 2**32 - 1
# An exact file is preferred even if it is somewhat larger than the lossy one. The allowance is 3.5%
# for each dB by which the lossy file is below the PSNR of rounding to 8 bits. On screenshots one dB
# costs about 5% in a lossy codec, so the allowed size still rises with the quality.
_ALLOWANCE_PER_DB = 1.035
_PSNR_OF_ROUNDING = 59
_WORST_PSNR = 35


class Strategy(NamedTuple):
    """A user's validated options, and the decisions that lead from them to a file."""

    setup: CodecSetup
    embedded_model: list[Chunk]
    """The chunk of the chosen codec's model, if that is to go into the file."""
    alpha_quality: float
    free_choice: bool
    """Whether the lossless codec may replace the chosen one where it does better."""
    uses_defaults: bool
    """Whether the user gave no codec, quality or target."""
    max_error: float | None
    """The bound as the user gave it. The codec's options have its whole part."""

    @property
    def options(self) -> Options:
        """The options of the chosen codec."""
        return self.setup.options

    def encode(self, content: Content) -> bytes:
        """Return the bytes of the file."""
        first, codec = content.stills[0], self.setup.codec
        if self.setup.max_error and (first.mode in CATEGORICAL_MODES or first.pixels.dtype == bool):
            what = first.layout if first.is_wide else f"mode {first.mode}"
            raise OptionError(
                f"max_error does not apply to {what}, whose values are not shades: "
                "store it losslessly, or convert it first"
            )
        if first.is_wide:
            return self._with_wide_samples(content)
        is_supported = can_code(codec, first.mode, first.layout.dtype)
        if codec.exact and is_supported:
            return self._with_exact_codec(content, self.setup)
        if self._needs_lossless_codec(first, is_supported):
            return self._with_exact_codec(content, self._lossless(self.setup.max_error))
        if self.uses_defaults and is_label_map(content.stills):
            return self._write(content, self._lossless())
        plain = content
        if first.is_indexed or first.transparency is not None:
            plain = content._replace(stills=lazily_in_direct_colour(content.stills))
        return self._lossy_or_exact(content, plain) if self.free_choice else self._lossy(plain)

    def _needs_lossless_codec(self, first: Still, is_supported: bool) -> bool:
        if first.mode == "I;16" or first.mode in ARRAY_MODES:
            return self.free_choice or not is_supported or first.transparency is not None
        if self.setup.max_error is not None and (
            first.is_indexed or first.transparency is not None
        ):
            return True
        return first.mode == "1" or (first.is_indexed and not first.palette)

    def _with_wide_samples(self, content: Content) -> bytes:
        """Code the planes exactly, since any error in them would give an unrelated value."""
        from .wide_frames import prepared  # Most processes never need it.

        dtype, setup = content.stills[0].layout.dtype, self.setup
        bound = bound_for(self.max_error, dtype)
        if bound and self.options.psnr is not None:
            raise OptionError(
                f"psnr does not apply to {dtype}, which has no peak: give only max_error"
            )
        if not (setup.codec.exact and {"uint8", "uint16"} <= {*setup.codec.sample_types}):
            setup = self._lossless()
        elif not setup.is_exact:
            setup = setup.changed(max_error=0)
        data = self._write(prepared(content, bound, setup), setup)
        return self._within_bpp(data, content)

    def _within_bpp(self, data: bytes, content: Content) -> bytes:
        """Refuse a file that has no quality to lower, if it is larger than the user allows."""
        if self.options.bpp is None:
            return data
        return targets.fit_bpp(lambda quality: data, self.options.bpp, content.area)

    def _with_exact_codec(self, content: Content, setup: CodecSetup) -> bytes:
        """Code with an exact codec, which has no quality to search, but may have a bound."""
        first, floor = content.stills[0], self.options.psnr
        if setup.max_error:
            # Any error could move a pixel onto the transparent key colour, or off it.
            widest = 0 if first.transparency is not None else (1 << 8 * first.pixels.itemsize) - 1
            setup = setup.changed(max_error=min(setup.max_error, widest))
        if content.no_data is None or setup.is_exact:
            data = self._write(content, setup)
        else:
            data = self._write(_rounded(content, setup.max_error or 0), setup.changed(max_error=0))
        if floor is not None and not setup.is_exact and self._psnr(content, data, setup) < floor:
            tighter = setup.changed(max_error=(setup.max_error or 0) * 3 // 4)
            return self._with_exact_codec(content, tighter)
        return self._within_bpp(data, content)

    def _lossy_or_exact(self, content: Content, plain: Content) -> bytes:
        """Return the lossy file or the exact one, whichever serves the user's target better."""
        ceiling = (self.options.bpp or 0) * content.area / 8
        try:
            lossy = self._lossy(plain)
        except TargetError:
            if self.options.psnr is not None:
                return self._write(content, self._lossless())
            # Flat art can fit exactly where no lossy setting does.
            if (exact := self._exact_within(content, ceiling)) is None:
                raise
            return exact
        limit = max(len(lossy), ceiling)
        is_by_quality = self.options.bpp is None and self.options.psnr is None
        if is_by_quality and self._exact_may_fit(
            content, limit * _exact_size_allowance(_WORST_PSNR)
        ):
            limit *= _exact_size_allowance(self._psnr(plain, lossy, self.setup))
        return self._exact_within(content, limit) or lossy

    def _exact_within(self, content: Content, limit: float) -> bytes | None:
        """Return a file that shows the image exactly, if that takes at most `limit` bytes."""
        if not self._exact_may_fit(content, limit):
            return None
        visible = content.with_each_frame(self._without_invisible_colour)
        try:
            exact = self._write(visible, self._lossless(), budget=limit)
        except OverBudgetError:
            return None
        return exact if len(exact) <= limit else None

    def _exact_may_fit(self, content: Content, limit: float) -> bool:
        """Judge by a few frames. Updates may cost little, so only key frames share the limit."""
        stills = content.stills
        share = limit / math.ceil(len(stills) / content.key_interval)
        some = stills[:: math.ceil(len(stills) / _SAMPLED_FRAMES)]
        return any(
            each.is_indexed
            or lossless_may_be_smaller(self._without_invisible_colour(each).pixels, share)
            for each in some
        )

    def _without_invisible_colour(self, still: Still) -> Still:
        if still.mode not in ("LA", "RGBA") or self.setup.keeps_hidden_colour:
            return still
        return still._replace(pixels=transparent_fill.flatten_transparent(still.pixels))

    def _lossy(self, content: Content) -> bytes:
        # Alpha is the same at every quality of the colour.
        alpha_layers = functools.cache(functools.partial(self._alpha_layers, content))

        def at(quality: float, setup: CodecSetup = self.setup) -> bytes:
            return self._write(content, setup.changed(quality=quality), alpha_layers)

        if self.options.bpp is not None:
            return targets.fit_bpp(at, self.options.bpp, content.area)
        if self.options.psnr is not None:
            # A codec may tune itself differently when given `psnr`, and then reach a lower maximum.
            # So the search falls back on the codec's ordinary tuning.
            encoders = at, functools.partial(at, setup=self.setup.changed(psnr=None))
            measure = functools.partial(self._psnr, content, setup=self.setup)
            return targets.fit_psnr(encoders, measure, self.options.psnr)
        return at(self.options.quality)

    def _psnr(self, content: Content, data: bytes, setup: CodecSetup) -> float:
        """Return the PSNR of the worst frame, without alpha, which is exact and would raise it."""
        decoder = Decoder.open(data, model=setup.model, max_threads=self.options.max_threads)
        scores = []
        for index, still in enumerate(content.stills):
            pair = still.pixels, decoder.pixels(index)
            if still.mode in WITHOUT_ALPHA:
                pair = pair[0][..., :-1], pair[1][..., :-1]
                scores.append(targets.psnr_where(*pair, still.pixels[..., -1]))
            if still.mode not in WITHOUT_ALPHA or setup.keeps_hidden_colour:
                scores.append(targets.psnr(*pair))
        return min(scores)

    def _lossless(self, max_error: int | None = None) -> CodecSetup:
        codec = codecs()[LOSSLESS_CODEC]
        effort, threads = self.options.effort, self.options.max_threads
        options = codec.Options(effort=effort, max_threads=threads, max_error=max_error)
        return CodecSetup.of(codec, options, None, None)

    def _write(
        self,
        content: Content,
        setup: CodecSetup,
        alpha_layers: Callable[[], Sequence[Layer]] | None = None,
        budget: float = math.inf,
    ) -> bytes:
        model = self.embedded_model if setup.model is self.setup.model else []
        alpha_layers = alpha_layers or functools.partial(self._alpha_layers, content)
        return assemble(content, setup, alpha_layers, model, budget)

    def _alpha_layers(self, content: Content) -> list[Layer]:
        is_exact = self.alpha_quality == EXACT_ALPHA or self.setup.max_error is not None
        setup = self._lossless() if is_exact else self.setup.changed(quality=self.alpha_quality)
        return list(content.layers(lambda still: LayerPixels(still.pixels[..., -1]), "L", setup))


def bound_for(max_error: float | None, dtype: str) -> float:
    """Return the error that a type's samples may have, which for integers is a whole number."""
    if dtype.startswith("float"):
        return max_error or 0
    return min(int(max_error or 0), _WIDEST_INTEGER_ERROR)


def _rounded(content: Content, max_error: int) -> Content:
    """Round the samples here, since a codec's own rounding knows nothing of "no data"."""
    assert content.no_data is not None
    special = frozenset([content.no_data])

    def round_frame(still: Still) -> Still:
        pixels = round_within(still.pixels, max_error, 0, special)
        if still.mode in WITHOUT_ALPHA:
            pixels[..., -1] = still.pixels[..., -1]
        return still._replace(pixels=pixels)

    chunks = [*content.chunks, bound_chunk(max_error, content.stills[0].layout.dtype)]
    return content.with_each_frame(round_frame)._replace(chunks=chunks)


def _exact_size_allowance(psnr: float) -> float:
    """Return how many times larger than a lossy file of this PSNR an exact file may be."""
    return _ALLOWANCE_PER_DB ** (_PSNR_OF_ROUNDING - min(max(psnr, _WORST_PSNR), _PSNR_OF_ROUNDING))
