"""Turns pixels into a `.vqi` file: the functions that users call, and their options."""

import itertools
from collections.abc import Iterable, Mapping, Sized
from functools import partial
from pathlib import Path
from typing import Any

from PIL import Image

from ..errors import OptionError, out_of_memory
from ..fields import Field
from ..files import StrPath, write_file
from ..format import metadata, vqm
from ..format.header import MODEL_CHUNK
from ..format.metadata import Chunk
from ..models import search, store
from ..models.model import Model
from ..plugin.file_codec import AnyCodec, FileCodec
from ..plugin.options import checked_bound, whole_bound
from ..plugin.registry import codecs
from . import frames, inheritance, previews
from .assembly import Content
from .frame_store import LazyFrames
from .layers import CodecSetup
from .stills import Still
from .strategy import EXACT_ALPHA, LOSSLESS_CODEC, Strategy, bound_for
from .updates import ANIMATION_KEY_INTERVAL, PAGE_KEY_INTERVAL

DEFAULT_CODEC = "fusion"
_IMAGE_KEYWORDS = ("mode", "save_all", "append_images", "duration", "transparency", *metadata.KEYS)
"""The keywords that describe one image. They go to `Encoder.encode`, not to the constructor."""
_ENCODER_KEYWORDS = (
    *("codec", "model", "entropy", "embed_model", "lossless", "alpha_quality", "preview"),
    *("key_interval", "stack"),
)
_TARGETS = ("quality", "bpp", "psnr")
_PREVIEW = Field("preview", int, None, low=0, high=previews.MAX_SIDE)
_KEY_INTERVAL = Field("key_interval", int, None, low=1)
_ALPHA_QUALITY = Field("alpha_quality", float, EXACT_ALPHA, low=0, high=EXACT_ALPHA)


class Encoder:
    """A set of encoding options, validated once and then used for any number of images."""

    def __init__(
        self,
        *,
        codec: str | None = None,
        model: Model | StrPath | None = None,
        entropy: str | None = None,
        embed_model: bool = False,
        lossless: bool = False,
        alpha_quality: float | None = None,
        preview: int | None = None,
        key_interval: int | None = None,
        stack: bool = False,
        **options: Any,
    ) -> None:
        given = None if model is None else store.open_model(model)
        self.free_choice = codec is None and model is None and entropy is None
        """Whether the user left the choice of codec open."""
        targets = [name for name in _TARGETS if options.get(name) is not None]
        bound = checked_bound(options.get("max_error"))
        bounded = bound is not None
        if bound is not None:
            options["max_error"] = whole_bound(bound)
        self.stack = Field("stack", bool, False).check(stack)
        lossless = Field("lossless", bool, False).check(lossless)
        lossless |= self.stack and self.free_choice and not targets and not bounded
        self.codec = choose_codec(codec, given, lossless, bounded)
        self.options = self.codec.Options.parse(options, f"codec {self.codec.name!r}")
        if len(targets) > 1:
            raise OptionError(f"give one of quality, bpp and psnr, not {' and '.join(targets)}")
        setup = CodecSetup.of(self.codec, self.options, given, entropy)
        if lossless and not setup.codec.exact:
            raise OptionError(f"lossless was asked for, but codec {self.codec.name!r} is lossy")
        self.max_error = bound if bounded else setup.max_error
        """The bound on the error, which may be fractional."""
        if lossless and self.max_error:
            raise OptionError(f"give lossless or max_error={self.max_error}, not both")
        self.setup, self.model, self.entropy = setup, setup.model, setup.entropy
        self.embed_model = Field("embed_model", bool, False).check(embed_model)
        self.preview = _PREVIEW.check(preview)
        self.key_interval = _KEY_INTERVAL.check(key_interval)
        self.uses_defaults = self.free_choice and not targets and not self.codec.exact
        """Whether the user gave no codec, quality or target, so that measurements stay exact."""
        self._strategy = Strategy(
            setup,
            self.embedded_model(),
            _ALPHA_QUALITY.check(alpha_quality),
            self.free_choice,
            self.uses_defaults,
            self.max_error,
        )

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> tuple["Encoder", dict[str, Any]]:
        """Make an encoder from `vqcore.encode`'s keywords, and return those left for `encode`."""
        keywords = metadata.without_copies_of_text(keywords)
        image_keywords = {
            name: value for name, value in keywords.items() if name in _IMAGE_KEYWORDS
        }
        return cls(
            **{name: value for name, value in keywords.items() if name not in image_keywords}
        ), image_keywords

    @property
    def keywords(self) -> set[str]:
        """The names of all keywords that `vqcore.encode` takes with this encoder's codec."""
        return {*_ENCODER_KEYWORDS, *_IMAGE_KEYWORDS, *self.codec.Options.fields()}

    def encode(self, picture: Any, mode: str | None = None, **keywords: Any) -> bytes:
        """Return the file for an array or a PIL image.

        The keywords are `save_all`, `append_images`, `duration`, `transparency`, and metadata.
        """
        return self.encode_content(self.content_of(picture, mode, **keywords))

    def content_of(
        self,
        picture: Any,
        mode: str | None = None,
        *,
        save_all: bool = False,
        append_images: Iterable[Any] | None = None,
        duration: Any = None,
        transparency: Any = None,
        **info: Any,
    ) -> Content:
        """Validate and collect what goes into an image's file. `info` takes `metadata.KEYS`."""
        if isinstance(self.codec, FileCodec):
            raise OptionError(
                f"codec {self.codec.name!r} holds whole {self.codec.formats[0]} files, not pixels: "
                "give such a file to vqcore.pack or `vqi encode`, or choose another codec"
            )
        if unknown := {*info} - {*metadata.KEYS}:
            raise OptionError(f"a picture has no option {min(unknown)!r}")
        if append_images is not None and not isinstance(append_images, Iterable):
            raise OptionError("append_images must be a list of pictures")
        try:
            pictures, mode = self._pictures(picture, mode, append_images)
            stills, durations = frames.gather(
                pictures,
                mode=mode,
                exact=self.setup.codec.exact or self.setup.max_error is not None,
                every_frame=save_all or self.stack or _has_images(append_images),
                duration=duration,
                transparency=transparency,
            )
        except MemoryError:
            raise out_of_memory("encode the picture") from None
        if isinstance(picture, Image.Image):
            loop = inheritance.loop_count_of(picture) if len(stills) > 1 else None
            info = {**inheritance.appearance_of(picture, info), "loop": loop, **info}
        chunks = metadata.to_chunks(info, getattr(picture, "info", None))
        usual_interval = ANIMATION_KEY_INTERVAL if any(durations) else PAGE_KEY_INTERVAL
        # The default codec makes the preview, so that any reader can decode it.
        encode_small = partial(encode, **self._speed_options())
        is_light = self.codec.name == DEFAULT_CODEC and getattr(self.options, "light", False)
        preview = previews.PreviewMaker(self.preview, encode_small, is_light)
        key_interval = self.key_interval or usual_interval
        return Content(stills, durations, key_interval, chunks, preview, self.stack)

    def _pictures(
        self, picture: Any, mode: str | None, appended: Iterable[Any] | None
    ) -> tuple[Iterable[Any], str | None]:
        """Return the images that become frames, and their mode if that is known."""
        pictures: Iterable[Any] = [picture]
        if isinstance(picture, LazyFrames):
            pictures = picture
        elif self.stack:
            pictures, mode = frames.slices_of(picture, mode)
        return pictures if appended is None else itertools.chain(pictures, appended), mode

    def encode_content(self, content: Content) -> bytes:
        """Encode the result of `content_of`, and return the file's bytes."""
        try:
            return self._strategy.encode(content)
        except MemoryError:
            raise out_of_memory("encode the picture") from None

    def is_exact_for(self, still: Still) -> bool:
        """Tell whether the options ask for every sample of such frames to come back as it was."""
        is_rounded = still.is_wide and bound_for(self.max_error, still.layout.dtype)
        return self.setup.is_exact and not is_rounded

    def as_lossless(self) -> "Encoder":
        """Return an encoder for exact files that is otherwise like this one."""
        kept = {name: getattr(self, name) for name in ("preview", "key_interval", "stack")}
        return Encoder(lossless=True, **kept, **self._speed_options())

    def _speed_options(self) -> dict[str, Any]:
        return {"effort": self.options.effort, "max_threads": self.options.max_threads}

    def embedded_model(self) -> list[Chunk]:
        """Return the chunk that holds the model, if it is to go into each file."""
        if not self.embed_model or self.model is None:
            return []
        if violation := vqm.expansion_violation(self.model.to_bytes()):
            raise OptionError(f"cannot embed the model: {violation}")
        return [Chunk(MODEL_CHUNK, self.model.to_bytes())]

    def keep_model_beside(self, path: StrPath) -> None:
        """Make sure that a new process finds the model of a file at `path`."""
        if self.model and not self.embed_model:
            search.keep_beside(self.model, Path(path).parent)


