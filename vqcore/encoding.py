"""Pixels to a `.vqi` file."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from . import container, frames, metadata, store, targets
from .container import Chunk, Container, Frame, Layer
from .decoding import Decoder
from .errors import OptionError, TargetError, out_of_memory
from .files import StrPath, write_file
from .flatness import worth_a_trial
from .interfaces import Codec, EntropyCoder
from .layers import Coder, can_code, encode_layer
from .model import Model
from .modes import WITHOUT_ALPHA
from .options import Field
from .registry import codecs, entropy_coders
from .stills import Still, in_direct_colour

DEFAULT_CODEC = "fusion"
LOSSLESS_CODEC = "lossless"
PICTURE_OPTIONS = ("mode", "save_all", "append_images", "duration", "transparency", *metadata.KEYS)
"""The keywords that belong to one picture, and so to `Encoder.encode`."""
_TARGETS = ("quality", "bpp", "psnr")
_EXACT_ALPHA = 100
_ALPHA_QUALITY = Field("alpha_quality", float, _EXACT_ALPHA, low=0, high=_EXACT_ALPHA)


class _Content(NamedTuple):
    """All that goes into a file."""

    stills: Sequence[Still]
    durations: list[int]
    chunks: list[Chunk]

    @property
    def area(self) -> int:
        return len(self.stills) * math.prod(self.stills[0].pixels.shape[:2])


class Encoder:
    """A user's choices, checked once, for coding any number of pictures."""

    def __init__(
        self,
        *,
        codec: str | None = None,
        model: Model | StrPath | None = None,
        entropy: str | None = None,
        embed_model: bool = False,
        lossless: bool = False,
        alpha_quality: float | None = None,
        **options: Any,
    ) -> None:
        given = None if model is None else store.open_model(model)
        self.codec = choose_codec(codec, given, Field("lossless", bool, False).check(lossless))
        self.options = self.codec.Options.parse(options, f"codec {self.codec.name!r}")
        aims = [name for name in _TARGETS if options.get(name) is not None]
        if len(aims) > 1:
            raise OptionError(f"give one of quality, bpp and psnr, not {' and '.join(aims)}")
        self.entropy = _choose_entropy(self.codec, entropy)
        self.model = given or self.codec.default_model(self.options)
        self.embed_model = Field("embed_model", bool, False).check(embed_model)
        self._alpha_quality = _ALPHA_QUALITY.check(alpha_quality)
        self._free_choice = codec is None and model is None and entropy is None
        self._coder = Coder(self.codec, self.options, self.model, self.entropy)

    def encode(
        self,
        picture: Any,
        mode: str | None = None,
        *,
        save_all: bool = False,
        append_images: Iterable[Any] | None = None,
        duration: Any = None,
        transparency: Any = None,
        **info: Any,
    ) -> bytes:
        """The file for an array or a PIL image. `info` is any of `metadata.KEYS`."""
        if unknown := {*info} - {*metadata.KEYS}:
            raise OptionError(f"a picture has no option {min(unknown)!r}")
        if append_images is not None and not isinstance(append_images, Iterable):
            raise OptionError("append_images must be a list of pictures")
        pictures = [picture, *(() if append_images is None else append_images)]
        try:
            stills, durations = frames.gather(
                pictures,
                mode=mode,
                exact=self.codec.exact,
                every_frame=save_all or len(pictures) > 1,
                duration=duration,
                transparency=transparency,
            )
            chunks = metadata.to_chunks({**_inherited(picture, len(stills)), **info})
            return self._encode(_Content(stills, durations, chunks))
        except MemoryError:
            raise out_of_memory("encode the picture") from None

    def keep_model_beside(self, path: StrPath) -> None:
        """Make sure that a new process finds the model of a file at `path`."""
        if self.model and not self.embed_model:
            store.keep_beside(self.model, self.codec.models, Path(path).parent)

    def _encode(self, content: _Content) -> bytes:
        first = content.stills[0]
        if self.codec.exact and can_code(self.codec, first.mode):
            return self._within_ceiling(self._write(content, self._coder), content)
        if first.mode in ("1", "I;16") or (first.is_indexed and not first.palette):
            return self._within_ceiling(self._write(content, self._lossless()), content)
        plain = content
        if first.is_indexed or first.transparency is not None:
            plain = content._replace(stills=in_direct_colour(content.stills))
        return self._smaller(content, plain) if self._free_choice else self._lossy(plain)

    def _smaller(self, content: _Content, plain: _Content) -> bytes:
        """The lossy file, unless the exact one is smaller, or is within `bpp`."""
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

    def _trial(self, content: _Content, limit: float) -> bytes | None:
        stills = content.stills
        some = stills[:: -(-len(stills) // 3)]
        if any(each.is_indexed or worth_a_trial(each.pixels, limit / len(stills)) for each in some):
            return self._write(content, self._lossless())
        return None

    def _lossy(self, content: _Content) -> bytes:
        alphas: dict[int, Layer] = {}

        def at(quality: float) -> bytes:
            return self._write(content, self._coder.at(quality), alphas)

        if self.options.bpp is not None:
            return targets.fit_bpp(at, self.options.bpp, content.area)
        if self.options.psnr is not None:
            return targets.fit_psnr(at, lambda data: self._psnr(content, data), self.options.psnr)
        return at(self.options.quality)

    def _psnr(self, content: _Content, data: bytes) -> float:
        """That of the worst frame. Exact alpha would flatter it, and so is left out."""
        decoder = Decoder.open(data, model=self.model, max_threads=self.options.max_threads)
        colour = np.s_[..., :-1] if content.stills[0].mode in WITHOUT_ALPHA else np.s_[...]
        return min(
            targets.psnr(still.pixels[colour], decoder.pixels(index)[colour])
            for index, still in enumerate(content.stills)
        )

    def _within_ceiling(self, data: bytes, content: _Content) -> bytes:
        if self.options.bpp is None:
            return data
        return targets.fit_bpp(lambda quality: data, self.options.bpp, content.area)

    def _lossless(self) -> Coder:
        codec = codecs()[LOSSLESS_CODEC]
        options = codec.Options(effort=self.options.effort, max_threads=self.options.max_threads)
        return Coder(codec, options, codec.default_model(options), _choose_entropy(codec, None))

    def _write(
        self, content: _Content, coder: Coder, alphas: dict[int, Layer] | None = None
    ) -> bytes:
        """A whole file. `alphas` keeps the frames' alpha from one quality to the next."""
        first, alphas = content.stills[0], {} if alphas is None else alphas
        split = first.mode in WITHOUT_ALPHA and not (
            coder.codec.exact and first.mode in coder.codec.modes
        )
        coded = []
        for index, still in enumerate(content.stills):
            if split and index not in alphas:
                alphas[index] = encode_layer(still.pixels[..., -1], "L", self._alpha_coder())
            layers = (
                (_colour_layer(still, coder), alphas[index])
                if split
                else (encode_layer(still.pixels, still.mode, coder),)
            )
            coded.append(Frame(layers, content.durations[index]))
        chunks = content.chunks + metadata.colour_chunks(first.palette, first.transparency)
        if self.embed_model and coder.model and coder.codec is self.codec:
            chunks.append(Chunk(container.MODEL_CHUNK, coder.model.to_bytes()))
        height, width = first.pixels.shape[:2]
        return container.write(Container(width, height, first.mode, (*coded,), (*chunks,)))

    def _alpha_coder(self) -> Coder:
        exact = self._alpha_quality == _EXACT_ALPHA
        return self._lossless() if exact else self._coder.at(self._alpha_quality)


def _colour_layer(still: Still, coder: Coder) -> Layer:
    pixels = still.pixels[..., :3] if still.mode == "RGBA" else still.pixels[..., 0]
    return encode_layer(pixels, WITHOUT_ALPHA[still.mode], coder)


def _inherited(picture: Any, frame_count: int) -> dict[str, Any]:
    """What is kept unasked. A profile describes the pixels only while they keep their meaning."""
    if not isinstance(picture, Image.Image):
        return {}
    keys = ["icc_profile"] * (picture.mode != "LAB") + ["loop"] * (frame_count > 1)
    return {key: picture.info.get(key) for key in keys}


def choose_codec(name: str | None, model: Model | StrPath | None, lossless: bool = False) -> Codec:
    """The codec that is named, or that the model implies, or else the default."""
    if model is not None:
        given = store.open_model(model)
        if name not in (None, given.codec):
            raise OptionError(f"wrong model: {given.id} is for codec {given.codec!r}, not {name!r}")
        name = given.codec
    codec = codecs()[(LOSSLESS_CODEC if lossless else DEFAULT_CODEC) if name is None else name]
    if lossless and not codec.exact:
        raise OptionError(f"lossless was asked for, but codec {codec.name!r} is lossy")
    return codec


def _choose_entropy(codec: Codec, name: str | None) -> EntropyCoder | None:
    if codec.entropy is not None:
        return entropy_coders()[codec.entropy if name is None else name]
    if name is not None:
        raise OptionError(
            f"codec {codec.name!r} takes no entropy=: it codes its symbols itself, as it goes"
        )
    return None


def encode_with(picture: Any, options: dict[str, Any]) -> tuple[Encoder, bytes]:
    """Part a user's keywords into the encoder's and the picture's, and encode."""
    own = {name: value for name, value in options.items() if name in PICTURE_OPTIONS}
    encoder = Encoder(**{name: value for name, value in options.items() if name not in own})
    return encoder, encoder.encode(picture, **own)


def encode(pixels: Any, **options: Any) -> bytes:
    """Code an array or a PIL image as the bytes of a `.vqi` file.

    How: `codec` or `lossless`, `model`, `embed_model`, `entropy`, one of `quality`, `bpp` and
    `psnr`, `alpha_quality`, `effort`, `max_threads`, and the codec's own options.
    What: `mode` where the shape leaves doubt, `icc_profile`, `exif`, `xmp`, `dpi`, `transparency`,
    and for frames `save_all`, `append_images`, `duration` and `loop`.

    Bytes have no folder to keep a user's model in: embed it, or call `add_model`.
    """
    return encode_with(pixels, options)[1]


def save(path: StrPath, pixels: Any, **options: Any) -> None:
    """`encode` to a file, with its model beside it if need be. Failure harms no existing file."""
    encoder, data = encode_with(pixels, options)
    encoder.keep_model_beside(path)
    write_file(path, data)
