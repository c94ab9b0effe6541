"""Pixels to a `.vqi` file: what users call, and the checking of their options."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from PIL import Image

from ..errors import OptionError, out_of_memory
from ..fields import Field
from ..files import StrPath, write_file
from ..format import metadata
from ..models import store
from ..models.model import Model
from ..plugin.interfaces import Codec
from ..plugin.registry import codecs
from . import frames
from .layers import Coder
from .strategy import EXACT_ALPHA, LOSSLESS_CODEC, Content, Strategy, choose_entropy

DEFAULT_CODEC = "fusion"
PICTURE_OPTIONS = ("mode", "save_all", "append_images", "duration", "transparency", *metadata.KEYS)
"""The keywords that belong to one picture, and so to `Encoder.encode`."""
_TARGETS = ("quality", "bpp", "psnr")
_ALPHA_QUALITY = Field("alpha_quality", float, EXACT_ALPHA, low=0, high=EXACT_ALPHA)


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
        self.entropy = choose_entropy(self.codec, entropy)
        self.model = given or self.codec.default_model(self.options)
        self.embed_model = Field("embed_model", bool, False).check(embed_model)
        self._strategy = Strategy(
            Coder(self.codec, self.options, self.model, self.entropy),
            self.embed_model,
            _ALPHA_QUALITY.check(alpha_quality),
            free_choice=codec is None and model is None and entropy is None,
        )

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
            return self._strategy.encode(Content(stills, durations, chunks))
        except MemoryError:
            raise out_of_memory("encode the picture") from None

    def keep_model_beside(self, path: StrPath) -> None:
        """Make sure that a new process finds the model of a file at `path`."""
        if self.model and not self.embed_model:
            store.keep_beside(self.model, self.codec.models, Path(path).parent)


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