def _has_images(images: Iterable[Any] | None) -> bool:
    """Tell whether there may be images, without using up an iterator."""
    return images is not None and (not isinstance(images, Sized) or len(images) > 0)


def choose_codec(
    name: str | None, model: Model | StrPath | None, lossless: bool = False, bounded: bool = False
) -> AnyCodec:
    """Return the codec that is named, or the one that the model is for, or else the default.

    `bounded` tells whether the user gave a `max_error`.
    """
    if model is not None:
        given = store.open_model(model)
        if name not in (None, given.codec):
            raise OptionError(f"wrong model: {given.id} is for codec {given.codec!r}, not {name!r}")
        name = given.codec
    default = LOSSLESS_CODEC if lossless or bounded else DEFAULT_CODEC
    codec = codecs()[default if name is None else name]
    if lossless and not codec.exact:
        raise OptionError(f"lossless was asked for, but codec {codec.name!r} is lossy")
    return codec


def encode(pixels: Any, **options: Any) -> bytes:
    """Encode an array or a PIL image, and return the bytes of a `.vqi` file.

    The options that choose the coding are `codec` or `lossless`, `model`, `embed_model`, `entropy`,
    one of `quality`, `bpp` and `psnr`, `max_error`, `alpha_quality`, `exact`, `preview`, `effort`,
    `max_threads`, and those that the codec declares.

    The options that describe the image are `mode` (where the shape is ambiguous, such as "bands"
    for plain bands), `transparency`, and metadata such as `icc_profile`, `exif`, `xmp`, `dpi` and
    `comment`. Animations also take `save_all`, `append_images`, `duration`, `loop` and
    `key_interval`. With `stack=True`, the array's first axis holds frames, which are coded exactly
    unless a codec, a quality, a target or a bound is given.

    Unlike `save`, this cannot put a copy of your model beside the file. To decode in another
    process, embed the model or call `add_model`.
    """
    encoder, image_keywords = Encoder.from_keywords(options)
    return encoder.encode(pixels, **image_keywords)


def save(path: StrPath, pixels: Any, **options: Any) -> None:
    """Encode to a file, and put a copy of the model beside it if a reader would not find one.

    If saving fails, a file that was at `path` is left unchanged.
    """
    encoder, image_keywords = Encoder.from_keywords(options)
    data = encoder.encode(pixels, **image_keywords)
    encoder.keep_model_beside(path)
    write_file(path, data)
